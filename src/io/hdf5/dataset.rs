//! One dataset's numbers, and what its attributes say about them.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use rust_hdf5::{ByteOrder, DatatypeMessage, Filter, H5Dataset, StorageLayout};

use super::{Hdf5, broken, child, sources};
use crate::base::limits::Budget;
use crate::base::units::metres_in;
use crate::base::{Array, Result, refuse};
use crate::io::archive::Entry;
use crate::io::axes::Layout;
use crate::io::{ElementType, Request, Stack, mat, stack_of};

/// The attributes that matter here, as text and as their last number.
const TEXTS: [&str; 3] = ["MATLAB_class", "units", "unit"];
const NUMBERS: [&str; 6] =
    ["MATLAB_empty", "MATLAB_object_decode", "scale_factor", "add_offset", "_FillValue", "element_size_um"];

#[derive(Clone)]
pub enum Storage {
    /// Any part can be read.
    Sliced(Arc<H5Dataset>),
    /// It lies in other datasets.
    Virtual(Arc<H5Dataset>),
    Whole(Arc<dyn Fn(Budget) -> Result<Vec<u8>> + Send + Sync>),
}

#[derive(Clone)]
pub struct Dataset {
    pub file: Hdf5,
    pub name: String,
    /// As it is stored.
    pub shape: Vec<usize>,
    pub datatype: DatatypeMessage,
    pub storage: Storage,
    pub texts: HashMap<String, String>,
    pub numbers: HashMap<String, f64>,
}

pub fn element_of(datatype: &DatatypeMessage) -> Option<ElementType> {
    let plain = |kind, size: &u32, order: &ByteOrder| ElementType {
        kind,
        bytes: *size as usize,
        big_endian: *order == ByteOrder::BigEndian,
    };
    match datatype {
        DatatypeMessage::FixedPoint { size, byte_order, signed, .. } => {
            Some(plain(if *signed { 'i' } else { 'u' }, size, byte_order))
        }
        DatatypeMessage::BitField { size, byte_order, .. } => Some(plain('u', size, byte_order)),
        DatatypeMessage::FloatingPoint { size, byte_order, .. } => {
            datatype.ieee_format().map(|_| plain('f', size, byte_order))
        }
        DatatypeMessage::Enum { base, .. } => {
            element_of(base).filter(|byte| byte.bytes == 1).map(|byte| ElementType { kind: 'b', ..byte })
        }
        DatatypeMessage::Compound { size, members } => match &members[..] {
            [re, im]
                if re.offset == 0
                    && im.offset == size / 2
                    && re.datatype == im.datatype
                    && re.name.to_lowercase().starts_with('r') =>
            {
                let part =
                    element_of(&re.datatype).filter(|part| part.kind == 'f' && 2 * part.bytes == *size as usize)?;
                Some(ElementType { kind: 'c', bytes: *size as usize, ..part })
            }
            _ => None,
        },
        _ => None,
    }
}

/// Refuses by name the filters that cannot be undone.
pub fn check_filters(filters: &[Filter]) -> Result<()> {
    for filter in filters {
        let name = match filter.id {
            32008 if filter.cd_values.get(4) == Some(&3) => "bitshuffle with zstd".into(),
            1..=6 | 307 | 32000 | 32001 | 32004 | 32008 | 32015 | 32022 | 32023 => continue,
            32013 => "ZFP".into(),
            32017 | 32024 => "SZ".into(),
            32018 => "FCIDECOMP".into(),
            32019 => "JPEG".into(),
            32026 => "Blosc2".into(),
            32028 => "SPERR".into(),
            other => format!("number {other}"),
        };
        refuse!("it is compressed with the filter {name}, which cannot be read; rewrite it with `h5repack -f GZIP=4`");
    }
    Ok(())
}

/// In this computer's byte order.
fn slice(dataset: &H5Dataset, starts: &[usize], counts: &[usize]) -> Result<Vec<u8>> {
    fn bytes<T: bytemuck::Pod>(values: Vec<T>) -> Vec<u8> {
        bytemuck::cast_slice(&values).to_vec()
    }
    let pairs = |values: Vec<rust_hdf5::Complex64>| bytes(values.iter().map(|value| [value.re, value.im]).collect());
    let read = match dataset.element_size() {
        1 => dataset.read_slice::<u8>(starts, counts),
        2 => dataset.read_slice::<u16>(starts, counts).map(bytes),
        4 => dataset.read_slice::<u32>(starts, counts).map(bytes),
        8 => dataset.read_slice::<u64>(starts, counts).map(bytes),
        _ => dataset.read_slice(starts, counts).map(pairs),
    };
    read.map_err(broken)
}

