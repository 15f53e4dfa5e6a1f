//! Schedules a sweep: each pass for a batch of items at a time, then the reduction of its sums.

use super::line::line_kernel;
use super::point::{Context, map_kernel};
use super::schedule::{Command, Recipe, Schedule};
use super::shader::wgsl;
use crate::base::{Axis, C64, Result, Shape};
use crate::engine::lower::{Travel, lower, waves, work_plane};
use crate::engine::{Program, Sweep};

impl Schedule {
    pub(super) fn sweep(&mut self, program: &Program, sweep: &Sweep) -> Result<Vec<Command>> {
        let passes = lower(sweep, Travel::AsRamp);
        let sums = sweep.sums();
        let slots = self.slots(program, sweep);
        let work = match passes.len() {
            1 => None,
            _ => Some(self.scratch("work", 0, Shape::complex(slots, work_plane(&passes)))?),
        };
        let mut kernels = Vec::new();
        for pass in &passes {
            let context = Context::new(self, program, sweep, pass);
            kernels.push(match sweep.as_map() {
                Some(point) => map_kernel(context, point),
                None => line_kernel(context, work.clone()),
            });
        }

        let mut commands = Vec::new();
        let mut partial = program.sums.len();
        for first in (0..sweep.items).step_by(slots) {
            let batch = first..sweep.items.min(first + slots);
            for (pass, kernel) in passes.iter().zip(&kernels) {
                for wave in waves(program, batch.clone(), &pass.writes()) {
                    let list = self.table(wave.iter().map(|&item| C64::new(item as f64, (item - first) as f64)));
                    let bytes = kernel.bytes(program, &wave, pass.lines) / pass.lines as u64;
                    let effort = bytes + (wave.len() * kernel.arithmetic) as u64;
                    for (lines, mut dispatch) in self.dispatches(&kernel.recipe, 0..pass.lines, effort)? {
                        dispatch.groups = [dispatch.groups[0], kernel.column_groups as u32, wave.len() as u32];
                        dispatch.params[2..4].copy_from_slice(&[list as u32, partial as u32]);
                        dispatch.bytes = kernel.bytes(program, &wave, lines.len());
                        if kernel.adds {
                            let count = dispatch.groups.iter().product::<u32>() as usize * sums.len();
                            dispatch.bytes += 4 * count as u64;
                            partial += count;
                        }
                        commands.push(Command::Dispatch(dispatch));
                    }
                }
            }
        }

        if !sums.is_empty() {
            self.sums = self.sums.max(partial);
            let recipe = Recipe {
                label: "reduce".into(),
                body: wgsl!("reduce", INVOCATIONS = 1usize << self.limits.invocations.min(256).ilog2()),
                across: Axis::Y,
                lines_in_group: 1,
                uses: Vec::new(),
                words: sums.iter().map(|sum| sum.0 as u32).collect(),
                tables: false,
                sums: true,
            };
            let (_, mut dispatch) = self.dispatches(&recipe, 0..1, 4 * partial as u64)?.remove(0);
            let partials = partial - program.sums.len();
            dispatch.params[..4].copy_from_slice(&[0, (partials / sums.len()) as u32, 0, program.sums.len() as u32]);
            dispatch.groups[0] = sums.len() as u32;
            dispatch.bytes = 4 * (partials + sums.len()) as u64;
            commands.push(Command::Dispatch(dispatch));
        }
        Ok(commands)
    }
}
