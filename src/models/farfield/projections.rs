//! Error reduction, hybrid input–output, hybrid projection–reflection and relaxed averaged alternating reflections, on
//! a batch of starts. With `p = P_B x`:
//!
//! | | next `x` |
//! | --- | --- |
//! | `er` | `P_S p` |
//! | `hio` | `p` where it satisfies the constraints, else `x − βp` |
//! | `hpr` | `P_S((1 + β) p − x) + x − βp` |
//! | `raar` | `β (P_S(2p − x) + x) + (1 − 2β) p` |

use std::sync::Arc;

use super::Shared;
use super::finish::Finish;
use super::keys::Algorithm;
use super::shrinkwrap::Shrinkwrap;
use super::stages::StageSettings;
use crate::base::{C64, Fill, Kind, Random, Result, Shape};
use crate::engine::{ArrayId, Builder, Cx, InputId, Inputs, Op, Program, RoutineId, SumId};
use crate::solve::{Overstep, Stage, State, Tolerance, Turn, project};

struct Projections {
    iterations: usize,
    starts: usize,
    begin: RoutineId,
    step: RoutineId,
    shrinkwrap: Option<Shrinkwrap>,
    /// One step of error reduction, since the other methods' iterate is not itself the image.
    last_step: Option<RoutineId>,
    /// The misfit of the image of the start that is picked.
    measure: RoutineId,
    /// Makes that start the result.
    keep: RoutineId,
    misfit: SumId,
    state: State,
    tolerance: Option<Tolerance>,
    overstep: Option<Overstep>,
    finish: Finish,
    /// The number of a start.
    pick: InputId,
}

/// What each start is multiplied by: 1 for the first, and for the others random numbers with a mean of 1.
fn scatter(seed: u64, kind: Kind) -> Fill {
    Arc::new(move |frame, y, row| {
        let mut random = Random::new(seed, (frame as u64) << 32 | y as u64);
        row.fill_with(|| match kind {
            _ if frame == 0 => C64::ONE,
            Kind::Real => random.between(0.0, 2.0).into(),
            Kind::Complex => 1.0 + random.phasor(),
        });
    })
}