impl Dataset {
    pub fn new(file: &Hdf5, name: &str, dataset: H5Dataset) -> Result<Self> {
        let text = |key: &&str| Some((key.to_string(), dataset.attr(key).ok()?.read_string().ok()?));
        let number = |key: &&str| {
            let attribute = dataset.attr(key).ok()?;
            let bytes = attribute.read_raw().ok()?;
            Some((key.to_string(), last_number(&attribute.datatype().ok()?, bytes)?))
        };
        Ok(Self {
            file: file.clone(),
            name: name.into(),
            shape: if dataset.is_null() { vec![0] } else { dataset.shape() },
            datatype: dataset.datatype().map_err(broken)?,
            texts: TEXTS.iter().filter_map(text).collect(),
            numbers: NUMBERS.iter().filter_map(number).collect(),
            storage: match dataset.storage_layout().map_err(broken)? {
                StorageLayout::Virtual => Storage::Virtual(Arc::new(dataset)),
                _ => Storage::Sliced(Arc::new(dataset)),
            },
        })
    }

    fn class(&self) -> &str {
        self.texts.get("MATLAB_class").map_or("", String::as_str)
    }

    fn unit(&self) -> Option<&String> {
        self.texts.get("units").or(self.texts.get("unit"))
    }

    fn parent(&self) -> &str {
        self.name.rsplit_once('/').map_or("", |(parent, _)| parent)
    }

    /// MATLAB and Octave store their axes in reverse.
    fn is_matlab(&self) -> bool {
        let is_octave = || self.file.group(self.parent()).is_some_and(|group| group.attr("OCTAVE_NEW_FORMAT").is_ok());
        self.shape.len() > 1 && (self.file.is_matlab || !self.class().is_empty() || is_octave())
    }

    fn presented_shape(&self) -> Vec<usize> {
        let mut shape = self.shape.clone();
        if let ([.., x, y], true) = (&mut shape[..], self.is_matlab()) {
            std::mem::swap(x, y);
        }
        shape
    }

    /// None for MATLAB's empty arrays, and for text.
    pub fn entry(self, name: String) -> Option<Entry> {
        if self.numbers.contains_key("MATLAB_empty") {
            return None;
        }
        if self.numbers.contains_key("MATLAB_object_decode") {
            return Some(Entry::unread(name, None, mat::IS_AN_OBJECT));
        }
        let shape = self.presented_shape();
        let mut element = match (element_of(&self.datatype), &self.datatype) {
            (Some(element), _) => element,
            (
                _,
                DatatypeMessage::FixedString { .. }
                | DatatypeMessage::VarLenString { .. }
                | DatatypeMessage::Reference { .. },
            ) => return None,
            (_, other) => {
                let shape = if let DatatypeMessage::Array { .. } | DatatypeMessage::VarLenSequence { .. } = other {
                    None
                } else {
                    Some(shape)
                };
                return Some(Entry::unread(
                    name,
                    shape,
                    format!("its type, {other}, is no plain number; save it as an array of those"),
                ));
            }
        };
        if self.class() == "logical" {
            element.kind = 'b';
        }
        let is_text = self.class() == "char";
        Some(Entry {
            is_text,
            ..Entry::numbers(name, shape, element.kind == 'c', move |request| self.open(element, request))
        })
    }

    fn open(&self, element: ElementType, request: &Request) -> Result<Stack> {
        let mut stack = self.frames(element, request)?;
        let number = |key: &str| self.numbers.get(key).copied();
        if let Some(fill) = number("_FillValue").filter(|fill| fill.is_finite() && !stack.complex) {
            stack = stack.changed(move |frame| {
                let values = frame.values().map(|value| if value.re == fill { f64::NAN } else { value.re });
                Array::stack(frame.plane(), values.collect()).with_ceiling(frame.ceiling())
            })?;
        }
        if number("scale_factor").or(number("add_offset")).is_some() && !stack.complex {
            stack = stack.scaled(number("scale_factor").unwrap_or(1.0), number("add_offset").unwrap_or(0.0))?;
        }
        Ok(stack.stating(|facts| {
            facts.is_matlab = self.is_matlab();
            facts.unit = self.unit().cloned();
            facts.pitch = number("element_size_um").map(|size| size * 1e-6).or_else(|| self.detector_pitch());
            facts.companions.extend(self.file.is_linked.then(|| self.file.path.clone()));
        }))
    }

