//! The GPU executor. Arrays stay on the device; each run sends a few scalars and replays prepared dispatches.

mod adapter;
mod audit;
mod cache;
mod compile;
mod device;
mod line;
mod load;
mod pace;
mod paging;
mod pipeline;
mod point;
mod profile;
mod resample;
mod schedule;
mod shader;
mod sweep;
mod transfer;
mod tuning;
mod tv;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

pub use self::adapter::{Adapter, Limits, adapters};
use self::audit::Audit;
use self::device::Part;
pub use self::device::{Gpu, GpuCounts};
pub use self::load::Cargo;
use self::load::Fixtures;
use self::pace::Pace;
use self::paging::Home;
use self::pipeline::Prepared;
pub use self::schedule::{Command, Schedule, Traffic};
#[cfg(test)]
pub use self::transfer::crop_shader;
use self::transfer::{Passage, chunks};
pub use self::tuning::Tuning;
use super::{ArrayId, ArraySpec, Executor, RoutineId, Staged, SumId};
use crate::base::{C64, Fill, Kind, Rect, Result};

pub struct GpuExecutor {
    gpu: Arc<Gpu>,
    schedule: Schedule,
    /// The program's, without their fills.
    arrays: Vec<ArraySpec>,
    buffers: BTreeMap<(Home, usize), wgpu::Buffer>,
    fixtures: Fixtures,
    passage: Passage,
    sum_count: usize,

    /// For each shader, and for each command that is a dispatch.
    pipelines: Vec<wgpu::ComputePipeline>,
    prepared: Vec<Vec<Option<Prepared>>>,
    audit: Option<Audit>,
    pub pace: Pace,
    /// All the work handed to the device so far.
    pub submitted: Traffic,
}

impl GpuExecutor {
    fn inputs(&self) -> &wgpu::Buffer {
        self.fixtures.inputs.as_ref().expect("a program is loaded")
    }

    fn sums_buffer(&self) -> &wgpu::Buffer {
        self.fixtures.sums.as_ref().expect("a program is loaded")
    }

    fn send_inputs(&self, inputs: &[f64]) {
        let inputs: Vec<f32> = inputs.iter().take(4 * self.schedule.inputs).map(|&input| input as f32).collect();
        self.gpu.queue.write_buffer(self.inputs(), 0, bytemuck::cast_slice(&inputs));
    }

    /// Records some commands of a routine. Timestamps, if any, go round their dispatches.
    fn encode(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
        routine: RoutineId,
        range: Range<usize>,
        timestamps: Option<wgpu::ComputePassTimestampWrites>,
    ) {
        let commands = self.schedule.routines[routine.0][range.clone()].iter().zip(&self.prepared[routine.0][range]);
        let mut pass = None;
        for (command, prepared) in commands {
            self.submitted.add(command);
            match (command, prepared) {
                (Command::Dispatch(dispatch), Some(prepared)) => {
                    let descriptor = wgpu::ComputePassDescriptor { label: None, timestamp_writes: timestamps.clone() };
                    let pass = pass.get_or_insert_with(|| encoder.begin_compute_pass(&descriptor).forget_lifetime());
                    pass.set_pipeline(&prepared.pipeline);
                    pass.set_bind_group(0, &prepared.bindings, &[]);
                    pass.dispatch_workgroups(dispatch.groups[0], dispatch.groups[1], dispatch.groups[2]);
                }
                (&Command::Copy { from, to, .. }, _) => {
                    pass = None;
                    for page in 0..self.schedule.pagings[to.0].pages() {
                        let size = self.schedule.pagings[to.0].page_bytes();
                        let [from, to] = [from, to].map(|array| &self.buffers[&(array.into(), page)]);
                        encoder.copy_buffer_to_buffer(from, 0, to, 0, size);
                    }
                }
                (Command::Dispatch(_), None) => unreachable!("every dispatch is prepared"),
            }
        }
    }
}

impl Executor for GpuExecutor {
    fn run(&mut self, routine: RoutineId, inputs: &[f64]) -> Result<()> {
        self.send_inputs(inputs);
        if let Some(audit) = &mut self.audit {
            audit.offer(routine, inputs);
        }
        let mut start = 0;
        while start < self.schedule.routines[routine.0].len() {
            let commands = &self.schedule.routines[routine.0][start..];
            let mut effort = 0;
            let count = commands.iter().take_while(|command| {
                effort += command.effort();
                effort <= self.pace.budget
            });
            let count = count.count().max(1);
            let effort = commands[..count].iter().map(Command::effort).sum();
            let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
            self.encode(&mut encoder, routine, start..start + count, None);
            self.pace.submit(&self.gpu, encoder, effort)?;
            start += count;
        }
        self.gpu.check()
    }

    fn sums(&mut self) -> Result<Vec<f64>> {
        let (buffer, count) = (&self.sums_buffer().clone(), self.sum_count);
        let part = Part { buffer, offset: 0, size: 4 * count.max(1) as u64 };
        self.pace.read(&self.gpu, part, |sums| sums[..count].iter().map(|&sum| sum.into()).collect())
    }

    fn set_sum(&mut self, sum: SumId, value: f64) {
        self.gpu.queue.write_buffer(self.sums_buffer(), 4 * sum.0 as u64, &(value as f32).to_ne_bytes());
    }

    fn read_rows(&mut self, array: ArrayId, frame: usize, take: &mut dyn FnMut(usize, &[C64])) -> Result<()> {
        self.download(array, frame, take)
    }

    fn write(&mut self, array: ArrayId, fill: &Fill) -> Result<()> {
        self.upload(array, chunks(&self.gpu.clone(), self.schedule.pagings[array.0], fill))
    }

    fn read_into(
        &mut self,
        array: (ArrayId, Kind),
        frames: Range<usize>,
        window: Rect,
        parts: &mut [f32],
    ) -> Result<()> {
        match self.schedule.pagings[array.0.0].pages() {
            1 => self.download_window(array.0, frames, window, parts),
            _ => super::host::read_by_rows(self, array, frames, window, parts),
        }
    }

    fn reload(&mut self, staged: Staged) -> Result<()> {
        self.take(staged.program, staged.for_the_gpu)
    }

    fn confirm(&mut self) -> Result<()> {
        self.audit.as_mut().map_or(Ok(()), Audit::confirm)
    }

    fn keep_only(&mut self, arrays: &[ArrayId]) {
        self.prepared.clear();
        self.buffers.retain(|(home, _), _| arrays.iter().any(|&array| *home == array.into()));
    }

    fn runs_ahead(&self) -> bool {
        true
    }
}
