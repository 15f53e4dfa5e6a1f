//! Times each command of a routine by itself.

use wgpu::BufferUsages as Usage;

use super::schedule::Command;
use super::{GpuExecutor, Part};
use crate::base::Result;
use crate::engine::RoutineId;
use crate::platform::Instant;

/// The commands of a routine that have one label.
pub struct KernelTime {
    pub label: String,
    pub seconds: f64,
    pub bytes: u64,
}

impl GpuExecutor {
    /// Whether [`GpuExecutor::profile`] reads the device's own clock. The host's also counts submitting and waiting.
    pub fn has_timestamps(&self) -> bool {
        self.gpu.device.features().contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    /// The least time of each command over `repeats` runs.
    pub fn profile(&mut self, routine: RoutineId, inputs: &[f64], repeats: usize) -> Result<Vec<KernelTime>> {
        let gpu = self.gpu.clone();
        let descriptor = wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 2 };
        let queries = self.has_timestamps().then(|| gpu.device.create_query_set(&descriptor));
        let resolved = gpu.buffer(16, Usage::QUERY_RESOLVE | Usage::COPY_SRC);
        let mut least = vec![f64::INFINITY; self.schedule.routines[routine.0].len()];
        self.send_inputs(inputs);
        for index in (0..repeats).flat_map(|_| 0..least.len()).collect::<Vec<_>>() {
            let queries =
                queries.as_ref().filter(|_| matches!(self.schedule.routines[routine.0][index], Command::Dispatch(_)));
            let writes = queries.map(|query_set| wgpu::ComputePassTimestampWrites {
                query_set,
                beginning_of_pass_write_index: Some(0),
                end_of_pass_write_index: Some(1),
            });
            let mut encoder = gpu.device.create_command_encoder(&Default::default());
            self.encode(&mut encoder, routine, index..index + 1, writes);
            queries.iter().for_each(|queries| encoder.resolve_query_set(queries, 0..2, &resolved, 0));
            let clock = Instant::now();
            gpu.wait(gpu.submit(encoder))?;
            let mut seconds = clock.elapsed().as_secs_f64();
            if queries.is_some() {
                let part = Part { buffer: &resolved, offset: 0, size: 16 };
                let ticks: Vec<u64> = self.pace.read(&gpu, part, bytemuck::pod_collect_to_vec)?;
                // Some drivers now and then leave a timestamp out.
                if ticks[1] > ticks[0] {
                    seconds =
                        seconds.min((ticks[1] - ticks[0]) as f64 * f64::from(gpu.queue.get_timestamp_period()) * 1e-9);
                }
            }
            least[index] = least[index].min(seconds);
        }

        let mut kernels: Vec<KernelTime> = Vec::new();
        for (command, seconds) in self.schedule.routines[routine.0].iter().zip(least) {
            let label = if let Command::Dispatch(dispatch) = command { &dispatch.label } else { "copy" };
            match kernels.iter_mut().find(|kernel| kernel.label == label) {
                Some(kernel) => {
                    (kernel.seconds, kernel.bytes) = (kernel.seconds + seconds, kernel.bytes + command.bytes())
                }
                None => kernels.push(KernelTime { label: label.into(), seconds, bytes: command.bytes() }),
            }
        }
        Ok(kernels)
    }
}
