//! One operation of a program, on as few frames as it takes, as a program of its own. A GPU runs it with the same kernels.

use std::sync::Arc;

use super::expr::Node;
use super::{ArrayId, Frame, Lasts, Op, Point, Program, Step, Sweep, View, tv_axes};
use crate::base::{C64, Fill, Plane, Shape};

/// The frames of a TV step: one has a neighbour on both sides.
const TV_FRAMES: usize = 3;

pub struct Excerpt {
    /// With the arrays, sums and inputs of the whole, and the operation as its only routine.
    pub program: Program,
    pub inputs: Vec<f64>,
}

/// Parts from 0 to ½ in no simple order. Whatever a kernel takes them for, an offset among it, they are harmless.
fn pattern(seed: usize) -> Fill {
    Arc::new(move |frame, y, row| {
        let mut state = xxhash_rust::xxh3::xxh3_64(bytemuck::cast_slice(&[seed, frame, y]));
        for value in row {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            *value = C64::new(f64::from((state >> 48) as u16), f64::from((state >> 32) as u16)) / 131072.0;
        }
    })
}

fn views_of(step: &mut Step) -> Vec<&mut View> {
    let Step::Point(point) = step else { return Vec::new() };
    match point {
        Point::Load(view) | Point::Multiply { table: view, .. } => vec![view],
        Point::Store { to, base, .. } => [to].into_iter().chain(base).collect(),
        Point::Modulus { amplitude, weights } => [amplitude].into_iter().chain(weights).collect(),
        Point::Kernel(kernel) => {
            let kernel = Arc::make_mut(kernel);
            let read = kernel.nodes.iter_mut().filter_map(|node| match node {
                Node::Load { view, .. } | Node::Gather { view, .. } => Some(view),
                _ => None,
            });
            let written = kernel.stores.iter_mut().map(|store| &mut store.to);
            read.chain(written).chain(kernel.curvatures.iter_mut().map(|curvature| &mut curvature.view)).collect()
        }
    }
}

/// Cuts a sweep to its first item. Returns the frames of each array that are left, and renumbers them.
fn first_item(sweep: &mut Sweep, program: &Program, inputs: &mut [f64]) -> Vec<Vec<usize>> {
    sweep.items = 1;
    let views: Vec<&mut View> = sweep.steps.iter_mut().flat_map(views_of).collect();
    let mut left = vec![Vec::new(); program.arrays.len()];
    for view in &views {
        if let Frame::Picked(first) = view.frame {
            inputs[first.0] = 0.0;
        }
        let spec = &program.arrays[view.array.0];
        left[view.array.0].extend(if spec.stash {
            (0..spec.shape.frames).collect()
        } else {
            vec![view.frame.of(0, inputs)]
        });
    }
    for frames in &mut left {
        frames.sort_unstable();
        frames.dedup();
    }
    for view in views {
        let number = |frame: usize| left[view.array.0].partition_point(|&other| other < frame);
        match &mut view.frame {
            Frame::Fixed(frame) => *frame = number(*frame),
            // The rest of the list keeps views apart that differ in the whole.
            Frame::Of(frames) => *frames = [number(frames[0])].iter().chain(frames.iter()).copied().collect(),
            Frame::Item | Frame::Picked(_) => {}
        }
    }
    left
}

impl Excerpt {
    /// An array that has a fill in `whole` keeps it. The others get a pattern, which `seed` picks.
    pub fn new(whole: &Program, op: &Op, inputs: &[f64], seed: usize) -> Self {
        let (mut op, mut inputs) = (op.clone(), inputs.to_vec());
        let mut left: Vec<Vec<usize>> = vec![Vec::new(); whole.arrays.len()];
        let frames = |array: ArrayId| whole.shape(array).frames;
        op.whole_arrays().into_iter().for_each(|array| left[array.0] = (0..frames(array)).collect());
        match &mut op {
            Op::Sweep(sweep) => left = first_item(sweep, whole, &mut inputs),
            Op::Tv(tv) => {
                let duals = tv.dual.iter().flatten().map(|&dual| (dual, tv_axes(frames(tv.input))));
                let arrays = [tv.input, tv.output].into_iter().chain(tv.set.support);
                let arrays = arrays.chain(tv.extrapolate.as_ref().map(|(to, _)| *to)).map(|array| (array, 1));
                arrays.chain(duals).for_each(|(array, times)| left[array.0].truncate(times * TV_FRAMES));
            }
            Op::Resample(resample) => {
                resample.count = 1;
                left[resample.views.0].truncate(frames(resample.volume));
            }
            Op::Move { .. } => {}
        }

        let mut program = Program { routines: vec![vec![op]], ..whole.clone() };
        for (index, (spec, frames)) in program.arrays.iter_mut().zip(left).enumerate() {
            spec.lasts = Lasts::No;
            spec.shape = match frames.len() {
                0 => Shape { frames: 1, plane: Plane::new(1, 1), ..spec.shape },
                frames => Shape { frames, ..spec.shape },
            };
            spec.fill = match spec.fill.take() {
                _ if frames.is_empty() || spec.stash => None,
                Some(fill) => Some(Arc::new(move |frame, y, row| fill(frames[frame], y, row))),
                None => Some(pattern(seed << 16 | index)),
            };
        }
        Self { program, inputs }
    }
}
