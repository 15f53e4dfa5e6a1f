//! Finding and opening a GPU.

use std::sync::OnceLock;

use super::{Gpu, Tuning};
use crate::base::{Error, Result};
use crate::platform;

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
    /// The most [effort](super::schedule::Dispatch::effort) in one dispatch.
    pub effort: u64,
    pub tuning: Tuning,
}

impl Limits {
    /// What WebGPU promises of every adapter.
    pub const DEFAULT: Self = Self {
        invocations: 256,
        workgroup_bytes: 16 << 10,
        storage_buffers: 8,
        binding: 128 << 20,
        groups: 65535,
        // A tenth of a second on the slowest laptops.
        effort: 1 << 30,
        tuning: Tuning::NONE,
    };

    fn of(limits: &wgpu::Limits) -> Self {
        Self {
            invocations: limits.max_compute_invocations_per_workgroup.min(limits.max_compute_workgroup_size_x) as usize,
            workgroup_bytes: limits.max_compute_workgroup_storage_size as usize,
            storage_buffers: limits.max_storage_buffers_per_shader_stage.min(24) as usize,
            // Drivers place smaller buffers more easily, and an index must fit 32 bits.
            binding: limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 30),
            groups: limits.max_compute_workgroups_per_dimension.min(65535) as usize,
            ..Self::DEFAULT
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
        // On DirectX, wgpu takes DXC if `dxcompiler.dll` is beside the program or on the PATH, and otherwise FXC.
        let descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        wgpu::Instance::new(wgpu::InstanceDescriptor { flags: wgpu::InstanceFlags::empty(), ..descriptor }.with_env())
    });
    let mut found = platform::gpu::adapters(instance);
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
            // Browsers keep it to themselves.
            name: if info.name.is_empty() { "unnamed GPU".into() } else { info.name },
            inner,
        }
    };
    found.into_iter().map(describe).collect()
}

impl Adapter {
    /// What `--device` is matched against.
    pub fn label(&self) -> String {
        format!("{} ({})", self.name, self.api)
    }

    pub fn open(&self) -> Result<Gpu> {
        let tuning = Tuning::from_environment()?;
        let descriptor = wgpu::DeviceDescriptor {
            required_features: self.inner.features()
                & (wgpu::Features::TIMESTAMP_QUERY | wgpu::Features::PIPELINE_CACHE),
            required_limits: self.inner.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = platform::gpu::block_on(self.inner.request_device(&descriptor))
            .map_err(|cause| Error::device(format!("cannot open {}: {cause}; try --device cpu", self.name)))?;
        let mut gpu = Gpu::new(self, device, queue);
        gpu.limits.tuning = tuning;
        Ok(gpu)
    }
}