/// `stated` is the job's support. A `fresh` stage has no start but its support.
pub fn stage(
    program: &mut Program,
    shared: &mut Shared,
    settings: &StageSettings,
    stated: Option<ArrayId>,
    fresh: bool,
) -> Box<dyn Stage> {
    let &StageSettings { algorithm, limit, beta, starts, ref set, .. } = settings;
    let single = shared.iterate.shape;
    let batch = Shape { frames: starts, ..shared.iterate.shape };
    let x = if starts == 1 { shared.iterate.x } else { program.zeros("x", batch) };
    let pick = program.input("start");
    let shrinkwrap = settings.shrinkwrap.map(|own| Shrinkwrap::new(program, shared, x, pick, stated, own));
    let support = shrinkwrap.as_ref().map(|shrinkwrap| shrinkwrap.supports).or(shared.found).or(stated);
    let iterate = &shared.iterate;
    let pattern = &shared.pattern;

    let mut begin = shrinkwrap.as_ref().map_or(Vec::new(), |shrinkwrap| shrinkwrap.begin.clone());
    let each_support = support.map(|support| program.each_or_only(support));
    if starts > 1 || (fresh && shrinkwrap.is_some()) {
        let factors = program.filled("scatter", batch, scatter(limit.seed, single.kind)).each();
        begin.push(Op::map(batch, |k| {
            let from = iterate.load(k, &if starts == 1 { x.each() } else { iterate.x.frame(0) });
            let from = each_support.as_ref().filter(|_| fresh).map_or(from, |support| from.scale(k.real(support)));
            iterate.store(k, &x.each(), from * iterate.load(k, &factors));
        }));
    }

    let tolerance = Tolerance::new(program, limit.tolerance);
    // A real object keeps only the real part of `p`.
    fn to_data<'a>(k: &'a Builder, x: Cx<'a>, residual: Cx<'a>, kind: Kind) -> Cx<'a> {
        Cx { re: x.re - residual.re, im: if kind == Kind::Real { k.constant(0.0) } else { x.im - residual.im } }
    }
    let update = |algorithm: Algorithm, tolerance: Option<Tolerance>| {
        pattern.residual(starts, x.each(), |k, residual| {
            let old = iterate.load(k, &x.each());
            let p = to_data(k, old, residual, single.kind);
            let to_set = |value| project(k, value, set, each_support.as_ref());
            let new = match algorithm {
                Algorithm::Hio => {
                    let off = to_set(p) - p;
                    Cx::select(off.re.abs() + off.im.abs(), old - p.scale(beta), p)
                }
                Algorithm::Hpr => to_set(p.scale(1.0 + beta) - old) + old - p.scale(beta),
                Algorithm::Raar => (to_set(p.scale(2.0) - old) + old).scale(beta) + p.scale(1.0 - 2.0 * beta),
                _ => to_set(p),
            };
            iterate.store(k, &x.each(), tolerance.map_or(new, |tolerance| tolerance.gate(k, old, new)));
        })
    };
    let step = [update(algorithm, tolerance)].into_iter().chain(tolerance.map(Tolerance::decide)).collect();

    let own_support = support.map(|support| program.picked_or_only(support, pick));
    let image = pattern.residual(1, x.picked(pick), |k, residual| {
        let p = to_data(k, iterate.load(k, &x.picked(pick)), residual, single.kind);
        iterate.store(k, &iterate.v.frame(0), project(k, p, set, own_support.as_ref()));
    });
    let misfit = program.sum("misfit");
    let mut keep = Vec::new();
    if starts > 1 {
        keep.push(Op::map(single, |k| iterate.store(k, &iterate.x.frame(0), iterate.load(k, &x.picked(pick)))));
    }
    let last_step = vec![update(Algorithm::Er, None)];
    let measure = vec![image, pattern.misfit(1, iterate.v.frame(0), misfit)];
    if let Some(shrinkwrap) = &shrinkwrap {
        let found = *shared.found.get_or_insert_with(|| program.zeros("support", Shape::real(1, single.plane)));
        keep.push(Op::map(single, |k| k.store_real(&found.frame(0), k.real(&shrinkwrap.supports.picked(pick)))));
    }
    let supports = shrinkwrap.as_ref().map(|shrinkwrap| shrinkwrap.supports).or(shared.found);
    Box::new(Projections {
        finish: Finish {
            measured: shared.measured.clone(),
            starts: x,
            x: shared.iterate.x,
            found: shared.found,
            average: settings.average,
            recentre: settings.recentre,
        },
        state: State::new(program, [x].into_iter().chain(supports), tolerance.into_iter().flat_map(Tolerance::state)),
        iterations: limit.iterations,
        starts,
        begin: program.routine(begin),
        step: program.routine(step),
        shrinkwrap,
        last_step: (algorithm != Algorithm::Er).then(|| program.routine(last_step)),
        measure: program.routine(measure),
        keep: program.routine(keep),
        misfit,
        tolerance,
        overstep: Overstep::of("solver.beta", beta, 1.0).filter(|_| algorithm != Algorithm::Er),
        pick,
    })
}

impl Projections {
    /// Each start with its image's misfit, the least first.
    fn ranked(&self, turn: &mut Turn) -> Result<Vec<(usize, f64)>> {
        let misfit = |start: usize| {
            Ok((start, turn.total(self.measure, &Inputs::default().with(self.pick, start as f64), &[self.misfit])?))
        };
        let mut ranked = (0..self.starts).map(misfit).collect::<Result<Vec<_>>>()?;
        ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
        Ok(ranked)
    }
}

impl Stage for Projections {
    fn iterations(&self) -> usize {
        self.iterations
    }

    fn routines(&self) -> Vec<RoutineId> {
        vec![self.step]
    }

    fn state(&self) -> State {
        self.state.clone()
    }

    fn begin(&self, turn: &mut Turn) -> Result<()> {
        turn.executor.run(self.begin, &[])
    }

    fn step(&self, turn: &mut Turn, i: usize) -> Result<()> {
        turn.executor.run(self.step, &[])?;
        self.shrinkwrap.as_ref().map_or(Ok(()), |shrinkwrap| shrinkwrap.after(turn, i, self.iterations, self.starts))
    }

    fn objective(&self, turn: &mut Turn, _: usize) -> Result<f64> {
        Ok(self.ranked(turn)?[0].1)
    }

    fn end(&self, turn: &mut Turn) -> Result<()> {
        if let Some(last_step) = self.last_step {
            turn.executor.run(last_step, &[])?;
        }
        let ranked = self.ranked(turn)?;
        turn.executor.run(self.keep, &Inputs::default().with(self.pick, ranked[0].0 as f64))?;
        self.finish.run(turn, &ranked)
    }

    fn stopped(&self, turn: &mut Turn, i: usize) -> Result<Option<usize>> {
        self.tolerance.map_or(Ok(None), |tolerance| tolerance.passed(turn, i, self.iterations))
    }

    fn overstep(&self) -> Option<Overstep> {
        self.overstep.map(Overstep::where_the_cost_may_rise)
    }
}
