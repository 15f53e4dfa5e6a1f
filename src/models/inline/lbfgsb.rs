//! A limited-memory quasi-Newton method with bounds, like the tutorial's VMLMB (Thiébaut 2002).
//!
//! The inverse Hessian is approximated on the variables that are free to move, and a backtracking search follows the
//! projected path. The sparsity term is smooth within an orthant, so no step crosses zero (Andrew and Gao 2007).
//!
//! Vectors stay on the device. The host reads their inner products, runs the two-loop recursion on coefficients, and
//! sends those back: so this method alone waits for the device in every iteration.

use super::bounds::Limits;
use super::linear::Linear;
use super::stages::StageSettings;
use crate::engine::{Cx, Op, Program, RoutineId, Shape, SumId};
use crate::error::Result;
use crate::solve::{self, Iterate, Stage, Turn};

/// The steps that are remembered.
const PAIRS: usize = 4;

/// The basis that a direction is made of: the steps, the changes of the gradient, and the gradient.
const BASIS: usize = 2 * PAIRS + 1;

const STATE: &str = "lbfgsb";

/// What the host remembers.
#[derive(Clone, Copy, Default)]
struct State {
    cost: f64,
    /// The pairs stored since the last fresh start.
    stored: usize,
    stopped: bool,
}

impl State {
    fn of(turn: &Turn) -> Self {
        let values = &turn.memory[STATE];
        Self { cost: values[0], stored: values[1] as usize, stopped: values[2] > 0.0 }
    }

    fn keep(self, turn: &mut Turn) {
        turn.memory.insert(STATE.into(), vec![self.cost, self.stored as f64, self.stopped.into()]);
    }
}

struct Lbfgsb {
    iterations: usize,
    tolerance: f64,
    first_step: f64,
    state: solve::State,
    begin: RoutineId,
    /// Finds the free variables and the inner products over them.
    survey: RoutineId,
    /// Takes a step to a trial point, and computes its cost.
    trial: RoutineId,
    /// Moves to the trial point, and remembers the step.
    accept: RoutineId,
    /// Of each pair of basis vectors but two steps, which the recursion never needs.
    products: Vec<((usize, usize), SumId)>,
    cost: Vec<SumId>,
    /// The gradient along the trial step, and the squared sizes of that step and of the object.
    slope: SumId,
    sizes: [SumId; 2],
}

pub fn stage(
    program: &mut Program,
    model: &Linear,
    iterate: &mut Iterate,
    settings: &StageSettings,
    limits: &Limits,
    entry: Vec<Op>,
) -> Box<dyn Stage> {
    let shape = iterate.shape;
    let prior = settings.prior;
    let gradient = iterate.candidate(program);
    let x = iterate.x.frame(0);
    let trial = iterate.u.frame(0);
    let trial_gradient = iterate.v.frame(0);
    // Steps and changes of the gradient as real and imaginary parts; the free gradient and its mask likewise.
    let pairs = program.zeros(Shape::complex(PAIRS, shape.plane));
    let steer = program.zeros(Shape::complex(1, shape.plane)).frame(0);
    program.inputs = program.inputs.max(BASIS);
    let indices = (0..BASIS).flat_map(|a| (a.max(PAIRS)..BASIS).map(move |b| (a, b)));
    let products: Vec<_> = indices.map(|pair| (pair, program.sum())).collect();
    let cost = vec![program.sum(), program.sum()];
    let slope = program.sum();
    let sizes = [program.sum(), program.sum()];

    let project = Op::map(shape, |k| k.store_real(&x, limits.shrink(k, k.real(&x), 0.0)));
    let first = [
        vec![project, model.predict(iterate.x)],
        model.cost(iterate.x, prior, &cost),
        model.descend(iterate.x, gradient, prior, 1.0, false),
    ];
    let survey = Op::map(shape, |k| {
        let x = k.real(&x);
        let g = k.real(&gradient.frame(0));
        let [low, high] = limits.ends(k);
        let mu = prior.sparsity;
        let slope = x.if_positive(g + mu, (-x).if_positive(g - mu, g - g.max(-mu).min(mu)));
        let can_fall = (x - low).if_positive(1.0, 0.0);
        let can_rise = (high - x).if_positive(1.0, 0.0);
        let free =
            slope.if_positive(can_fall, (-slope).if_positive(can_rise, x.abs().if_positive(can_fall * can_rise, 0.0)));
        k.store(&steer, Cx { re: slope * free, im: free });
        let basis =
            |index: usize| if index + 1 == BASIS { slope } else { part(k.complex(&pairs.frame(index % PAIRS)), index) };
        products.iter().for_each(|&((a, b), sum)| k.sum(sum, basis(a) * (basis(b) * free)));
    });
    let step = Op::map(shape, |k| {
        let x = k.real(&x);
        let Cx { re: g, im: free } = k.complex(&steer);
        let terms = (0..BASIS - 1).map(|index| part(k.complex(&pairs.frame(index % PAIRS)), index) * k.input(index));
        let mut new = x + free * terms.fold(g * k.input(BASIS - 1), |sum, term| sum + term);
        if prior.sparsity > 0.0 {
            new = x.abs().if_positive(x, -g).if_positive(new.max(0.0), new.min(0.0));
        }
        let new = limits.shrink(k, new, 0.0);
        k.store_real(&trial, new);
        k.sum(slope, g * (new - x));
        k.sum(sizes[0], (new - x).squared());
        k.sum(sizes[1], x.squared());
    });
    let remember = Op::map(shape, |k| {
        let new = k.real(&trial);
        let new_gradient = k.real(&trial_gradient);
        k.store(&pairs.named(0), Cx { re: new - k.real(&x), im: new_gradient - k.real(&gradient.frame(0)) });
        k.store_real(&x, new);
        k.store_real(&gradient.frame(0), new_gradient);
    });
    Box::new(Lbfgsb {
        iterations: settings.counts.iterations,
        tolerance: settings.counts.tolerance,
        first_step: settings.step,
        state: solve::State::new(program, [("x", iterate.x), ("gradient", gradient), ("pairs", pairs)], None),
        begin: program.routine([entry, first.concat()].concat()),
        survey: program.routine(vec![survey]),
        trial: program.routine([vec![step, model.predict(iterate.u)], model.cost(iterate.u, prior, &cost)].concat()),
        accept: program.routine([model.descend(iterate.u, iterate.v, prior, 1.0, false), vec![remember]].concat()),
        products,
        cost,
        slope,
        sizes,
    })
}

