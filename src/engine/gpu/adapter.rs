//! Finding and opening a GPU.

use std::sync::{Arc, Mutex, OnceLock};

use crate::base::{Error, Result};
use crate::engine::cpu::Cpu;

/// What scheduling has to keep to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub invocations: usize,
    pub workgroup_bytes: usize,
    pub storage_buffers: usize,
    /// The bytes in one binding of an array.
    pub binding: u64,
    /// Workgroups along one dimension of a dispatch.
    pub groups: usize,
}

impl Limits {
    /// What WebGPU promises of every adapter.
    pub const DEFAULT: Self =
        Self { invocations: 256, workgroup_bytes: 16 << 10, storage_buffers: 8, binding: 128 << 20, groups: 65535 };

    fn of(limits: &wgpu::Limits) -> Self {
        Self {
            invocations: limits.max_compute_invocations_per_workgroup.min(limits.max_compute_workgroup_size_x) as usize,
            workgroup_bytes: limits.max_compute_workgroup_storage_size as usize,
            storage_buffers: limits.max_storage_buffers_per_shader_stage.min(24) as usize,
            // Drivers place smaller buffers more easily, and an index must fit 32 bits.
            binding: limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 30),
            groups: limits.max_compute_workgroups_per_dimension.min(65535) as usize,
        }
    }
}

/// An adapter that is not yet open.
pub struct Adapter {
    inner: wgpu::Adapter,
    pub name: String,
    pub api: String,
    pub driver: String,
    pub software: bool,
    pub limits: Limits,
}

/// Every adapter that runs compute shaders: discrete GPUs first, software last.
pub fn adapters() -> Vec<Adapter> {
    static INSTANCE: OnceLock<wgpu::Instance> = OnceLock::new();
    let instance = INSTANCE.get_or_init(|| {
        let descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        wgpu::Instance::new(wgpu::InstanceDescriptor { flags: wgpu::InstanceFlags::empty(), ..descriptor }.with_env())
    });
    let mut found = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    found.retain(|adapter| adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS));
    found.sort_by_key(|adapter| match adapter.get_info().device_type {
        wgpu::DeviceType::DiscreteGpu => 0,
        wgpu::DeviceType::IntegratedGpu => 1,
        wgpu::DeviceType::VirtualGpu | wgpu::DeviceType::Other => 2,
        wgpu::DeviceType::Cpu => 3,
    });
    let describe = |inner: wgpu::Adapter| {
        let info = inner.get_info();
        Adapter {
            api: info.backend.to_string(),
            driver: format!("{} {}", info.driver, info.driver_info).trim().into(),
            software: info.device_type == wgpu::DeviceType::Cpu,
            limits: Limits::of(&inner.limits()),
            name: info.name,
            inner,
        }
    };
    found.into_iter().map(describe).collect()
}

/// An open device.
#[derive(Clone)]
pub struct Gpu {
    pub name: String,
    pub software: bool,
    /// May be set below the adapter's own.
    pub limits: Limits,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// The threads that make the arrays for it.
    pub host: Option<Cpu>,
    /// The first error that the driver reported.
    fault: Arc<Mutex<Option<String>>>,
}

impl Adapter {
    pub fn open(&self) -> Result<Gpu> {
        let descriptor = wgpu::DeviceDescriptor {
            required_features: self.inner.features() & wgpu::Features::TIMESTAMP_QUERY,
            required_limits: self.inner.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(self.inner.request_device(&descriptor))
            .map_err(|cause| Error::device(format!("cannot open {}: {cause}; try --device cpu", self.name)))?;
        let fault = Arc::new(Mutex::new(None));
        let report = {
            let fault = fault.clone();
            move |message: String| drop(fault.lock().map(|mut fault| fault.get_or_insert(message).len()))
        };
        let lost = report.clone();
        device.set_device_lost_callback(move |_, message| lost(format!("the device was lost ({message})")));
        device.on_uncaptured_error(Arc::new(move |error| match error {
            wgpu::Error::OutOfMemory { .. } => report("it ran out of memory".into()),
            error => report(error.to_string()),
        }));
        let name = format!("{}, {}{}", self.name, self.api, if self.software { ", software" } else { "" });
        Ok(Gpu { name, software: self.software, limits: self.limits, device, queue, host: None, fault })
    }
}

impl Gpu {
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
        match self.fault.lock().ok().and_then(|fault| fault.clone()) {
            Some(fault) => Err(self.failure(fault)),
            None => Ok(()),
        }
    }

    /// Waits for a submission, or for all of them.
    pub(super) fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) -> Result<()> {
        self.check()?;
        self.device
            .poll(wgpu::PollType::Wait { submission_index, timeout: None })
            .map_err(|cause| self.failure(cause))?;
        self.check()
    }

    pub(super) fn buffer(&self, size: u64, usage: wgpu::BufferUsages) -> wgpu::Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
    }

    /// Waits for all work so far and reads part of a buffer, through `staging`.
    pub(super) fn download<T: bytemuck::Pod>(
        &self,
        from: &wgpu::Buffer,
        offset: u64,
        staging: &wgpu::Buffer,
        count: usize,
    ) -> Result<Vec<T>> {
        let size = (count * size_of::<T>()) as u64;
        let mut encoder = self.device.create_command_encoder(&Default::default());
        encoder.copy_buffer_to_buffer(from, offset, staging, 0, size);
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
