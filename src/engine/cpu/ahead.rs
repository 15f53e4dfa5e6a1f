//! Fetches what a task will need next while it computes.
//!
//! Loading a strip or a table is bound by memory and transforming it by arithmetic. The processor does not overlap the
//! two by itself, so the arithmetic loops each ask for a few cache lines as they go.

use super::lanes::{Lanes, V};

const LINE: usize = 64;

/// `count` runs of `bytes`, `stride` apart. These are addresses only: nothing is ever read through them.
#[derive(Clone, Copy, Default)]
pub struct Runs {
    pub start: usize,
    pub bytes: usize,
    pub stride: usize,
    pub count: usize,
}

impl Runs {
    pub fn of<T>(values: &[T]) -> Self {
        Self { start: values.as_ptr().addr(), bytes: size_of_val(values), stride: 0, count: 1 }
    }

    /// What lies just after each run.
    pub fn following(self) -> Self {
        Self { start: self.start + self.bytes, ..self }
    }
}

#[derive(Default)]
pub struct Ahead {
    pub cursor: Cursor,
    queue: [Runs; 8],
    next: usize,
    queued: usize,
}

/// What is left of the current run. Loops keep a copy in registers.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    at: usize,
    end: usize,
}

impl Ahead {
    /// More than the queue holds is dropped.
    pub fn push(&mut self, runs: Runs) {
        if let Some(free) = self.queue.get_mut(self.queued).filter(|_| runs.count > 0) {
            *free = runs;
            self.queued += 1;
        }
    }

    /// Asks for about as many bytes as `vectors` take.
    #[inline(always)]
    pub fn fetch<S: Lanes>(&mut self, simd: S, cursor: &mut Cursor, vectors: usize) {
        if !S::PREFETCHES {
            return;
        }
        if cursor.at >= cursor.end {
            if self.next == self.queued {
                return;
            }
            let runs = &mut self.queue[self.next & 7];
            *cursor = Cursor { at: runs.start, end: runs.start + runs.bytes };
            (runs.start, runs.count) = (runs.start + runs.stride, runs.count - 1);
            self.next += usize::from(runs.count == 0);
        }
        for _ in 0..(vectors * size_of::<V<S>>()).div_ceil(LINE) {
            simd.prefetch(cursor.at);
            cursor.at += LINE;
        }
    }
}