/// Basis vector `index` of its pair.
fn part(pair: Cx<'_>, index: usize) -> crate::engine::Expr<'_> {
    if index < PAIRS { pair.re } else { pair.im }
}

impl Lbfgsb {
    /// The two-loop recursion on coefficients of the basis.
    fn direction(&self, sums: &[f64], stored: usize) -> [f64; BASIS] {
        let mut gram = [[0.0; BASIS]; BASIS];
        self.products.iter().for_each(|&((a, b), sum)| (gram[a][b], gram[b][a]) = (sums[sum.0], sums[sum.0]));
        let dot = |index: usize, q: &[f64; BASIS]| gram[index].iter().zip(q).map(|(a, b)| a * b).sum::<f64>();
        let curvature = |pair: usize| gram[pair][PAIRS + pair];
        let newest_first: Vec<usize> =
            (0..stored).rev().take(PAIRS).map(|age| age % PAIRS).filter(|&pair| curvature(pair) > 0.0).collect();

        let mut q = [0.0; BASIS];
        let mut alphas = [0.0; PAIRS];
        q[BASIS - 1] = -1.0;
        for &pair in &newest_first {
            alphas[pair] = dot(pair, &q) / curvature(pair);
            q[PAIRS + pair] -= alphas[pair];
        }
        let scale =
            newest_first.first().map_or(self.first_step, |&pair| curvature(pair) / gram[PAIRS + pair][PAIRS + pair]);
        q = q.map(|coefficient| coefficient * scale);
        for &pair in newest_first.iter().rev() {
            q[pair] += alphas[pair] - dot(PAIRS + pair, &q) / curvature(pair);
        }
        q
    }

    /// Searches along `direction`. Returns the new cost and whether the step was within the tolerance.
    fn search(&self, turn: &mut Turn, direction: [f64; BASIS], cost: f64) -> Result<Option<(f64, bool)>> {
        for length in (0..10).map(|tries| 0.3f64.powi(tries)) {
            turn.executor.run(self.trial, &direction.map(|coefficient| length * coefficient))?;
            let sums = turn.executor.sums()?;
            let new = self.cost.iter().map(|term| sums[term.0]).sum::<f64>();
            let slope = sums[self.slope.0];
            if slope < 0.0 && new <= cost + 1e-4 * slope {
                return Ok(Some((new, sums[self.sizes[0].0] < self.tolerance.powi(2) * sums[self.sizes[1].0])));
            }
        }
        Ok(None)
    }
}

impl Stage for Lbfgsb {
    fn iterations(&self) -> usize {
        self.iterations
    }

    fn routines(&self) -> Vec<RoutineId> {
        vec![self.survey, self.trial, self.accept]
    }

    fn state(&self) -> solve::State {
        self.state.clone()
    }

    fn begin(&self, turn: &mut Turn) -> Result<()> {
        State { cost: turn.total(self.begin, &[], &self.cost)?, ..State::default() }.keep(turn);
        Ok(())
    }

    fn step(&self, turn: &mut Turn, _: usize) -> Result<()> {
        let state = State::of(turn);
        turn.executor.run(self.survey, &[])?;
        let direction = self.direction(&turn.executor.sums()?, state.stored);
        let state = match self.search(turn, direction, state.cost)? {
            Some((cost, stopped)) => {
                turn.executor.run(self.accept, &[(state.stored % PAIRS) as f64])?;
                State { cost, stored: state.stored + 1, stopped }
            }
            // Forget the curvature; if even the gradient leads nowhere, this is the minimum as far as it can be told.
            None => State { stored: 0, stopped: state.stored == 0, ..state },
        };
        state.keep(turn);
        Ok(())
    }

    fn objective(&self, turn: &mut Turn, _: usize) -> Result<f64> {
        Ok(State::of(turn).cost)
    }

    fn stopped(&self, turn: &mut Turn, i: usize) -> Result<Option<usize>> {
        Ok(State::of(turn).stopped.then_some(i))
    }
}
