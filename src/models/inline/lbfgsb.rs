//! A limited-memory quasi-Newton method with bounds, like the tutorial's VMLMB (Thiébaut 2002).
//!
//! The inverse Hessian is approximated on the variables that are free to move, and a backtracking search follows the
//! projected path. The sparsity term is smooth within an orthant, so no step crosses zero (Andrew and Gao 2007).
//!
//! Vectors stay on the device. The host reads their inner products, runs the two-loop recursion on coefficients, and
//! sends those back: so this method alone waits for the device in every iteration.

use super::linear::Regularised;
use super::stages::StageSettings;
use crate::base::{Result, Shape};
use crate::engine::{ArrayId, Builder, Cx, Expr, InputId, Inputs, Op, Program, RoutineId, SumId, View};
use crate::solve::{Iterate, Sparsity, Stage, State, Turn};

/// The steps that are remembered.
const PAIRS: usize = 4;

/// The basis that a direction is made of: the steps, the changes of the gradient, and the gradient.
const BASIS: usize = 2 * PAIRS + 1;

/// What the host's part of the state is noted under.
const NOTE: &str = "lbfgsb";

/// What the host remembers.
#[derive(Clone, Copy, Default)]
struct Course {
    cost: f64,
    /// The pairs stored since the last fresh start.
    stored: usize,
    stopped: bool,
}

impl Course {
    fn of(turn: &Turn) -> Self {
        let values = &turn.notes[NOTE];
        Self { cost: values[0], stored: values[1] as usize, stopped: values[2] > 0.0 }
    }

    fn keep(self, turn: &mut Turn) {
        turn.notes.insert(NOTE.into(), vec![self.cost, self.stored as f64, self.stopped.into()]);
    }
}

struct Lbfgsb {
    iterations: usize,
    tolerance: f64,
    first_step: f64,
    state: State,
    begin: RoutineId,
    /// Finds the free variables and the inner products over them.
    survey: RoutineId,
    /// Takes a step to a trial point, and computes its cost.
    trial: RoutineId,
    /// Moves to the trial point, and remembers the step.
    accept: RoutineId,
    /// Of each pair of basis vectors but two steps, which the recursion never needs.
    products: Vec<((usize, usize), SumId)>,
    cost: [SumId; 2],
    /// The gradient along the trial step.
    slope: SumId,
    /// The squared sizes of that step and of the object.
    change: SumId,
    size: SumId,
    /// The direction in the basis, and the pair that a step is remembered in.
    coefficients: InputId,
    slot: InputId,
}

/// The arrays that a direction is made from.
struct Basis {
    gradient: View,
    /// Steps and changes of the gradient, as real and imaginary parts.
    pairs: ArrayId,
    /// The gradient on the free variables, and their mask, likewise.
    free: View,
}

impl Basis {
    /// One of the remembered vectors.
    fn remembered<'a>(&self, k: &'a Builder, index: usize) -> Expr<'a> {
        let pair = k.complex(&self.pairs.frame(index % PAIRS));
        if index < PAIRS { pair.re } else { pair.im }
    }

    /// Finds the free variables, and the inner products over them.
    fn survey(&self, iterate: &Iterate, sparsity: &Sparsity, products: &[((usize, usize), SumId)]) -> Op {
        Op::map(iterate.shape, |k| {
            let x = k.real(&iterate.x.each());
            let g = k.real(&self.gradient);
            let [low, high] = sparsity.real.ends(k);
            let mu = sparsity.weight;
            // With the sparsity's, which at zero holds back as much of the gradient as it can.
            let slope = x.if_positive(g + mu, (-x).if_positive(g - mu, g - g.max(-mu).min(mu)));
            let can_fall = (x - low).if_positive(1.0, 0.0);
            let can_rise = (high - x).if_positive(1.0, 0.0);
            let if_level = x.abs().if_positive(can_fall * can_rise, 0.0);
            let free = slope.if_positive(can_fall, (-slope).if_positive(can_rise, if_level));
            k.store(&self.free, Cx { re: slope * free, im: free });
            let vector = |index: usize| if index + 1 == BASIS { slope } else { self.remembered(k, index) };
            for &((a, b), sum) in products {
                k.sum(sum, vector(a) * (vector(b) * free));
            }
        })
    }

    /// Where a step with these coefficients leads.
    fn step<'a>(&self, k: &'a Builder, x: Expr<'a>, coefficients: InputId, sparsity: &Sparsity) -> Expr<'a> {
        let Cx { re: g, im: free } = k.complex(&self.free);
        let coefficient = |index: usize| k.input(InputId(coefficients.0 + index));
        let terms = (0..BASIS - 1).map(|index| self.remembered(k, index) * coefficient(index));
        let mut new = x + free * terms.fold(g * coefficient(BASIS - 1), |sum, term| sum + term);
        if sparsity.weight > 0.0 {
            let orthant = x.abs().if_positive(x, -g);
            new = orthant.if_positive(new.max(0.0), new.min(0.0));
        }
        sparsity.real.shrink(k, new, 0.0)
    }
}

