//! Compiles kernels side by side, and keeps them: in memory for the next program, and on disk for the next run.

use std::collections::HashMap;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use rayon::prelude::*;
use wgpu::BufferBindingType as Type;

use super::Gpu;
use super::cache::DiskCache;
use super::schedule::Shader;
use crate::base::Result;
use crate::platform::{Instant, threads};

/// Beyond this many kernels, those of earlier programs are let go.
const KEPT: usize = 400;

/// Compiling that takes longer is announced.
const BRIEF: Duration = Duration::from_secs(1);

pub struct Compiler {
    compiled: Mutex<HashMap<Shader, wgpu::ComputePipeline>>,
    disk: Option<DiskCache>,
}

/// Each binding's number and type.
pub fn bindings(shader: &Shader) -> impl Iterator<Item = (usize, Type)> {
    let storage = |written: bool| Type::Storage { read_only: !written };
    let fixed = [
        Some(Type::Uniform),
        Some(Type::Uniform),
        shader.tables.then(|| storage(false)),
        shader.sums.then(|| storage(true)),
    ];
    let all = fixed.into_iter().chain(shader.pages.iter().map(move |&written| Some(storage(written))));
    all.enumerate().filter_map(|(binding, kind)| Some((binding, kind?)))
}

impl Compiler {
    pub fn new(device: &wgpu::Device) -> Self {
        Self { compiled: Mutex::default(), disk: DiskCache::open(device) }
    }

    fn compile(&self, device: &wgpu::Device, label: &str, shader: &Shader) -> wgpu::ComputePipeline {
        let entries = bindings(shader).map(|(binding, ty)| wgpu::BindGroupLayoutEntry {
            binding: binding as u32,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        });
        let label = Some(label);
        let group = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label,
            entries: &entries.collect::<Vec<_>>(),
        });
        let layout = wgpu::PipelineLayoutDescriptor { label, bind_group_layouts: &[Some(&group)], immediate_size: 0 };
        let source = wgpu::ShaderSource::Wgsl(shader.source.as_str().into());
        device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&device.create_pipeline_layout(&layout)),
            module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
            entry_point: Some("main"),
            // No kernel uses workgroup memory that it has not written.
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &[],
                zero_initialize_workgroup_memory: false,
            },
            cache: self.disk.as_ref().map(DiskCache::pipelines),
        })
    }
}

impl Gpu {
    /// A pipeline for each labelled shader.
    pub fn pipelines(&self, shaders: &[(String, Shader)]) -> Result<Vec<wgpu::ComputePipeline>> {
        let compiled = || self.compiler.compiled.lock().unwrap_or_else(PoisonError::into_inner);
        let known: Vec<_> = shaders.iter().map(|(_, shader)| compiled().get(shader).cloned()).collect();
        let missing = known.iter().filter(|known| known.is_none()).count();
        // A graphics debugger sees the kernels in the same order in every run.
        let is_debugged = wgpu::InstanceFlags::empty().with_env().contains(wgpu::InstanceFlags::DEBUG);
        let together = if is_debugged { shaders.len().max(1) } else { 1 };
        let pipeline = |(known, (label, shader)): (Option<_>, &(String, Shader))| {
            known.unwrap_or_else(|| self.compiler.compile(&self.device, label, shader))
        };
        let all = |known: Vec<_>| known.into_par_iter().zip(shaders).with_min_len(together).with_max_len(together);
        let clock = Instant::now();
        let pipelines: Vec<_> = match missing {
            0 => shaders.iter().zip(known).map(|(shader, known)| pipeline((known, shader))).collect(),
            _ => self.announced(missing, || self.install(|| all(known).map(pipeline).collect())),
        };
        self.check()?;

        let mut compiled = compiled();
        // Another thread may have compiled the same kernel meanwhile, and has then counted it.
        let new = shaders.iter().filter(|(_, shader)| !compiled.contains_key(shader)).count();
        let mut counts = self.counts();
        counts.kernels_compiled += new as u64;
        counts.cache_hits += (shaders.len() - new) as u64;
        counts.compiling += clock.elapsed().as_secs_f64();
        drop(counts);
        if compiled.len() + missing > KEPT {
            compiled.clear();
        }
        compiled.extend(shaders.iter().map(|(_, shader)| shader.clone()).zip(pipelines.iter().cloned()));
        if let Some(disk) = self.compiler.disk.as_ref().filter(|_| missing > 0) {
            disk.save();
        }
        Ok(pipelines)
    }

    fn announced<T>(&self, kernels: usize, compile: impl FnOnce() -> T) -> T {
        let Some(notify) = self.notify else { return compile() };
        threads::scope(|scope| {
            // Dropping it ends the wait.
            let (_is_compiling, done) = channel::<()>();
            scope.spawn(move || {
                if done.recv_timeout(BRIEF) == Err(RecvTimeoutError::Timeout) {
                    notify(&format!("Compiling {kernels} kernels for the GPU"));
                }
            });
            compile()
        })
    }
}
