//! Arrays in the host's memory.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use super::{C64, Fill, Plane, Rect, Result, refuse};

/// A row-major array of real or complex numbers. Cloning one shares its elements.
#[derive(Clone)]
pub struct Array {
    shape: Vec<usize>,
    data: Arc<Data>,
    /// The largest value of the integer type that it was made from.
    ceiling: Option<f64>,
}

mod sealed {
    #[derive(Clone)]
    pub enum Data {
        F32(Vec<f32>),
        F64(Vec<f64>),
        C32(Vec<num_complex::Complex32>),
        C64(Vec<num_complex::Complex64>),
    }

    pub trait Sealed: Sized {
        const CEILING: Option<f64> = None;
        fn data(values: Vec<Self>) -> Data;
    }
}
pub(crate) use sealed::Data;

/// A type that an [`Array`] can be made from: integers of 8 to 64 bits, `bool`, `f32`, `f64` and their complex forms.
pub trait Element: sealed::Sealed {}

macro_rules! elements {
    ($($type:ty => $variant:ident $(as $float:ty)?),*) => {$(
        impl Element for $type {}
        impl sealed::Sealed for $type {
            $(const CEILING: Option<f64> = Some(<$type>::MAX as $float as f64);)?
            fn data(values: Vec<Self>) -> Data {
                Data::$variant(values $(.into_iter().map(|value| value as $float).collect())?)
            }
        }
    )*};
}
elements!(f32 => F32, f64 => F64, Complex32 => C32, C64 => C64);
elements!(u8 => F32 as f32, i8 => F32 as f32, u16 => F32 as f32, i16 => F32 as f32);
elements!(u32 => F64 as f64, i32 => F64 as f64, u64 => F64 as f64, i64 => F64 as f64);

impl Element for bool {}
impl sealed::Sealed for bool {
    fn data(values: Vec<Self>) -> Data {
        Data::F32(values.into_iter().map(f32::from).collect())
    }
}

/// Applies one generic expression to whichever vector the data are, and wraps its result likewise.
macro_rules! reshaped {
    ($data:expr, $values:ident => $body:expr) => {
        match $data {
            Data::F32($values) => Data::F32($body),
            Data::F64($values) => Data::F64($body),
            Data::C32($values) => Data::C32($body),
            Data::C64($values) => Data::C64($body),
        }
    };
}

/// The frame count and plane of a shape with up to three axes.
pub(crate) fn as_frames(shape: &[usize]) -> (usize, Plane) {
    let from_end = |axis: usize| shape.len().checked_sub(axis).map_or(1, |index| shape[index]);
    (shape.iter().rev().skip(2).product(), Plane::new(from_end(2), from_end(1)))
}

impl Array {
    /// Takes `values` in row-major order, for instance `[frames, y, x]`.
    ///
    /// Integer frames keep their type's maximum as the default level of saturation.
    ///
    /// # Errors
    /// If `shape` does not hold exactly as many elements as `values`.
    pub fn new<T: Element>(shape: &[usize], values: Vec<T>) -> Result<Self> {
        if shape.iter().try_fold(1usize, |count, &length| count.checked_mul(length)) != Some(values.len()) {
            refuse!("an array of shape {shape:?} cannot hold {} values", values.len());
        }
        Ok(Self { shape: shape.to_vec(), data: Arc::new(T::data(values)), ceiling: T::CEILING })
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Whether the elements are complex.
    pub fn is_complex(&self) -> bool {
        matches!(*self.data, Data::C32(_) | Data::C64(_))
    }

    /// Whether the elements are held in double precision.
    pub fn is_double(&self) -> bool {
        matches!(*self.data, Data::F64(_) | Data::C64(_))
    }

    /// The elements as complex numbers in double precision, which loses nothing.
    pub fn to_complex64(&self) -> Vec<C64> {
        self.values().collect()
    }

    /// The elements in single precision; of a complex array, their real parts.
    pub fn to_real(&self) -> Vec<f32> {
        self.as_real().into_owned()
    }

    /// The same, without a copy where they are stored so.
    pub(crate) fn as_real(&self) -> Cow<'_, [f32]> {
        match &*self.data {
            Data::F32(values) => values.into(),
            _ => self.values().map(|value| value.re as f32).collect(),
        }
    }