pub fn stage(
    program: &mut Program,
    objective: &Regularised,
    iterate: &Iterate,
    settings: &StageSettings,
    sparsity: &Sparsity,
    entry: Vec<Op>,
) -> Box<dyn Stage> {
    let shape = iterate.shape;
    let gradient = program.zeros("gradient", shape);
    let basis = Basis {
        gradient: gradient.frame(0),
        pairs: program.zeros("pairs", Shape::complex(PAIRS, shape.plane)),
        free: program.zeros("free gradient", Shape::complex(1, shape.plane)).frame(0),
    };
    let coefficients = program.input_list("coefficients", BASIS);
    let slot = program.input("slot");
    let indices = (0..BASIS).flat_map(|a| (a.max(PAIRS)..BASIS).map(move |b| (a, b)));
    let products: Vec<_> = indices.map(|pair| (pair, program.sum("inner product"))).collect();
    let slope = program.sum("slope");
    let change = program.sum("change");
    let size = program.sum("size");
    let x = iterate.x.frame(0);
    // The trial point is in `u`, and its gradient in `v`.
    let trial = iterate.u.frame(0);

    let project = Op::map(shape, |k| k.store_real(&x, sparsity.real.shrink(k, k.real(&x), 0.0)));
    let begin = [
        entry,
        vec![project],
        objective.measure(iterate.x, sparsity.weight),
        objective.add_gradient(iterate.x, None, 1.0, gradient),
    ];
    let step = Op::map(shape, |k| {
        let old = k.real(&x);
        let new = basis.step(k, old, coefficients, sparsity);
        k.store_real(&trial, new);
        k.sum(slope, k.complex(&basis.free).re * (new - old));
        k.sum(change, (new - old).squared());
        k.sum(size, old.squared());
    });
    let remember = Op::map(shape, |k| {
        let new = k.real(&trial);
        let new_gradient = k.real(&iterate.v.frame(0));
        k.store(&basis.pairs.picked(slot), Cx { re: new - k.real(&x), im: new_gradient - k.real(&basis.gradient) });
        k.store_real(&x, new);
        k.store_real(&basis.gradient, new_gradient);
    });
    Box::new(Lbfgsb {
        iterations: settings.limit.iterations,
        tolerance: settings.limit.tolerance,
        first_step: settings.step,
        state: State::new(program, [iterate.x, gradient, basis.pairs], []),
        begin: program.routine(begin.concat()),
        survey: program.routine(vec![basis.survey(iterate, sparsity, &products)]),
        trial: program.routine([vec![step], objective.measure(iterate.u, sparsity.weight)].concat()),
        accept: program.routine([objective.add_gradient(iterate.u, None, 1.0, iterate.v), vec![remember]].concat()),
        products,
        cost: objective.terms(),
        slope,
        change,
        size,
        coefficients,
        slot,
    })
}

impl Lbfgsb {
    /// The two-loop recursion on coefficients of the basis.
    fn direction(&self, sums: &[f64], stored: usize) -> [f64; BASIS] {
        let mut gram = [[0.0; BASIS]; BASIS];
        for &((a, b), sum) in &self.products {
            gram[a][b] = sums[sum.0];
            gram[b][a] = sums[sum.0];
        }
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
            turn.executor.run(
                self.trial,
                &Inputs::default().with_list(self.coefficients, direction.map(|coefficient| length * coefficient)),
            )?;
            let sums = turn.executor.sums()?;
            let new = self.cost.iter().map(|term| sums[term.0]).sum::<f64>();
            let slope = sums[self.slope.0];
            if slope < 0.0 && new <= cost + 1e-4 * slope {
                return Ok(Some((new, sums[self.change.0] < self.tolerance.powi(2) * sums[self.size.0])));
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

    fn state(&self) -> State {
        self.state.clone()
    }

    fn begin(&self, turn: &mut Turn) -> Result<()> {
        Course { cost: turn.total(self.begin, &[], &self.cost)?, ..Course::default() }.keep(turn);
        Ok(())
    }

    fn step(&self, turn: &mut Turn, _: usize) -> Result<()> {
        let course = Course::of(turn);
        turn.executor.run(self.survey, &[])?;
        let direction = self.direction(&turn.executor.sums()?, course.stored);
        let course = match self.search(turn, direction, course.cost)? {
            Some((cost, stopped)) => {
                turn.executor.run(self.accept, &Inputs::default().with(self.slot, (course.stored % PAIRS) as f64))?;
                Course { cost, stored: course.stored + 1, stopped }
            }
            // Forget the curvature; if even the gradient leads nowhere, this is the minimum as far as it can be told.
            None => Course { stored: 0, stopped: course.stored == 0, ..course },
        };
        course.keep(turn);
        Ok(())
    }

    fn objective(&self, turn: &mut Turn, _: usize) -> Result<f64> {
        Ok(Course::of(turn).cost)
    }

    fn stopped(&self, turn: &mut Turn, i: usize) -> Result<Option<usize>> {
        Ok(Course::of(turn).stopped.then_some(i))
    }
}
