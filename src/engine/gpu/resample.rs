//! Schedules `shaders/resample.wgsl`.

use super::schedule::{Command, Recipe, Schedule, Use};
use super::shader::wgsl;
use crate::base::{Axis, Result};
use crate::engine::{Program, Resample};

/// The most elements that one draws on under a rotation: in the forward direction, and in the adjoint.
const TAPS: [u64; 2] = [8, 64];

/// A tap's load, which is seldom next to its neighbour's, and its weight.
const TAP_EFFORT: u64 = 12;

impl Schedule {
    pub(super) fn resample(&mut self, program: &Program, op: &Resample) -> Result<Vec<Command>> {
        let (from, to) = if op.adjoint { (op.views, op.volume) } else { (op.volume, op.views) };
        let shape = program.shape(op.volume);
        let (h, w) = (shape.plane.h, shape.plane.w);
        let recipe = Recipe {
            label: "resample".into(),
            body: wgsl!(
                "resample",
                FRAMES = shape.frames,
                HEIGHT = h,
                WIDTH = w,
                FIRST = op.matrices.0,
                ADJOINT = op.adjoint
            ),
            across: Axis::Y,
            lines_in_group: 1,
            uses: vec![Use { halo: [h; 2], ..self.use_of("source", from, false) }, self.use_of("result", to, true)],
            words: vec![op.count as u32],
            tables: false,
            sums: false,
        };
        let volumes = (op.count + 1 + usize::from(op.adjoint)) as u64;
        let [across, through] = [w.div_ceil(64), shape.frames].map(|count| count.min(self.limits.groups) as u32);
        let effort = (shape.frames * w * op.count) as u64 * TAPS[usize::from(op.adjoint)] * TAP_EFFORT;
        let commands = self.dispatches(&recipe, 0..h, effort)?.into_iter().map(|(rows, mut dispatch)| {
            dispatch.groups = [dispatch.groups[0], across, through];
            dispatch.bytes = volumes * shape.bytes() / h as u64 * rows.len() as u64;
            Command::Dispatch(dispatch)
        });
        Ok(commands.collect())
    }
}
