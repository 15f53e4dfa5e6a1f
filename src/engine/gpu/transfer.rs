//! Copies arrays to and from the device, a few rows at a time.

use std::ops::Range;

use rayon::prelude::*;

use super::paging::Paging;
use super::{GpuExecutor, Part};
use crate::base::{Axis, C64, Fill, Result};
use crate::engine::ArrayId;

pub const CHUNK_BYTES: usize = 4 << 20;

/// The part of some rows of one frame that lies in one page, where it is contiguous.
struct Piece {
    page: usize,
    offset: u64,
    columns: Range<usize>,
    /// Floats from one row to the next.
    pitch: usize,
}

/// Runs of rows that fit a chunk and cross no page's end, each with its pieces.
fn runs(paging: Paging, frame: usize) -> impl Iterator<Item = (Range<usize>, Vec<Piece>)> {
    let plane = paging.shape.plane;
    let page = paging.page();
    let parts = paging.shape.kind.parts();
    let most = (CHUNK_BYTES / (8 * plane.w.max(page.w))).max(1);
    let bands = (0..plane.h).step_by(page.h).map(move |top| top..plane.h.min(top + page.h));
    let runs = bands.flat_map(move |band| band.clone().step_by(most).map(move |top| top..band.end.min(top + most)));
    runs.map(move |rows| {
        let pieces = (0..plane.w).step_by(page.w).map(|left| Piece {
            page: if paging.cut == Axis::X { left / page.w } else { rows.start / page.h },
            offset: (4 * parts * page.w) as u64 * (frame * page.h + rows.start % page.h) as u64,
            columns: left..plane.w.min(left + page.w),
            pitch: page.w * parts,
        });
        (rows.clone(), pieces.collect())
    })
}

impl GpuExecutor {
    pub(super) fn upload(&self, array: ArrayId, fill: &Fill) -> Result<()> {
        let paging = self.schedule.pagings[array.0];
        let width = paging.shape.plane.w;
        let parts = paging.shape.kind.parts();
        let mut staged = 0;
        for frame in 0..paging.shape.frames {
            for (rows, pieces) in runs(paging, frame) {
                let mut values = vec![C64::ZERO; rows.len() * width];
                self.gpu.install(|| {
                    values.par_chunks_mut(width).enumerate().for_each(|(y, row)| fill(frame, rows.start + y, row))
                });
                for piece in pieces {
                    let mut floats = vec![0.0f32; rows.len() * piece.pitch];
                    for (to, row) in floats.chunks_mut(piece.pitch).zip(values.chunks(width)) {
                        for (to, value) in to.chunks_mut(parts).zip(&row[piece.columns.clone()]) {
                            to.copy_from_slice(&[value.re as f32, value.im as f32][..parts]);
                        }
                    }
                    self.gpu.queue.write_buffer(
                        &self.buffers[&(array.into(), piece.page)],
                        piece.offset,
                        bytemuck::cast_slice(&floats),
                    );
                    staged += 4 * floats.len();
                }
                // The queue keeps a copy of what is written until it is submitted.
                if staged >= CHUNK_BYTES {
                    self.gpu.wait(self.gpu.queue.submit([]))?;
                    staged = 0;
                }
            }
        }
        self.gpu.check()
    }

    pub(super) fn download(&mut self, array: ArrayId, frame: usize, take: &mut dyn FnMut(usize, &[C64])) -> Result<()> {
        let paging = self.schedule.pagings[array.0];
        let width = paging.shape.plane.w;
        let parts = paging.shape.kind.parts();
        for (rows, pieces) in runs(paging, frame) {
            let mut values = vec![C64::ZERO; rows.len() * width];
            for piece in pieces {
                let buffer = &self.buffers[&(array.into(), piece.page)];
                let part = Part { buffer, offset: piece.offset, size: (4 * rows.len() * piece.pitch) as u64 };
                let floats = self.pace.read(&self.gpu, part, &self.staging)?;
                for (from, row) in floats.chunks(piece.pitch).zip(values.chunks_mut(width)) {
                    for (from, value) in from.chunks(parts).zip(&mut row[piece.columns.clone()]) {
                        *value = C64::new(from[0].into(), from.get(1).map_or(0.0, |&im| im.into()));
                    }
                }
            }
            rows.zip(values.chunks(width)).for_each(|(y, row)| take(y, row));
        }
        Ok(())
    }
}
