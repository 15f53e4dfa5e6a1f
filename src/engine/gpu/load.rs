//! Puts a program on the device, into the buffers of the one before wherever they are large enough.

use std::sync::Arc;

use wgpu::BufferUsages as Usage;

use super::audit::Audit;
use super::device::STORAGE;
use super::pace::Pace;
use super::paging::Home;
use super::pipeline::PARAMS_BYTES;
use super::transfer::{Chunk, chunks};
use super::{Gpu, GpuExecutor, Schedule};
use crate::base::Result;
use crate::engine::{ArrayId, Lasts, Program, Staged};

/// All that loading a program takes of the host.
pub struct Cargo {
    schedule: Schedule,
    /// The contents of each array that have been made already.
    packed: Vec<Option<Vec<Chunk>>>,
}

impl Cargo {
    pub(super) fn lazy(schedule: Schedule) -> Self {
        Self { packed: schedule.pagings.iter().map(|_| None).collect(), schedule }
    }

    /// With the contents of the arrays that do not last.
    pub fn packed(gpu: &Gpu, program: &mut Program) -> Result<Self> {
        let mut this = Self::lazy(Schedule::new(program, gpu.limits)?);
        for (index, spec) in program.arrays.iter_mut().enumerate().filter(|(_, spec)| spec.lasts == Lasts::No) {
            this.packed[index] =
                spec.fill.take().map(|fill| chunks(gpu, this.schedule.pagings[index], &fill).collect());
        }
        Ok(this)
    }
}

/// The buffers beside the arrays.
#[derive(Default)]
pub struct Fixtures {
    pub inputs: Option<wgpu::Buffer>,
    pub sums: Option<wgpu::Buffer>,
    tables: Option<wgpu::Buffer>,
    params: Option<wgpu::Buffer>,
}

impl GpuExecutor {
    pub(super) fn empty(gpu: Arc<Gpu>) -> Result<Self> {
        Ok(Self {
            schedule: Schedule::new(&Program::default(), gpu.limits)?,
            arrays: Vec::new(),
            buffers: Default::default(),
            fixtures: Fixtures::default(),
            passage: Default::default(),
            sum_count: 0,
            pipelines: Vec::new(),
            prepared: Vec::new(),
            audit: None,
            pace: Pace::new(&gpu),
            submitted: Default::default(),
            gpu,
        })
    }

    pub fn new(gpu: Arc<Gpu>, program: Program) -> Result<Self> {
        let mut this = Self::empty(gpu)?;
        this.take(program, None).map(|()| this)
    }

    pub fn audited(gpu: Arc<Gpu>, Staged { program, for_the_gpu }: Staged) -> Result<Self> {
        let mut this = Self::empty(gpu)?;
        this.audit = Audit::new(&this.gpu);
        this.take(program, for_the_gpu).map(|()| this)
    }

    pub(super) fn take(&mut self, mut program: Program, cargo: Option<Cargo>) -> Result<()> {
        let gpu = self.gpu.clone();
        let Cargo { schedule, packed } = match cargo {
            Some(cargo) => cargo,
            None => Cargo::lazy(Schedule::new(&program, gpu.limits)?),
        };
        let earlier = std::mem::replace(&mut self.schedule, schedule);
        let has_new_kernels = self.schedule.shaders != earlier.shaders;
        if let Some(audit) = &mut self.audit {
            audit.take_up(&program, &self.schedule, has_new_kernels);
        }
        self.prepared.clear();
        self.buffers.retain(|page, buffer| self.schedule.buffers.get(page).is_some_and(|&size| size <= buffer.size()));
        let is_kept = |index: usize| {
            self.arrays.get(index).is_some_and(|earlier| program.arrays[index].keeps(earlier))
                && self.schedule.pagings[index] == earlier.pagings[index]
        };
        let kept: Vec<bool> = (0..program.arrays.len()).map(is_kept).collect();

        let mut encoder = gpu.device.create_command_encoder(&Default::default());
        for (&page, &size) in &self.schedule.buffers {
            let starts_at_zero = matches!(page, (Home::Array(index), _)
                if !kept[index] && packed[index].is_none() && program.arrays[index].fill.is_none());
            match self.buffers.get(&page) {
                Some(buffer) if starts_at_zero => encoder.clear_buffer(buffer, 0, Some(size)),
                Some(_) => {}
                None => drop(self.buffers.insert(page, gpu.buffer(size, STORAGE))),
            }
        }
        let Schedule { inputs, sums, tables, routines, .. } = &self.schedule;
        let uniform = Usage::UNIFORM | Usage::COPY_DST;
        let commands = routines.iter().map(Vec::len).sum::<usize>().max(1) as u64;
        gpu.at_least(&mut self.fixtures.inputs, 16 * *inputs as u64, uniform);
        let sums = gpu.at_least(&mut self.fixtures.sums, 4 * *sums as u64, STORAGE);
        let tables = gpu.at_least(&mut self.fixtures.tables, 8 * tables.len() as u64, STORAGE);
        let params = gpu.at_least(&mut self.fixtures.params, PARAMS_BYTES * commands, uniform);
        gpu.check()?;
        encoder.clear_buffer(&sums, 0, None);
        self.pace.submit(&gpu, encoder, 0)?;
        self.sum_count = program.sums.len();

        for (index, (spec, packed)) in program.arrays.iter_mut().zip(packed).enumerate() {
            match (packed, spec.fill.take()) {
                (Some(packed), _) => self.upload(ArrayId(index), packed)?,
                (_, Some(fill)) if !kept[index] => {
                    self.upload(ArrayId(index), chunks(&gpu, self.schedule.pagings[index], &fill))?
                }
                _ => {}
            }
        }
        self.arrays = program.arrays;
        if has_new_kernels {
            self.pipelines = gpu.pipelines(&self.schedule.shaders)?;
        }
        let values = std::mem::take(&mut self.schedule.tables);
        self.send(&tables, 0, bytemuck::cast_slice(&values))?;
        let words = self.prepare(&params, &tables);
        self.send(&params, 0, bytemuck::cast_slice(&words))
    }
}
