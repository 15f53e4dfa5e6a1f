//! An array whose frames stay on disk until they are asked for.

use std::ops::Range;
use std::sync::Arc;

use crate::base::{Array, Plane, Rect, Result, as_frames, limits, refuse};

#[derive(Clone)]
enum Source {
    Memory(Array),
    Frames(Arc<dyn Fn(usize) -> Result<Array> + Send + Sync>),
}

#[derive(Clone)]
pub struct Stack {
    /// What errors call it.
    pub name: String,
    pub shape: Vec<usize>,
    pub complex: bool,
    /// The largest value of its integer type.
    pub ceiling: Option<f64>,
    /// Whether it comes from a picture file, whose integers stand for a range from 0 to 1.
    pub is_picture: bool,
    /// Whether it is one channel of several that its file holds.
    pub has_channels: bool,
    source: Source,
}

impl From<Array> for Stack {
    fn from(array: Array) -> Self {
        let shape = array.shape().to_vec();
        let complex = array.is_complex();
        let ceiling = array.ceiling();
        Self {
            name: "the array".into(),
            shape,
            complex,
            ceiling,
            is_picture: false,
            has_channels: false,
            source: Source::Memory(array),
        }
    }
}

impl Stack {
    /// Reads the first frame, to learn the type.
    pub fn lazy(shape: &[usize], frame: impl Fn(usize) -> Result<Array> + Send + Sync + 'static) -> Result<Self> {
        Self::check_shape(shape)?;
        let first = Self::from(frame(0)?);
        Ok(Self { shape: shape.to_vec(), source: Source::Frames(Arc::new(frame)), ..first })
    }

    pub fn checked(self) -> Result<Self> {
        Self::check_shape(&self.shape).map(|()| self)
    }

    pub fn picture(self) -> Self {
        Self { is_picture: true, ..self }
    }

    pub fn of_channels(self, has_channels: bool) -> Self {
        Self { has_channels, ..self }
    }

    pub fn named(self, name: impl std::fmt::Display) -> Self {
        Self { name: name.to_string(), ..self }
    }

    pub fn frames(&self) -> usize {
        as_frames(&self.shape).0
    }

    pub fn plane(&self) -> Plane {
        as_frames(&self.shape).1
    }

    /// For messages: `3 frames of 640 × 480`.
    pub fn describe(&self) -> String {
        match self.frames() {
            1 => self.plane().to_string(),
            frames => format!("{frames} frames of {}", self.plane()),
        }
    }

    /// `[frames, y, x]` of a window.
    pub fn read(&self, frames: Range<usize>, window: Rect) -> Result<Array> {
        let read_frame = match &self.source {
            Source::Memory(array) => return Ok(array.cut(frames, window)),
            Source::Frames(read_frame) => read_frame,
        };
        let room = frames.len() * window.size.area();
        if room as u64 * if self.complex { 8 } else { 4 } > limits::WHOLE_BYTES {
            refuse!("{}: {} frames of {} are too many to hold at once", self.name, frames.len(), window.size);
        }
        let read =
            |frame| read_frame(frame).map(|array| array.cut(0..1, window)).map_err(|error| error.about(&self.name));
        let mut all = read(frames.start)?;
        for frame in frames.skip(1) {
            all.append(&read(frame)?, room);
        }
        Ok(all)
    }

    pub fn frame(&self, frame: usize) -> Result<Array> {
        self.read(frame..frame + 1, Rect::whole(self.plane()))
    }

    pub fn whole(&self) -> Result<Array> {
        Ok(self.read(0..self.frames(), Rect::whole(self.plane()))?.with_shape(&self.shape))
    }

    /// Like [`Stack::read`], for arrays in which a NaN or an infinity has no meaning.
    pub fn read_finite(&self, frames: Range<usize>, window: Rect) -> Result<Array> {
        let array = self.read(frames.clone(), window)?;
        if let Some(index) = array.values().position(|value| !value.is_finite()) {
            let Plane { h, w } = window.size;
            let frame = frames.start + index / (h * w);
            let y = window.at.y + index / w % h;
            let x = window.at.x + index % w;
            refuse!("{}: NaN or infinity at frame {frame}, row {y}, column {x}; replace it with a number", self.name);
        }
        Ok(array)
    }

    pub fn whole_finite(&self) -> Result<Array> {
        self.read_finite(0..self.frames(), Rect::whole(self.plane()))
    }

    pub fn check_shape(shape: &[usize]) -> Result<()> {
        if shape.contains(&0) {
            refuse!("the array is empty: its shape is {shape:?}");
        }
        if shape.iter().rev().skip(2).filter(|&&length| length > 1).count() > 1 {
            refuse!("the array has shape {shape:?}; save it as [frames, y, x] or [y, x]");
        }
        let (frames, plane) = as_frames(shape);
        if frames > limits::FRAMES {
            refuse!("{frames} frames are above the limit of {}", limits::FRAMES);
        }
        // A table may have a row for each frame of a recording.
        if plane.h.min(plane.w) <= 4 && plane.h.max(plane.w) <= limits::FRAMES {
            Ok(())
        } else {
            limits::check_plane(plane)
        }
    }
}
