//! A device-neutral [`Program`] and the three executors that run it. Nothing here knows optics.

pub mod cpu;
mod excerpt;
pub mod expr;
pub mod gpu;
mod half;
mod host;
mod lower;
pub mod program;
mod radix;
pub mod reference;
mod selftest;
mod volume;

#[cfg(test)]
pub mod tests;

use std::ops::Range;
use std::sync::Arc;

pub use expr::{Builder, Cx, Expr, Kernel};
pub use half::HalfSpectrum;
pub use host::{read_array, read_frames, read_reusing, read_window, transformed};
pub use program::*;
pub use radix::rough_part;
pub use volume::*;

use crate::base::{C64, Fill, Kind, Rect, Result};

/// Holds a program's arrays on one device and runs its routines.
pub trait Executor: Send {
    /// Starts a routine. It may return before the device has finished.
    fn run(&mut self, routine: RoutineId, inputs: &[f64]) -> Result<()>;

    /// Waits for all work so far, and returns the value of every [`SumId`].
    fn sums(&mut self) -> Result<Vec<f64>>;

    fn set_sum(&mut self, sum: SumId, value: f64);

    /// Waits for all work so far, and hands each row of one frame to `take`, in order.
    fn read_rows(&mut self, array: ArrayId, frame: usize, take: &mut dyn FnMut(usize, &[C64])) -> Result<()>;

    /// Waits for all work so far, and fills `parts` with a window of some frames of an array of this kind.
    fn read_into(
        &mut self,
        array: (ArrayId, Kind),
        frames: Range<usize>,
        window: Rect,
        parts: &mut [f32],
    ) -> Result<()> {
        host::read_by_rows(self, array, frames, window, parts)
    }

    /// Replaces an array's contents.
    fn write(&mut self, array: ArrayId, fill: &Fill) -> Result<()>;

    /// Takes another program in place of its own, and reuses what memory and kernels it can. Arrays and sums start
    /// afresh, but for the arrays that [last](Lasts).
    fn reload(&mut self, staged: Staged) -> Result<()>;

    /// Fails if one of the kernels that have run has been found to compute wrongly. It waits for that check.
    fn confirm(&mut self) -> Result<()> {
        Ok(())
    }

    /// Frees every other array. Only reading may follow.
    fn keep_only(&mut self, arrays: &[ArrayId]);

    /// Whether `run` returns before the work is done, so that asking for `sums` would stall the device.
    fn runs_ahead(&self) -> bool {
        false
    }

    /// One frame, row-major.
    fn read(&mut self, array: ArrayId, frame: usize) -> Result<Vec<C64>> {
        let mut values = Vec::new();
        self.read_rows(array, frame, &mut |_, row| values.extend_from_slice(row))?;
        Ok(values)
    }
}

/// A program, with what the host can do for it before its device is free.
pub struct Staged {
    program: Program,
    for_the_gpu: Option<gpu::Cargo>,
}

/// An opened device.
#[derive(Clone)]
pub enum Backend {
    Gpu(Arc<gpu::Gpu>),
    Cpu(cpu::Cpu),
    Reference,
}

impl Backend {
    /// Allocates and fills the program's arrays and prepares its routines.
    pub fn load(&self, program: Program) -> Result<Box<dyn Executor>> {
        Ok(match self {
            Self::Gpu(gpu) => Box::new(gpu::GpuExecutor::new(gpu.clone(), program)?),
            Self::Cpu(cpu) => cpu.load(program),
            Self::Reference => Box::new(reference::Reference::new(program)),
        })
    }

    /// The same for a run's own program. Beside the work, a GPU's kernels are compared with the CPU's.
    pub fn load_audited(&self, staged: Staged) -> Result<Box<dyn Executor>> {
        match self {
            Self::Gpu(gpu) => Ok(Box::new(gpu::GpuExecutor::audited(gpu.clone(), staged)?)),
            _ => self.load(staged.program),
        }
    }

    /// A program that is staged `ahead`, while the device is busy, takes more of the host's memory and loads sooner.
    pub fn stage(&self, mut program: Program, ahead: bool) -> Result<Staged> {
        let for_the_gpu = match self {
            Self::Gpu(gpu) if ahead => Some(gpu::Cargo::packed(gpu, &mut program)?),
            _ => None,
        };
        Ok(Staged { program, for_the_gpu })
    }

    /// Whether the device finds the memory for a program just now.
    pub fn has_room_for(&self, program: &Program) -> Result<bool> {
        if let Self::Gpu(gpu) = self { gpu.has_room_for(&gpu::Schedule::new(program, gpu.limits)?) } else { Ok(true) }
    }

    /// Compiles a program's kernels before they are needed.
    pub fn compile(&self, program: &Program) -> Result<()> {
        let Self::Gpu(gpu) = self else { return Ok(()) };
        gpu.pipelines(&gpu::Schedule::new(program, gpu.limits)?.shaders).map(drop)
    }

    /// The bytes that [`Backend::load`] would allocate, scratch included.
    pub fn footprint(&self, program: &Program) -> Result<u64> {
        Ok(match self {
            Self::Gpu(gpu) => gpu::Schedule::new(program, gpu.limits)?.footprint(),
            Self::Cpu(cpu) => cpu.footprint(program),
            Self::Reference => reference::footprint(program),
        })
    }

    /// Runs parallel host work on the threads that go with this device, so that it keeps to the user's limit.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match self {
            Self::Gpu(gpu) => gpu.install(work),
            Self::Cpu(cpu) => cpu.install(work),
            Self::Reference => work(),
        }
    }

    /// Whether this is a GPU that is only emulated.
    pub fn is_software(&self) -> bool {
        matches!(self, Self::Gpu(gpu) if gpu.software)
    }

    /// What `run.json` calls the device.
    pub fn name(&self) -> String {
        match self {
            Self::Gpu(gpu) => format!("gpu ({})", gpu.name),
            Self::Cpu(cpu) => format!("cpu ({})", cpu.describe()),
            Self::Reference => "reference (f64)".into(),
        }
    }
}