    /// Whether no element is NaN or infinite.
    pub(crate) fn is_finite(&self) -> bool {
        // Not stopping early lets the compiler look at many elements at a time.
        let all = |parts: &[f32]| parts.iter().fold(true, |all, part| all & part.is_finite());
        match &*self.data {
            Data::F32(values) => all(values),
            Data::C32(values) => all(bytemuck::cast_slice(values)),
            _ => self.values().all(|value| value.is_finite()),
        }
    }

    /// The elements as single-precision complex numbers.
    pub fn to_complex(&self) -> Vec<Complex32> {
        self.as_complex().into_owned()
    }

    /// The same, without a copy where they are stored so.
    pub(crate) fn as_complex(&self) -> Cow<'_, [Complex32]> {
        match &*self.data {
            Data::C32(values) => values.into(),
            _ => self.values().map(narrow).collect(),
        }
    }

    /// For callers that made `values` to fit.
    pub(crate) fn of<T: Element>(shape: &[usize], values: Vec<T>) -> Self {
        Self::new(shape, values).expect("the values were made to fit")
    }

    pub(crate) fn stack<T: Element>(plane: Plane, values: Vec<T>) -> Self {
        Self::of(&[values.len() / plane.area(), plane.h, plane.w], values)
    }

    /// The elements, without a copy where nothing else shares them.
    pub(crate) fn into_complex(mut self) -> Vec<Complex32> {
        if let Some(Data::C32(values)) = Arc::get_mut(&mut self.data) {
            std::mem::take(values)
        } else {
            self.to_complex()
        }
    }

    /// Its frames as an array's first contents.
    pub(crate) fn fill(self) -> Fill {
        Arc::new(move |frame, y, row| {
            let start = self.index(frame, y);
            let own = start..start + self.plane().w;
            match &*self.data {
                Data::F32(values) => {
                    row.iter_mut().zip(&values[own]).for_each(|(to, &value)| *to = f64::from(value).into())
                }
                Data::C32(values) => row.iter_mut().zip(&values[own]).for_each(|(to, &value)| *to = widen(value)),
                _ => row.iter_mut().zip(self.range(own)).for_each(|(to, value)| *to = value),
            }
        })
    }

    pub(crate) fn data(&self) -> &Data {
        &self.data
    }

    pub(crate) fn ceiling(&self) -> Option<f64> {
        self.ceiling
    }

    pub(crate) fn len(&self) -> usize {
        self.shape.iter().product()
    }

    pub(crate) fn frames(&self) -> usize {
        as_frames(&self.shape).0
    }

    pub(crate) fn plane(&self) -> Plane {
        as_frames(&self.shape).1
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> C64 {
        match &*self.data {
            Data::F32(values) => f64::from(values[index]).into(),
            Data::F64(values) => values[index].into(),
            Data::C32(values) => widen(values[index]),
            Data::C64(values) => values[index],
        }
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = C64> {
        self.range(0..self.len())
    }

    fn range(&self, indices: Range<usize>) -> impl Iterator<Item = C64> {
        indices.map(|index| self.get(index))
    }

    /// One frame's elements. An array with one frame stands for any.
    pub(crate) fn frame(&self, frame: usize) -> impl Iterator<Item = C64> {
        let start = self.index(frame, 0);
        let area = self.plane().area();
        self.range(start..start + area)
    }

    /// One row's elements. An array with one frame stands for any.
    pub(crate) fn row(&self, frame: usize, y: usize) -> impl Iterator<Item = C64> {
        let start = self.index(frame, y);
        self.range(start..start + self.plane().w)
    }

    /// The real parts of the same.
    pub(crate) fn real_row(&self, frame: usize, y: usize) -> Vec<f64> {
        match &*self.data {
            Data::F32(values) => {
                values[self.index(frame, y)..][..self.plane().w].iter().map(|&value| value.into()).collect()
            }
            _ => self.row(frame, y).map(|value| value.re).collect(),
        }
    }

    fn index(&self, frame: usize, y: usize) -> usize {
        let (frames, plane) = as_frames(&self.shape);
        (if frames == 1 { 0 } else { frame } * plane.h + y) * plane.w
    }

    /// For numbers whose range is not that of the type that they were stored in.
    pub(crate) fn with_ceiling(self, ceiling: Option<f64>) -> Self {
        Self { ceiling, ..self }
    }

    pub(crate) fn with_shape(self, shape: &[usize]) -> Self {
        assert_eq!(self.len(), shape.iter().product::<usize>());
        Self { shape: shape.to_vec(), ..self }
    }

    /// A window of some frames.
    pub(crate) fn cut(&self, frames: Range<usize>, Rect { at, size }: Rect) -> Self {
        let plane = self.plane();
        let shape = vec![frames.len(), size.h, size.w];
        if frames.len() == self.frames() && size == plane {
            return self.clone().with_shape(&shape);
        }
        let starts =
            frames.flat_map(|frame| (at.y..at.y + size.h).map(move |y| (frame * plane.h + y) * plane.w + at.x));
        let data = reshaped!(&*self.data, values => starts.map(|start| &values[start..][..size.w]).collect::<Vec<_>>().concat());
        Self { shape, data: Arc::new(data), ceiling: self.ceiling }
    }

    /// With x and y exchanged in each frame.
    pub(crate) fn transposed(&self) -> Self {
        self.permuted(&[0, 2, 1])
    }

    /// Axis `i` of the result is axis `order[i]` of this array.
    pub(crate) fn permuted(&self, order: &[usize]) -> Self {
        let strides: Vec<usize> = order.iter().map(|&axis| self.shape[axis + 1..].iter().product()).collect();
        let shape: Vec<usize> = order.iter().map(|&axis| self.shape[axis]).collect();
        let length = shape[shape.len() - 1].max(1);
        let stride = strides[strides.len() - 1];
        let start = |row: usize| {
            let place = |(rest, offset), (length, stride)| (rest / length, offset + rest % length * stride);
            shape.iter().copied().zip(strides.iter().copied()).rev().skip(1).fold((row, 0usize), place).1
        };
        let data = reshaped!(&*self.data, values => {
            let mut new = Vec::with_capacity(values.len());
            (0..values.len() / length).for_each(|row| new.extend(values[start(row)..].iter().step_by(stride).take(length)));
            new
        });
        Self { shape, data: Arc::new(data), ceiling: self.ceiling }
    }

    /// Adds the frames of `other`, which has the same plane, widening the type if the two differ.
    pub(crate) fn append(&mut self, other: &Self, room: usize) {
        fn extend<T: Copy>(values: &mut Vec<T>, more: &[T], room: usize) {
            values.reserve_exact(room.saturating_sub(values.len()));
            values.extend_from_slice(more);
        }
        let frames = self.frames() + other.frames();
        let plane = self.plane();
        match (Arc::make_mut(&mut self.data), &*other.data) {
            (Data::F32(values), Data::F32(more)) => extend(values, more, room),
            (Data::F64(values), Data::F64(more)) => extend(values, more, room),
            (Data::C32(values), Data::C32(more)) => extend(values, more, room),
            (Data::C64(values), Data::C64(more)) => extend(values, more, room),
            _ => {
                let all = self.values().chain(other.values());
                let complex = self.is_complex() || other.is_complex();
                self.data =
                    Arc::new(if complex { Data::C64(all.collect()) } else { Data::F64(all.map(|z| z.re).collect()) });
            }
        }
        self.shape = vec![frames, plane.h, plane.w];
    }
}

pub(crate) fn narrow(value: C64) -> Complex32 {
    Complex32::new(value.re as f32, value.im as f32)
}

pub(crate) fn widen(value: Complex32) -> C64 {
    C64::new(value.re.into(), value.im.into())
}

impl std::fmt::Debug for Array {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Array({:?}, {})", self.shape, if self.is_complex() { "complex" } else { "real" })
    }
}
