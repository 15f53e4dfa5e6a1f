//! An open GPU, and the faults of its driver as errors.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use wgpu::BufferUsages as Usage;

use super::compile::Compiler;
use super::transfer::CHUNK_BYTES;
use super::{Adapter, Limits, Schedule};
use crate::base::{Error, Result, panics};
use crate::engine::cpu::Cpu;
use crate::platform::gpu::{Submission, block_on, submit, wait};

/// How long a wait may take. The work in flight takes under a second (see `pace.rs`).
const PATIENCE: Duration = Duration::from_secs(60);

/// A software adapter compiles a kernel when it first runs it.
const SOFTWARE_PATIENCE: Duration = Duration::from_secs(3600);

/// What a run has asked of its GPU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GpuCounts {
    /// The kernels that were handed to the driver, which may have had them on disk.
    pub kernels_compiled: u64,
    /// The times that a program needed a kernel that the run had compiled already.
    pub cache_hits: u64,
    /// The seconds that compiling took.
    #[serde(skip)]
    pub(crate) compiling: f64,
    /// The buffers that were allocated.
    pub allocations: u64,
    /// The times that the host waited for the device.
    pub waits: u64,
    /// The bytes of arrays that went to the device.
    pub bytes_up: u64,
    /// And those that came back.
    pub bytes_down: u64,
}

pub(super) const STORAGE: Usage = Usage::STORAGE.union(Usage::COPY_SRC).union(Usage::COPY_DST);

#[derive(Clone)]
pub struct Gpu {
    pub name: String,
    pub software: bool,
    /// May be set below the adapter's own.
    pub limits: Limits,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) compiler: Arc<Compiler>,
    /// The threads that make the arrays and compile the kernels for it.
    pub host: Option<Cpu>,
    /// Is told when compiling takes a while.
    pub notify: Option<fn(&str)>,
    /// Whether its arithmetic is compared with the CPU's.
    pub is_tested: bool,
    /// The hashes of the kernels that have passed.
    pub(super) trusted: Arc<Mutex<HashSet<u64>>>,
    counts: Arc<Mutex<GpuCounts>>,
    /// The first error that the driver reported.
    fault: Arc<OnceLock<String>>,
}

/// Bytes of a buffer.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub buffer: &'a wgpu::Buffer,
    pub offset: u64,
    pub size: u64,
}

impl Gpu {
    pub(super) fn new(adapter: &Adapter, device: wgpu::Device, queue: wgpu::Queue) -> Self {
        let fault = Arc::new(OnceLock::new());
        let report = {
            let fault = fault.clone();
            move |message: String| drop(fault.set(message))
        };
        let lost = report.clone();
        device.set_device_lost_callback(move |_, message| lost(format!("the device was lost ({message})")));
        device.on_uncaptured_error(Arc::new(move |error| match error {
            wgpu::Error::OutOfMemory { .. } => report("it ran out of memory".into()),
            error => report(error.to_string().split_whitespace().collect::<Vec<_>>().join(" ")),
        }));
        Self {
            name: format!("{}, {}{}", adapter.name, adapter.api, if adapter.software { ", software" } else { "" }),
            software: adapter.software,
            limits: adapter.limits,
            compiler: Arc::new(Compiler::new(&device)),
            device,
            queue,
            host: None,
            notify: None,
            is_tested: std::env::var_os("PHASECUBE_SELF_TEST").is_none_or(|value| value != "off"),
            trusted: Arc::default(),
            counts: Arc::default(),
            fault,
        }
    }

    pub fn counts(&self) -> MutexGuard<'_, GpuCounts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The same device with the same kernels, for another run.
    pub fn with_new_counts(&self) -> Self {
        Self { counts: Arc::default(), ..self.clone() }
    }

    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.host {
            Some(cpu) => cpu.install(work),
            None => work(),
        }
    }

    /// Loses the device, as a driver's reset would.
    #[cfg(test)]
    pub fn lose(&self) {
        self.device.destroy();
    }

    pub(super) fn failure(&self, cause: impl std::fmt::Display) -> Error {
        Error::device(format!("the GPU ({}) failed: {cause}; try --device cpu", self.name))
    }

    /// Fails if the driver has reported anything.
    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(self.failure(fault)))
    }

    pub(super) fn submit(&self, encoder: wgpu::CommandEncoder) -> Option<Submission> {
        submit(&self.queue, encoder.finish())
    }

    /// Waits for a submission, or for all of them.
    pub(super) fn wait(&self, submission: Option<Submission>) -> Result<()> {
        self.check()?;
        self.counts().waits += 1;
        let patience = if self.software { SOFTWARE_PATIENCE } else { PATIENCE };
        // wgpu panics if the device is lost meanwhile.
        let fault = match panics::caught(|| wait(&self.device, &self.queue, submission, patience)) {
            Some(Ok(())) => return self.check(),
            Some(Err(wgpu::PollError::Timeout)) => format!("it gave no answer for {} s", patience.as_secs()),
            Some(Err(cause)) => cause.to_string(),
            None => "the device was lost".into(),
        };
        // Closing the device would wait for it again.
        std::mem::forget((self.device.clone(), self.queue.clone()));
        Err(self.failure(self.fault.get_or_init(|| fault)))
    }

    pub(super) fn buffer(&self, size: u64, usage: Usage) -> wgpu::Buffer {
        self.counts().allocations += 1;
        self.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
    }

    /// The buffer in `slot`, which is replaced if it has fewer bytes than `size`.
    pub(super) fn at_least(&self, slot: &mut Option<wgpu::Buffer>, size: u64, usage: Usage) -> wgpu::Buffer {
        slot.take_if(|buffer| buffer.size() < size);
        slot.get_or_insert_with(|| self.buffer(size, usage)).clone()
    }

    /// Allocates a schedule's arrays, and frees them again. A lack of memory is no fault here.
    pub fn has_room_for(&self, schedule: &Schedule) -> Result<bool> {
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        // For transfers, tables and the audit's excerpts.
        let reserve = (schedule.footprint() / 8 + 4 * CHUNK_BYTES).min(self.limits.binding);
        drop(schedule.buffers.values().chain([&reserve]).map(|&size| self.buffer(size, STORAGE)).collect::<Vec<_>>());
        let has_room = block_on(scope.pop()).is_none();
        self.check().map(|()| has_room)
    }

    /// Waits until the first bytes of a buffer are the host's.
    pub(super) fn map(&self, buffer: &wgpu::Buffer, mode: wgpu::MapMode, size: u64) -> Result<()> {
        let (sender, receiver) = futures::channel::oneshot::channel();
        buffer.map_async(mode, ..size, move |result| drop(sender.send(result)));
        self.wait(None)?;
        block_on(receiver).map_err(|cause| self.failure(cause))?.map_err(|cause| self.failure(cause))
    }

    /// Waits for all work so far, and hands some parts, one after another, to `take`. They pass through `staging`.
    pub(super) fn download<T>(
        &self,
        parts: &[Part],
        staging: &wgpu::Buffer,
        take: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut size = 0;
        for part in parts {
            encoder.copy_buffer_to_buffer(part.buffer, part.offset, staging, size, part.size);
            size += part.size;
        }
        self.queue.submit([encoder.finish()]);
        self.counts().bytes_down += size;
        self.map(staging, wgpu::MapMode::Read, size)?;
        let taken = staging.get_mapped_range(..size).map(|bytes| take(&bytes));
        staging.unmap();
        taken.map_err(|cause| self.failure(cause))
    }
}
