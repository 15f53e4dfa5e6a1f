//! Monotone FISTA (Beck and Teboulle 2009) on `‖|F x| − b‖² + 2 tv · TV(x)`, with `step = 1/L`:
//!
//! ```text
//! z = prox(y − 2 step (y − P_B y));   x⁺ = the cheaper of z and x;   y = x⁺ + q/q⁺ (z − x⁺) + (q − 1)/q⁺ (x⁺ − x)
//! ```
//!
//! The device makes the comparison itself, so nothing is read back.

use super::Shared;
use super::stages::StageSettings;
use crate::engine::{ArrayId, Builder, Cx, Expr, Op, Program, Set, SumId};
use crate::models::recipe::rounded;
use crate::solve::{Chooser, Memory, Replay, Stage, Test, TvStep, inputs, nesterov, total_variation};
use crate::statistics::noise;

/// The input that holds `q / q⁺`.
const TOWARDS: usize = inputs::COUNT;

/// How much more `z` costs than `x`, from the misfit and the variation of each.
fn excess<'a>(k: &'a Builder, z: [SumId; 2], x: [SumId; 2]) -> Expr<'a> {
    (k.total(z[0]) - k.total(x[0])) + (k.total(z[1]) - k.total(x[1])) * k.input(inputs::TV) * 2.0
}

/// A weight in proportion to the graininess of the image that the stage starts from.
fn chooser(key: String, x: ArrayId, width: usize) -> Chooser {
    Box::new(move |turn| {
        let image = turn.executor.read(x, 0)?;
        let sizes: Vec<f64> =
            image.iter().map(|value| if value.norm() > 0.0 { value.norm() } else { f64::NAN }).collect();
        turn.memory.insert(key.clone(), vec![rounded(0.5 * noise(&sizes, width))]);
        Ok(())
    })
}

pub fn stage(
    program: &mut Program,
    shared: &mut Shared,
    settings: &StageSettings,
    stated: Option<ArrayId>,
) -> Box<dyn Stage> {
    let &StageSettings { counts, step, subiterations, warm_start, norm, .. } = settings;
    let pattern = &shared.pattern;
    let iterate = &mut shared.iterate;
    let set = Set { support: shared.found.or(stated), ..settings.set.clone() };
    let tv = TvStep { active: !settings.tv.is_zero(), norm, subiterations, warm_start, set };
    let z = iterate.candidate(program);
    let shape = iterate.shape;
    let [of_z, of_x] = [[program.sum(), program.sum()], [program.sum(), program.sum()]];
    let cost = |array: ArrayId, sums: [SumId; 2]| {
        vec![pattern.misfit(1, array.each(), sums[0]), total_variation(array, shape, norm, None, sums[1])]
    };
    program.inputs = program.inputs.max(TOWARDS + 1);

    let begin = [iterate.begin(program, &tv), cost(iterate.x, of_x)].concat();
    let prox = iterate.prox(program, &tv, z, false);
    let (x, y) = (iterate.x.each(), iterate.u.each());
    let descend = pattern.residual(1, y.clone(), |k, residual| {
        iterate.store(k, &iterate.v.each(), iterate.load(k, &y) - residual.scale(2.0 * step))
    });
    let test = (counts.tolerance > 0.0).then(|| Test::new(program));
    let accept = Op::map(shape, |k| {
        let old = iterate.load(k, &x);
        let z = iterate.load(k, &z.each());
        // The test looks at `z`, since a step that is turned down is no sign of having arrived.
        let z = test.map_or(z, |test| test.gate(k, old, z));
        let new = Cx::select(excess(k, of_z, of_x), old, z);
        iterate.store(k, &x, new);
        iterate.store(k, &y, new + (z - new).scale(k.input(TOWARDS)) + (new - old).scale(k.input(inputs::MOMENTUM)));
    });
    let carry = Op::scalar(|k| {
        let kept =
            test.map_or(excess(k, of_z, of_x), |test| k.total(test.stop.done).if_positive(1.0, excess(k, of_z, of_x)));
        (0..2).for_each(|term| k.sum(of_x[term], kept.if_positive(k.total(of_x[term]), k.total(of_z[term]))));
    });
    let ops = [
        vec![descend],
        prox,
        cost(z, of_z),
        vec![accept, carry],
        test.map(|test| test.decide(counts.tolerance)).into_iter().collect(),
    ];

    let objective = program.sum();
    let measure = Op::scalar(|k| k.sum(objective, k.total(of_x[0]) + k.total(of_x[1]) * k.input(inputs::TV) * 2.0));
    let q = nesterov(counts.iterations);
    let weight = settings.tv.clone();
    let inputs = move |memory: &Memory, i: usize| {
        let mut values = vec![0.0; TOWARDS + 1];
        [values[inputs::MOMENTUM], values[TOWARDS], values[inputs::STEP]] =
            [(q[i - 1] - 1.0) / q[i], q[i - 1] / q[i], 2.0 * step];
        values[inputs::TV] = weight.get(memory).at(i, counts.iterations);
        values
    };
    let mut state = iterate.state(program, &tv, test.map(|test| test.stop));
    state.arrays.extend(shared.found.map(|found| ("support", found, program.shape(found))));
    state.sums.extend([("misfit", of_x[0]), ("variation", of_x[1])]);
    Box::new(Replay {
        state,
        iterations: counts.iterations,
        choose: settings.tv.key().map(|key| chooser(key.clone(), iterate.x, shape.plane.w)),
        begin: program.routine(begin),
        step: program.routine(ops.concat()),
        measure: program.routine(vec![measure]),
        terms: vec![objective],
        inputs: Box::new(inputs),
        stop: test.map(|test| test.stop),
    })
}
