//! Compiles a routine's shaders and binds its buffers, once, so that an iteration allocates nothing.

use wgpu::BufferBindingType as Type;

use super::GpuExecutor;
use super::adapter::Gpu;
use super::schedule::{Command, FIRST_ARRAY, PARAMS, Shader};
use crate::base::Result;

pub struct Prepared {
    pub pipeline: wgpu::ComputePipeline,
    pub bindings: wgpu::BindGroup,
}

/// Each binding's number and type.
fn bindings(shader: &Shader) -> impl Iterator<Item = (usize, Type)> {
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

fn compile(gpu: &Gpu, shader: &Shader, label: &str) -> wgpu::ComputePipeline {
    let entries = bindings(shader).map(|(binding, ty)| wgpu::BindGroupLayoutEntry {
        binding: binding as u32,
        visibility: wgpu::ShaderStages::COMPUTE,
        ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
        count: None,
    });
    let device = &gpu.device;
    let label = Some(label);
    let group = device
        .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries.collect::<Vec<_>>() });
    let layout = wgpu::PipelineLayoutDescriptor { label, bind_group_layouts: &[Some(&group)], immediate_size: 0 };
    let source = wgpu::ShaderSource::Wgsl(shader.source.as_str().into());
    device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label,
        layout: Some(&device.create_pipeline_layout(&layout)),
        module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
        entry_point: Some("main"),
        // No kernel reads workgroup memory that it has not written.
        compilation_options: wgpu::PipelineCompilationOptions {
            constants: &[],
            zero_initialize_workgroup_memory: false,
        },
        cache: None,
    })
}

impl GpuExecutor {
    pub(super) fn prepare(&mut self, routine: usize) -> Result<Vec<Option<Prepared>>> {
        let gpu = &self.gpu;
        let commands = &self.schedule.routines[routine];
        let mut words = vec![0; PARAMS * commands.len().max(1)];
        let params = gpu.buffer(4 * words.len() as u64, wgpu::BufferUsages::UNIFORM | wgpu::BufferUsages::COPY_DST);
        let mut prepared = Vec::new();
        for (index, command) in commands.iter().enumerate() {
            let Command::Dispatch(dispatch) = command else {
                prepared.push(None);
                continue;
            };
            words[index * PARAMS..][..dispatch.params.len()].copy_from_slice(&dispatch.params);
            let shader = &self.schedule.shaders[dispatch.shader];
            let pipeline =
                self.pipelines[dispatch.shader].get_or_insert_with(|| compile(gpu, shader, &dispatch.label)).clone();
            gpu.check()?;
            let own = wgpu::BufferBinding {
                buffer: &params,
                offset: (4 * PARAMS * index) as u64,
                size: wgpu::BufferSize::new(4 * PARAMS as u64),
            };
            let entries = bindings(shader).map(|(binding, _)| wgpu::BindGroupEntry {
                binding: binding as u32,
                resource: match binding {
                    0 => wgpu::BindingResource::Buffer(own.clone()),
                    1 => self.inputs.as_entire_binding(),
                    2 => self.tables.as_entire_binding(),
                    3 => self.sums.as_entire_binding(),
                    _ => self.buffers[&dispatch.pages[binding - FIRST_ARRAY]].as_entire_binding(),
                },
            });
            let layout = &pipeline.get_bind_group_layout(0);
            let entries = &entries.collect::<Vec<_>>();
            let bindings = gpu.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries });
            prepared.push(Some(Prepared { pipeline, bindings }));
        }
        gpu.queue.write_buffer(&params, 0, bytemuck::cast_slice(&words));
        gpu.check()?;
        Ok(prepared)
    }
}
