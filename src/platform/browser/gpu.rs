//! WebGPU answers only through the browser's event loop. JavaScript Promise Integration (JSPI) suspends the engine's
//! whole stack meanwhile, so the solver waits here as it does anywhere else.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures::channel::oneshot;

// These bypass wasm-bindgen, whose JavaScript frames could not be suspended.
// SAFETY: `assets/web/worker.js` gives both, with no arguments and no result. Only wgpu's callbacks run during a
// suspension, and each returns before the engine is resumed, so the stack in linear memory is left as it was.
#[link(wasm_import_module = "phasecube-waiting")]
unsafe extern "C" {
    /// Until `resume` has been called.
    safe fn suspend();
    safe fn resume();
}

struct Resume;

impl Wake for Resume {
    fn wake(self: Arc<Self>) {
        resume();
    }
}

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let (mut future, waker) = (pin!(future), Waker::from(Arc::new(Resume)));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(outcome) => return outcome,
            Poll::Pending => suspend(),
        }
    }
}

/// A browser offers one, and by default the one that saves the battery.
pub fn adapters(instance: &wgpu::Instance) -> Vec<wgpu::Adapter> {
    let wanted =
        wgpu::RequestAdapterOptions { power_preference: wgpu::PowerPreference::HighPerformance, ..Default::default() };
    block_on(instance.request_adapter(&wanted)).into_iter().collect()
}

pub struct Submission(oneshot::Receiver<()>);

fn all_so_far(queue: &wgpu::Queue) -> Submission {
    let (sender, receiver) = oneshot::channel();
    queue.on_submitted_work_done(move || {
        let _ = sender.send(());
    });
    Submission(receiver)
}

pub fn submit(queue: &wgpu::Queue, commands: wgpu::CommandBuffer) -> Option<Submission> {
    queue.submit([commands]);
    Some(all_so_far(queue))
}

/// For a submission, or for all of them. The browser itself ends a wait that takes too long, by losing the device.
pub fn wait(
    _: &wgpu::Device,
    queue: &wgpu::Queue,
    submission: Option<Submission>,
    _: Duration,
) -> Result<(), wgpu::PollError> {
    let _ = block_on(submission.unwrap_or_else(|| all_so_far(queue)).0);
    Ok(())
}
