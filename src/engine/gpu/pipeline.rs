//! Binds a routine's buffers to its kernels, once, so that an iteration allocates nothing.

use super::GpuExecutor;
use super::compile::bindings;
use super::schedule::{Command, FIRST_ARRAY, PARAMS};
use crate::base::Result;

pub struct Prepared {
    pub pipeline: wgpu::ComputePipeline,
    pub bindings: wgpu::BindGroup,
}

impl GpuExecutor {
    /// `pipelines` has one for each shader.
    pub(super) fn prepare(&self, routine: usize, pipelines: &[wgpu::ComputePipeline]) -> Result<Vec<Option<Prepared>>> {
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
            let (_, shader) = &self.schedule.shaders[dispatch.shader];
            let pipeline = pipelines[dispatch.shader].clone();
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
