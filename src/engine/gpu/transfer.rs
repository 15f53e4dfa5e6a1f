//! Copies arrays to and from the device, a few rows at a time.

use std::ops::Range;

use rayon::prelude::*;

use super::paging::Paging;
use super::{GpuExecutor, Part};
use crate::base::{Axis, C64, Fill, Kind, Result, Shape, narrow, widen};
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

fn pack(values: &[C64], kind: Kind, floats: &mut [f32]) {
    match kind {
        Kind::Real => floats.iter_mut().zip(values).for_each(|(to, value)| *to = value.re as f32),
        Kind::Complex => bytemuck::cast_slice_mut(floats).iter_mut().zip(values).for_each(|(to, &z)| *to = narrow(z)),
    }
}

fn unpack(floats: &[f32], kind: Kind, values: &mut [C64]) {
    match kind {
        Kind::Real => values.iter_mut().zip(floats).for_each(|(to, &value)| *to = f64::from(value).into()),
        Kind::Complex => values.iter_mut().zip(bytemuck::cast_slice(floats)).for_each(|(to, &z)| *to = widen(z)),
    }
}

impl GpuExecutor {
    pub(super) fn upload(&self, array: ArrayId, fill: &Fill) -> Result<()> {
        let paging = self.schedule.pagings[array.0];
        let Shape { frames, plane, kind } = paging.shape;
        let mut floats = Vec::new();
        let mut staged = 0;
        for frame in 0..frames {
            for (rows, pieces) in runs(paging, frame) {
                for piece in pieces {
                    floats.clear();
                    floats.resize(rows.len() * piece.pitch, 0.0);
                    let write = |row: &mut Vec<C64>, (y, to): (usize, &mut [f32])| {
                        row.fill(C64::ZERO);
                        fill(frame, rows.start + y, row);
                        pack(&row[piece.columns.clone()], kind, to);
                    };
                    let lines = floats.par_chunks_mut(piece.pitch).enumerate();
                    self.gpu.install(|| lines.for_each_init(|| vec![C64::ZERO; plane.w], write));
                    let buffer = &self.buffers[&(array.into(), piece.page)];
                    self.gpu.queue.write_buffer(buffer, piece.offset, bytemuck::cast_slice(&floats));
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
        let mut row = vec![C64::ZERO; paging.shape.plane.w];
        for (rows, pieces) in runs(paging, frame) {
            let read = |piece: &Piece| {
                let buffer = &self.buffers[&(array.into(), piece.page)];
                let part = Part { buffer, offset: piece.offset, size: (4 * rows.len() * piece.pitch) as u64 };
                self.pace.read(&self.gpu, part, &self.staging)
            };
            let floats = pieces.iter().map(read).collect::<Result<Vec<_>>>()?;
            for (index, y) in rows.enumerate() {
                for (piece, floats) in pieces.iter().zip(&floats) {
                    unpack(&floats[index * piece.pitch..], paging.shape.kind, &mut row[piece.columns.clone()]);
                }
                take(y, &row);
            }
        }
        Ok(())
    }
}
