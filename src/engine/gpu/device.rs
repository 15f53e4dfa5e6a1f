//! An open GPU, and the faults of its driver as errors.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::compile::Compiler;
use super::{Adapter, Limits};
use crate::base::{Error, Result, panics};
use crate::engine::cpu::Cpu;

/// How long a wait may take. The work in flight takes under a second (see `pace.rs`).
const PATIENCE: Duration = Duration::from_secs(60);

/// A software adapter compiles a kernel when it first runs it.
const SOFTWARE_PATIENCE: Duration = Duration::from_secs(3600);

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
            fault,
        }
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
    pub(super) fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(self.failure(fault)))
    }

    /// Waits for a submission, or for all of them.
    pub(super) fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) -> Result<()> {
        self.check()?;
        let patience = if self.software { SOFTWARE_PATIENCE } else { PATIENCE };
        // wgpu panics if the device is lost meanwhile.
        let poll = || self.device.poll(wgpu::PollType::Wait { submission_index, timeout: Some(patience) });
        let fault = match panics::caught(poll) {
            Some(Ok(_)) => return self.check(),
            Some(Err(wgpu::PollError::Timeout)) => format!("it gave no answer for {} s", patience.as_secs()),
            Some(Err(cause)) => cause.to_string(),
            None => "the device was lost".into(),
        };
        // Closing the device would wait for it again.
        std::mem::forget((self.device.clone(), self.queue.clone()));
        Err(self.failure(self.fault.get_or_init(|| fault)))
    }

    pub(super) fn buffer(&self, size: u64, usage: wgpu::BufferUsages) -> wgpu::Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
    }

    /// Waits for all work so far and reads some parts, one after another, through `staging`.
    pub(super) fn download<T: bytemuck::Pod>(&self, parts: &[Part], staging: &wgpu::Buffer) -> Result<Vec<T>> {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut size = 0;
        for part in parts {
            encoder.copy_buffer_to_buffer(part.buffer, part.offset, staging, size, part.size);
            size += part.size;
        }
        self.queue.submit([encoder.finish()]);
        let (sender, receiver) = futures::channel::oneshot::channel();
        staging.map_async(wgpu::MapMode::Read, ..size, move |result| drop(sender.send(result)));
        self.wait(None)?;
        pollster::block_on(receiver).map_err(|cause| self.failure(cause))?.map_err(|cause| self.failure(cause))?;
        let values = staging.get_mapped_range(..size).map(|bytes| bytemuck::pod_collect_to_vec(&bytes));
        staging.unmap();
        values.map_err(|cause| self.failure(cause))
    }
}