    /// NeXus and CXI have it beside a detector's frames.
    fn detector_pitch(&self) -> Option<f64> {
        let size = self.file.dataset(&child(self.parent(), "x_pixel_size"))?.ok()?;
        let Storage::Sliced(stored) = &size.storage else { return None };
        let bytes = size.shape.iter().all(|&length| length == 1).then(|| stored.read_raw_bytes().ok())??;
        Some(last_number(&size.datatype, bytes)? * size.unit().map_or(Some(1.0), |unit| metres_in(unit))?)
    }

    /// From numbers in the order that they are stored in.
    fn presenter(&self) -> impl Fn(Array) -> Array + use<> {
        let is_matlab = self.is_matlab();
        let ceiling = match self.datatype {
            DatatypeMessage::FixedPoint { size, bit_precision, signed, .. }
                if u32::from(bit_precision) < size.saturating_mul(8) =>
            {
                Some(2f64.powi(i32::from(bit_precision) - i32::from(signed)) - 1.0)
            }
            _ => None,
        };
        move |stored| {
            let ceiling = ceiling.or(stored.ceiling());
            let mut order: Vec<usize> = (0..stored.shape().len()).collect();
            let array = match &mut order[..] {
                [.., x, y] if is_matlab => {
                    std::mem::swap(x, y);
                    stored.permuted(&order)
                }
                _ => stored,
            };
            array.with_ceiling(ceiling)
        }
    }

    fn frames(&self, element: ElementType, request: &Request) -> Result<Stack> {
        let layout = Layout::new(&self.presented_shape(), request.want, self.is_matlab());
        Stack::check_shape(&layout.shape)?;
        element.decode(Vec::new(), &[0])?;
        let whole = |read: &dyn Fn() -> Result<Vec<u8>>| {
            element.check_room(&self.shape, request.budget)?;
            stack_of(self.presenter()(element.decode(read()?, &self.shape)?), request.want, self.is_matlab())
        };
        match &self.storage {
            Storage::Whole(read) => whole(&|| read(request.budget)),
            Storage::Virtual(dataset) => {
                let sources = sources::Sources::of(self, dataset)?;
                let stack = sources
                    .frames(self, request)
                    .unwrap_or_else(|| whole(&|| dataset.read_raw_bytes().map_err(broken)))?;
                Ok(stack.stating(|facts| facts.companions = sources.files()))
            }
            Storage::Sliced(dataset) => {
                check_filters(&dataset.filters().map_err(broken)?)?;
                request.budget.check_whole(element.size(&dataset.chunk_dims().unwrap_or_default()))?;
                // The crate slices no complex numbers of the other byte order.
                if layout.frames() == 1 || (element.kind == 'c' && element.big_endian) {
                    return whole(&|| dataset.read_raw_bytes().map_err(broken));
                }
                self.by_slabs(dataset.clone(), ElementType { big_endian: false, ..element }, layout, request)
            }
        }
    }

    /// A chunk may span many frames. Those are read together and kept, so that it is unpacked once.
    fn by_slabs(
        &self,
        dataset: Arc<H5Dataset>,
        element: ElementType,
        layout: Layout,
        request: &Request,
    ) -> Result<Stack> {
        let shape = self.shape.clone();
        let item = shape[shape.len() - layout.item.len()..].to_vec();
        element.check_room(&item, request.budget)?;
        let size = element.size(&item) as usize;
        let axis = shape.iter().position(|&length| length > 1).unwrap_or(0);
        let spanned = dataset.chunk_dims().and_then(|chunk| chunk.get(axis).copied()).unwrap_or(1).max(1);
        let depth = spanned.min((request.budget.bytes() / 8) as usize / size).max(1);
        let present = self.presenter();
        let slab: Mutex<(Range<usize>, Vec<u8>)> = Mutex::default();
        layout.stack(request.want, move |frame| {
            let mut slab = slab.lock().unwrap_or_else(PoisonError::into_inner);
            if !slab.0.contains(&frame) {
                *slab = Default::default();
                let mut starts = vec![0; shape.len()];
                let mut counts = shape.clone();
                starts[axis] = frame / depth * depth;
                counts[axis] = depth.min(shape[axis] - starts[axis]);
                *slab = (starts[axis]..starts[axis] + counts[axis], slice(&dataset, &starts, &counts)?);
            }
            let bytes = slab.1[(frame - slab.0.start) * size..][..size].to_vec();
            Ok(present(element.decode(bytes, &item)?))
        })
    }
}

pub fn last_number(datatype: &DatatypeMessage, bytes: Vec<u8>) -> Option<f64> {
    let element = element_of(datatype)?;
    let count = bytes.len().checked_div(element.bytes)?;
    element.decode(bytes, &[count]).ok()?.values().last().map(|value| value.re)
}
