//! An array whose frames stay on disk until they are asked for.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use crate::base::limits::Budget;
use crate::base::{Array, Plane, Rect, Result, as_frames, limits, refuse};

/// What a file states beside its numbers, and what its reader has to say.
#[derive(Clone, Default)]
pub struct Facts {
    /// Such as `OME-TIFF`.
    pub format: String,
    /// Whether it is a picture file, whose integers stand for a range from 0 to 1.
    pub is_picture: bool,
    /// Whether the stack is one channel of several that its file holds.
    pub has_channels: bool,
    /// Whether it was stored as `[y, x, K]`, and has been turned.
    pub is_matlab: bool,
    /// The compression that has changed its numbers.
    pub lossy: Option<String>,
    /// What its frames run through, such as `3 times × 2 slices`.
    pub axes: Option<String>,
    /// Metres from pixel to pixel.
    pub pitch: Option<f64>,
    /// The seconds at which its first frames were taken, on any clock. One that is not known is NaN, or left out.
    pub times: Vec<f64>,
    /// Whether those are the times at which a player shows them.
    pub is_played: bool,
    /// Of its numbers.
    pub unit: Option<String>,
    /// Of a series: the frames in each of its files.
    pub counts: Vec<usize>,
    /// Other files that it is read from.
    pub companions: Vec<PathBuf>,
    /// What was left out or guessed. Each becomes a warning.
    pub remarks: Vec<String>,
}

impl Facts {
    /// One for each of so many frames, with NaN for those that are not known.
    pub fn times_of(&self, frames: usize) -> impl Iterator<Item = f64> {
        self.times.iter().copied().chain(std::iter::repeat(f64::NAN)).take(frames)
    }

    /// What a user should be told.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let lossy = |name| {
            format!("its compression, {name}, is lossy and blurs the finest fringes; record without it if you can")
        };
        self.lossy.iter().map(lossy).chain(self.remarks.iter().cloned())
    }
}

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
    pub facts: Box<Facts>,
    budget: Budget,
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
            facts: Box::default(),
            budget: Budget::UNLIMITED,
            source: Source::Memory(array),
        }
    }
}

impl Stack {
    /// Reads the first frame, to learn the type.
    pub fn lazy(shape: &[usize], frame: impl Fn(usize) -> Result<Array> + Send + Sync + 'static) -> Result<Self> {
        Self::of_frames(shape, move |index| frame(index).map(Self::from))
    }

    /// The same where each frame has facts. Those of the first stand for all.
    pub fn of_frames(shape: &[usize], frame: impl Fn(usize) -> Result<Self> + Send + Sync + 'static) -> Result<Self> {
        Self::check_shape(shape)?;
        let first = frame(0)?;
        let plane = as_frames(shape).1;
        let kind = (first.complex, first.ceiling);
        let checked = move |index: usize, own: Self| {
            if own.plane() != plane {
                refuse!("the frames are of two sizes: frame {index} is {}, not {plane}", own.plane());
            }
            if (own.complex, own.ceiling) != kind {
                refuse!("frame {index} has another bit depth or type than the first; save them alike");
            }
            own.frame(0)
        };
        let array = checked(0, first.clone())?;
        let source = match as_frames(shape).0 {
            1 => Source::Memory(array.with_shape(shape)),
            _ => Source::Frames(Arc::new(move |index| checked(index, super::guarded(|| frame(index))?))),
        };
        Ok(Self { shape: shape.to_vec(), source, ..first })
    }

    /// The frames of several stacks, which have `counts` of them, one after another. Only one is open at a time.
    pub fn joined(counts: &[usize], open: impl Fn(usize) -> Result<Self> + Send + Sync + 'static) -> Result<Self> {
        let mut starts = vec![0usize];
        counts.iter().for_each(|count| starts.push(starts[starts.len() - 1].saturating_add(*count)));
        let first = open(0)?;
        let shape = [starts[counts.len()], first.plane().h, first.plane().w];
        let kind = (first.complex, first.ceiling);
        let facts = first.facts.clone();
        let current = Mutex::new((0, first));
        let stack = Self::lazy(&shape, move |frame| {
            let index = starts.partition_point(|&start| start <= frame) - 1;
            let mut current = current.lock().unwrap_or_else(PoisonError::into_inner);
            if current.0 != index {
                *current = (index, open(index)?);
            }
            let own = &current.1;
            if (own.complex, own.ceiling) != kind {
                refuse!("{} has another bit depth or type than the first; save them alike", own.name);
            }
            if own.frames() != starts[index + 1] - starts[index] {
                refuse!("{} has changed while it was read", own.name);
            }
            own.frame(frame - starts[index])
        })?;
        Ok(Self { facts, ..stack })
    }

    /// Its first so many frames.
    pub fn first(self, count: usize) -> Self {
        Self { shape: vec![count.min(self.frames()), self.plane().h, self.plane().w], ..self }
    }

    /// With each frame changed.
    pub fn changed(self, change: impl Fn(Array) -> Array + Send + Sync + 'static) -> Result<Self> {
        let stored = self.clone().named("");
        let Self { source, complex, ceiling, .. } =
            Self::lazy(&self.shape, move |frame| stored.frame(frame).map(&change))?;
        Ok(Self { source, complex, ceiling, ..self })
    }

    /// With `offset + scale · n` for each stored number `n`.
    pub fn scaled(self, scale: f64, offset: f64) -> Result<Self> {
        self.changed(move |frame| {
            let ceiling = frame.ceiling().filter(|_| scale > 0.0).map(|ceiling| offset + scale * ceiling);
            let values = frame.values().map(|value| offset + scale * value.re);
            Array::stack(frame.plane(), values.collect()).with_ceiling(ceiling)
        })
    }

    /// Axis `i` of the result is axis `order[i]` of this stack, which has three. It is read whole.
    pub fn permuted(self, order: [usize; 3]) -> Result<Self> {
        let array = self.whole()?.permuted(&order);
        Ok(Self { shape: array.shape().to_vec(), source: Source::Memory(array), ..self })
    }

    pub fn checked(self) -> Result<Self> {
        Self::check_shape(&self.shape).map(|()| self)
    }

    pub fn stating(mut self, state: impl FnOnce(&mut Facts)) -> Self {
        state(&mut self.facts);
        self
    }

    /// As read from a picture or a video of this format.
    pub fn picture(mut self, format: &str) -> Self {
        self.facts.is_picture = true;
        self.facts.format = format.into();
        self
    }

    pub fn within(self, budget: Budget) -> Self {
        Self { budget, ..self }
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
        let is_wide = self.complex || self.ceiling.is_some_and(|ceiling| ceiling > 65535.0);
        let about = |error: crate::base::Error| if self.name.is_empty() { error } else { error.about(&self.name) };
        self.budget.check_whole(room as u64 * if is_wide { 8 } else { 4 }).map_err(about)?;
        let read = |frame| read_frame(frame).map(|array| array.cut(0..1, window)).map_err(about);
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
        if !array.is_finite() {
            let index = array.values().take_while(|value| value.is_finite()).count();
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
            refuse!(
                "the array has shape {shape:?}; save it as [frames, y, x] or [y, x], or pick a channel with data.channel"
            );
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
