//! Copies arrays to and from the device, a few rows at a time.

use std::ops::Range;

use rayon::prelude::*;
use wgpu::BufferUsages as Usage;

use super::compile::bindings;
use super::device::STORAGE;
use super::paging::Paging;
use super::schedule::{FIRST_ARRAY, Shader};
use super::shader::wgsl;
use super::{Gpu, GpuExecutor, Part};
use crate::base::{Axis, C64, Fill, Kind, Rect, Result, widen};
use crate::engine::ArrayId;
use crate::engine::host::pack;

pub const CHUNK_BYTES: u64 = 4 << 20;

/// Less than this goes through the queue's own staging memory, with no wait.
const FEW_BYTES: u64 = 64 << 10;

/// The buffers that transfers pass through. Each is made when it is first needed, and then stays.
#[derive(Default)]
pub struct Passage {
    up: Option<wgpu::Buffer>,
    window: Option<wgpu::Buffer>,
    dense: Option<wgpu::Buffer>,
    crop: Option<wgpu::ComputePipeline>,
}

/// Some of an array's contents as they lie on the device.
pub struct Chunk {
    page: usize,
    offset: u64,
    floats: Vec<f32>,
}

pub fn crop_shader() -> (String, Shader) {
    ("crop".into(), Shader { source: wgsl!("crop"), tables: false, sums: false, pages: vec![false, true] })
}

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
    let most = (CHUNK_BYTES as usize / (8 * plane.w.max(page.w))).max(1);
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

/// An array's contents, which are made as they are asked for.
pub fn chunks(gpu: &Gpu, paging: Paging, fill: &Fill) -> impl Iterator<Item = Chunk> {
    let chunk = move |frame: usize, rows: Range<usize>, piece: Piece| {
        let mut floats = vec![0.0; rows.len() * piece.pitch];
        let write = |row: &mut Vec<C64>, (y, to): (usize, &mut [f32])| {
            row.fill(C64::ZERO);
            fill(frame, rows.start + y, row);
            pack(&row[piece.columns.clone()], paging.shape.kind, to);
        };
        let lines = floats.par_chunks_mut(piece.pitch).enumerate();
        gpu.install(|| lines.for_each_init(|| vec![C64::ZERO; paging.shape.plane.w], write));
        Chunk { page: piece.page, offset: piece.offset, floats }
    };
    let runs = (0..paging.shape.frames).flat_map(move |frame| runs(paging, frame).map(move |run| (frame, run)));
    runs.flat_map(move |(frame, (rows, pieces))| pieces.into_iter().map(move |piece| chunk(frame, rows.clone(), piece)))
}

fn unpack(floats: &[f32], kind: Kind, values: &mut [C64]) {
    match kind {
        Kind::Real => values.iter_mut().zip(floats).for_each(|(to, &value)| *to = f64::from(value).into()),
        Kind::Complex => values.iter_mut().zip(bytemuck::cast_slice(floats)).for_each(|(to, &z)| *to = widen(z)),
    }
}

impl GpuExecutor {
    pub(super) fn send(&mut self, to: &wgpu::Buffer, offset: u64, bytes: &[u8]) -> Result<()> {
        let gpu = &*self.gpu;
        gpu.counts().bytes_up += bytes.len() as u64;
        if (bytes.len() as u64) < FEW_BYTES {
            gpu.queue.write_buffer(to, offset, bytes);
            return gpu.check();
        }
        let up = gpu.at_least(&mut self.passage.up, CHUNK_BYTES, Usage::MAP_WRITE | Usage::COPY_SRC);
        for (offset, bytes) in (offset..).step_by(CHUNK_BYTES as usize).zip(bytes.chunks(CHUNK_BYTES as usize)) {
            let size = bytes.len() as u64;
            gpu.map(&up, wgpu::MapMode::Write, size)?;
            up.get_mapped_range_mut(..size).map_err(|cause| gpu.failure(cause))?.copy_from_slice(bytes);
            up.unmap();
            let mut encoder = gpu.device.create_command_encoder(&Default::default());
            encoder.copy_buffer_to_buffer(&up, 0, to, offset, size);
            self.pace.submit(gpu, encoder, 2 * size)?;
        }
        Ok(())
    }

    pub(super) fn upload(&mut self, array: ArrayId, chunks: impl IntoIterator<Item = Chunk>) -> Result<()> {
        for Chunk { page, offset, floats } in chunks {
            let buffer = self.buffers[&(array.into(), page)].clone();
            self.send(&buffer, offset, bytemuck::cast_slice(&floats))?;
        }
        Ok(())
    }

    /// For an array of one page.
    pub(super) fn download_window(
        &mut self,
        array: ArrayId,
        frames: Range<usize>,
        Rect { at, size }: Rect,
        mut parts: &mut [f32],
    ) -> Result<()> {
        let gpu = &*self.gpu;
        let paging = self.schedule.pagings[array.0];
        let [pitch, length, left] = [paging.page().w, size.w, at.x].map(|count| count * paging.shape.kind.parts());
        let shader = crop_shader();
        if self.passage.crop.is_none() {
            self.passage.crop = gpu.pipelines(std::slice::from_ref(&shader))?.pop();
        }
        let pipeline = self.passage.crop.as_ref().expect("it has been compiled");
        let window = gpu.at_least(&mut self.passage.window, 16, Usage::UNIFORM | Usage::COPY_DST);
        let dense = gpu.at_least(&mut self.passage.dense, CHUNK_BYTES, STORAGE);
        let entries = bindings(&shader.1).map(|(binding, _)| wgpu::BindGroupEntry {
            binding: binding as u32,
            resource: match binding {
                ..FIRST_ARRAY => window.as_entire_binding(),
                FIRST_ARRAY => self.buffers[&(array.into(), 0)].as_entire_binding(),
                _ => dense.as_entire_binding(),
            },
        });
        let (layout, entries) = (&pipeline.get_bind_group_layout(0), &entries.collect::<Vec<_>>());
        let bound = gpu.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries });

        let most = CHUNK_BYTES as usize / (4 * length);
        for (frame, top) in frames.flat_map(|frame| (0..size.h).step_by(most).map(move |top| (frame, top))) {
            let rows = most.min(size.h - top);
            let start = (frame * paging.page().h + at.y + top) * pitch + left;
            gpu.queue.write_buffer(&window, 0, bytemuck::cast_slice(&[start, pitch, length, rows].map(|n| n as u32)));
            let mut encoder = gpu.device.create_command_encoder(&Default::default());
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(pipeline);
            pass.set_bind_group(0, &bound, &[]);
            pass.dispatch_workgroups(rows.min(gpu.limits.groups) as u32, 1, 1);
            drop(pass);
            let part = Part { buffer: &dense, offset: 0, size: (4 * rows * length) as u64 };
            self.pace.submit(gpu, encoder, 2 * part.size)?;
            let to = parts.split_off_mut(..rows * length).expect("there is room for every row");
            self.pace.read(gpu, part, |floats| to.copy_from_slice(floats))?;
        }
        Ok(())
    }

    pub(super) fn download(&mut self, array: ArrayId, frame: usize, take: &mut dyn FnMut(usize, &[C64])) -> Result<()> {
        let paging = self.schedule.pagings[array.0];
        let mut row = vec![C64::ZERO; paging.shape.plane.w];
        for (rows, pieces) in runs(paging, frame) {
            let read = |piece: &Piece| {
                let buffer = &self.buffers[&(array.into(), piece.page)];
                let part = Part { buffer, offset: piece.offset, size: (4 * rows.len() * piece.pitch) as u64 };
                self.pace.read(&self.gpu, part, <[f32]>::to_vec)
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
