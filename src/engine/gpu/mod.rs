//! The GPU executor. Arrays stay on the device; each run sends a few scalars and replays prepared dispatches.

mod adapter;
mod cache;
mod compile;
mod device;
mod line;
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
mod tv;

use std::collections::BTreeMap;
use std::sync::Arc;

use wgpu::BufferUsages as Usage;

pub use self::adapter::{Adapter, Limits, adapters};
pub use self::device::Gpu;
use self::device::Part;
use self::pace::Pace;
use self::paging::Home;
use self::pipeline::Prepared;
use self::schedule::Command;
pub use self::schedule::{Schedule, Traffic};
use super::{ArrayId, Executor, Program, RoutineId, SumId};
use crate::base::{C64, Fill, Result};

pub struct GpuExecutor {
    gpu: Arc<Gpu>,
    schedule: Schedule,
    buffers: BTreeMap<(Home, usize), wgpu::Buffer>,
    inputs: wgpu::Buffer,
    tables: wgpu::Buffer,
    sums: wgpu::Buffer,
    sum_count: usize,
    staging: wgpu::Buffer,

    /// For each command that is a dispatch.
    prepared: Vec<Vec<Option<Prepared>>>,
    pub pace: Pace,
    /// All the work handed to the device so far.
    pub submitted: Traffic,
}

impl GpuExecutor {
    pub fn new(gpu: Arc<Gpu>, program: Program) -> Result<Self> {
        let schedule = Schedule::new(&program, gpu.limits)?;
        let storage = |size: u64| gpu.buffer(size, Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST);
        let mut this = Self {
            buffers: schedule.buffers.iter().map(|(&page, &size)| (page, storage(size))).collect(),
            inputs: gpu.buffer(16 * schedule.inputs as u64, Usage::UNIFORM | Usage::COPY_DST),
            tables: storage(8 * schedule.tables.len() as u64),
            sums: storage(4 * schedule.sums as u64),
            sum_count: program.sums.len(),
            staging: gpu.buffer(transfer::CHUNK_BYTES as u64 + pace::TOKEN_BYTES, Usage::MAP_READ | Usage::COPY_DST),
            prepared: Vec::new(),
            pace: Pace::new(&gpu),
            submitted: Traffic::default(),
            schedule,
            gpu,
        };
        this.gpu.check()?;
        this.gpu.queue.write_buffer(&this.tables, 0, bytemuck::cast_slice(&this.schedule.tables));
        for (index, spec) in program.arrays.into_iter().enumerate() {
            spec.fill.map_or(Ok(()), |fill| this.upload(ArrayId(index), &fill))?;
        }
        let pipelines = this.gpu.pipelines(&this.schedule.shaders)?;
        let routines = 0..this.schedule.routines.len();
        this.prepared = routines.map(|routine| this.prepare(routine, &pipelines)).collect::<Result<_>>()?;
        Ok(this)
    }

    fn send_inputs(&self, inputs: &[f64]) {
        let inputs: Vec<f32> = inputs.iter().take(4 * self.schedule.inputs).map(|&input| input as f32).collect();
        self.gpu.queue.write_buffer(&self.inputs, 0, bytemuck::cast_slice(&inputs));
    }

    /// Records some commands of a routine. Timestamps, if any, go round their dispatches.
    fn encode(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
        routine: RoutineId,
        range: std::ops::Range<usize>,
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
                        let [from, to] = [from, to].map(|array| &self.buffers[&(array.into(), page)]);
                        encoder.copy_buffer_to_buffer(from, 0, to, 0, to.size());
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
        let mut start = 0;
        while start < self.schedule.routines[routine.0].len() {
            let commands = &self.schedule.routines[routine.0][start..];
            let before = self.submitted.bytes;
            let mut bytes = 0;
            let count = commands.iter().take_while(|command| {
                bytes += command.bytes();
                bytes <= self.pace.budget
            });
            let end = start + count.count().max(1);
            let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
            self.encode(&mut encoder, routine, start..end, None);
            self.pace.submit(&self.gpu, encoder, self.submitted.bytes - before)?;
            start = end;
        }
        self.gpu.check()
    }

    fn sums(&mut self) -> Result<Vec<f64>> {
        let part = Part { buffer: &self.sums, offset: 0, size: 4 * self.sum_count.max(1) as u64 };
        let sums = self.pace.read(&self.gpu, part, &self.staging)?;
        Ok(sums[..self.sum_count].iter().map(|&sum| sum.into()).collect())
    }

    fn set_sum(&mut self, sum: SumId, value: f64) {
        self.gpu.queue.write_buffer(&self.sums, 4 * sum.0 as u64, &(value as f32).to_ne_bytes());
    }

    fn read_rows(&mut self, array: ArrayId, frame: usize, take: &mut dyn FnMut(usize, &[C64])) -> Result<()> {
        self.download(array, frame, take)
    }

    fn write(&mut self, array: ArrayId, fill: &Fill) -> Result<()> {
        self.upload(array, fill)
    }

    fn keep_only(&mut self, arrays: &[ArrayId]) {
        self.prepared.clear();
        self.buffers.retain(|(home, _), _| arrays.iter().any(|&array| *home == array.into()));
    }

    fn runs_ahead(&self) -> bool {
        true
    }
}
