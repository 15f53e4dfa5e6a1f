//! Waiting for a GPU, which blocks the thread.

use std::time::Duration;

pub use pollster::block_on;
pub use wgpu::SubmissionIndex as Submission;

pub fn adapters(instance: &wgpu::Instance) -> Vec<wgpu::Adapter> {
    block_on(instance.enumerate_adapters(wgpu::Backends::all()))
}

/// None if the queue did not take it.
pub fn submit(queue: &wgpu::Queue, commands: wgpu::CommandBuffer) -> Option<Submission> {
    queue.submit([commands])
}

/// For a submission, or for all of them.
pub fn wait(
    device: &wgpu::Device,
    _: &wgpu::Queue,
    submission_index: Option<Submission>,
    patience: Duration,
) -> Result<(), wgpu::PollError> {
    device.poll(wgpu::PollType::Wait { submission_index, timeout: Some(patience) }).map(drop)
}
