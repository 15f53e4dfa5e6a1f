//! Keeps submissions short, and notices any that the driver drops.

use std::collections::VecDeque;

use wgpu::BufferUsages as Usage;

use super::transfer::CHUNK_BYTES;
use super::{Gpu, Part};
use crate::base::Result;
use crate::platform::Instant;
use crate::platform::gpu::Submission;

/// The host runs this many submissions ahead of the device.
const AHEAD: usize = 3;

/// What a submission should take. A display's watchdog resets the device after about two seconds.
const SECONDS: f64 = 0.1;

/// The [effort](super::schedule::Dispatch::effort) that a submission may take: at least, at first, and at most.
const BUDGET: [u64; 3] = [1 << 16, 32 << 20, 8 << 30];

/// The places that the token passes through.
const RING: u64 = 1021;
const TOKEN: u32 = 0x5048_4153;
const TOKEN_BYTES: u64 = 4;

/// The next budget, after a submission of this `effort` took at most `seconds`.
fn adjusted(budget: u64, effort: u64, seconds: f64) -> u64 {
    let affordable = (effort as f64 * SECONDS / seconds.max(1e-9)) as u64;
    // A short submission's time is mostly overhead, so it never lowers the budget.
    if seconds > SECONDS { affordable.min(budget) } else { affordable.clamp(budget, 2 * budget) }
        .clamp(BUDGET[0], BUDGET[2])
}

pub struct Pace {
    pub budget: u64,
    in_flight: VecDeque<(Submission, u64, Instant)>,
    /// When the last submission was seen to be done.
    done: Instant,
    /// Every submission ends by moving a token on by one place, from one of these buffers to the other. If any is
    /// dropped, the token is never seen again.
    ring: [wgpu::Buffer; 2],
    count: u64,
    /// What is read passes through here.
    staging: Option<wgpu::Buffer>,
    /// For tests: drops the next submission as a failing driver would.
    #[cfg(test)]
    pub drop_next: bool,
}

impl Pace {
    pub fn new(gpu: &Gpu) -> Self {
        let ring = [(); 2].map(|()| gpu.buffer(4 * RING, Usage::COPY_SRC | Usage::COPY_DST));
        gpu.queue.write_buffer(&ring[0], 0, &TOKEN.to_ne_bytes());
        Self {
            budget: BUDGET[1],
            in_flight: VecDeque::new(),
            done: Instant::now(),
            ring,
            count: 0,
            staging: None,
            #[cfg(test)]
            drop_next: false,
        }
    }

    fn place(&self, count: u64) -> (&wgpu::Buffer, u64) {
        (&self.ring[count as usize % 2], 4 * (count % RING))
    }

    pub fn submit(&mut self, gpu: &Gpu, mut encoder: wgpu::CommandEncoder, effort: u64) -> Result<()> {
        let (from, here) = self.place(self.count);
        let (to, next) = self.place(self.count + 1);
        encoder.copy_buffer_to_buffer(from, here, to, next, 4);
        encoder.clear_buffer(from, here, Some(4));
        self.count += 1;
        #[cfg(test)]
        if std::mem::take(&mut self.drop_next) {
            return Ok(());
        }
        self.in_flight.extend(gpu.submit(encoder).map(|index| (index, effort, Instant::now())));
        if let Some((index, effort, submitted)) =
            (self.in_flight.len() > AHEAD).then(|| self.in_flight.pop_front()).flatten()
        {
            gpu.wait(Some(index))?;
            self.budget = adjusted(self.budget, effort, submitted.max(self.done).elapsed().as_secs_f64());
            self.done = Instant::now();
        }
        gpu.check()
    }

    /// Waits for all work, and hands some floats to `take`. It fails unless every submission ran.
    pub fn read<T>(&mut self, gpu: &Gpu, part: Part, take: impl FnOnce(&[f32]) -> T) -> Result<T> {
        let staging = gpu.at_least(
            &mut self.staging,
            CHUNK_BYTES.max(part.size) + TOKEN_BYTES,
            Usage::MAP_READ | Usage::COPY_DST,
        );
        let (buffer, offset) = self.place(self.count);
        let check = |bytes: &[u8]| {
            let (floats, token) = bytes.split_at(part.size as usize);
            (token == TOKEN.to_ne_bytes()).then(|| take(bytemuck::cast_slice(floats)))
        };
        let taken = gpu.download(&[part, Part { buffer, offset, size: TOKEN_BYTES }], &staging, check)?;
        self.in_flight.clear();
        taken.ok_or_else(|| gpu.failure("its driver dropped some work without an error"))
    }
}

#[test]
fn the_budget_settles_at_a_tenth_of_a_second() {
    for bytes_per_second in [2e7, 3e9, 5e10] {
        let settled =
            (0..20).fold(BUDGET[1], |budget, _| adjusted(budget, budget, 1e-4 + budget as f64 / bytes_per_second));
        assert!((settled as f64 / bytes_per_second / SECONDS - 1.0).abs() < 0.01, "{bytes_per_second}: {settled}");
    }
}
