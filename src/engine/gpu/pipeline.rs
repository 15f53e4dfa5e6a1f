//! Binds a routine's buffers to its kernels, once, so that an iteration allocates nothing.

use super::GpuExecutor;
use super::compile::bindings;
use super::schedule::{Command, FIRST_ARRAY, PARAMS};

pub struct Prepared {
    pub pipeline: wgpu::ComputePipeline,
    pub bindings: wgpu::BindGroup,
}

/// The bytes of one dispatch's parameters.
pub const PARAMS_BYTES: u64 = 4 * PARAMS as u64;

impl GpuExecutor {
    /// Binds every routine, and returns the parameters of all their commands, one after another.
    pub(super) fn prepare(&mut self, params: &wgpu::Buffer, tables: &wgpu::Buffer) -> Vec<u32> {
        let mut words = Vec::new();
        let mut prepare = |command: &Command| {
            let Command::Dispatch(dispatch) = command else { return None };
            let own = wgpu::BufferBinding {
                buffer: params,
                offset: 4 * words.len() as u64,
                size: wgpu::BufferSize::new(PARAMS_BYTES),
            };
            words.extend(&dispatch.params);
            words.resize(words.len().next_multiple_of(PARAMS), 0);
            let (_, shader) = &self.schedule.shaders[dispatch.shader];
            let pipeline = self.pipelines[dispatch.shader].clone();
            let entries = bindings(shader).map(|(binding, _)| wgpu::BindGroupEntry {
                binding: binding as u32,
                resource: match binding {
                    0 => wgpu::BindingResource::Buffer(own.clone()),
                    1 => self.inputs().as_entire_binding(),
                    2 => tables.as_entire_binding(),
                    3 => self.sums_buffer().as_entire_binding(),
                    _ => self.buffers[&dispatch.pages[binding - FIRST_ARRAY]].as_entire_binding(),
                },
            });
            let layout = &pipeline.get_bind_group_layout(0);
            let entries = &entries.collect::<Vec<_>>();
            let bindings =
                self.gpu.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries });
            Some(Prepared { pipeline, bindings })
        };
        let routines = self.schedule.routines.iter();
        self.prepared = routines.map(|commands| commands.iter().map(&mut prepare).collect()).collect();
        words
    }
}
