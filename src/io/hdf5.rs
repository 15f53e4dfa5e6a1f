//! HDF5, and with it CXI and MATLAB 7.3.

use std::path::Path;

use hdf5_pure::{Dataset, Datatype, DatatypeByteOrder, File, Group};

use super::archive::Entry;
use super::raw::ElementType;
use super::{Stack, damaged};
use crate::base::units::show_bytes;
use crate::base::{Array, Error, Result, as_frames, limits, refuse};

/// Links can form circles, so the search ends at this depth and this count.
const DEPTH: usize = 8;
const OBJECTS: usize = 10_000;

fn broken(cause: hdf5_pure::Error) -> Error {
    damaged("HDF5, MATLAB 5 or later, or a NumPy archive", cause)
}

fn number(datatype: &Datatype) -> Option<ElementType> {
    let plain = |kind, size: &u32, order: &DatatypeByteOrder| ElementType {
        kind,
        bytes: *size as usize,
        big_endian: *order == DatatypeByteOrder::BigEndian,
    };
    match datatype {
        Datatype::FixedPoint { size, byte_order, layout } => {
            Some(plain(if layout.signed { 'i' } else { 'u' }, size, byte_order))
        }
        Datatype::FloatingPoint { size, byte_order, .. } => Some(plain('f', size, byte_order)),
        Datatype::Enumeration { base_type, size: 1, .. } => {
            number(base_type).map(|byte| ElementType { kind: 'b', ..byte })
        }
        Datatype::Compound { size, members } => match &members[..] {
            [re, im]
                if re.byte_offset == 0
                    && im.byte_offset == u64::from(size / 2)
                    && re.name.to_lowercase().starts_with('r') =>
            {
                number(&re.datatype).filter(|part| part.kind == 'f').map(|part| ElementType {
                    kind: 'c',
                    bytes: *size as usize,
                    ..part
                })
            }
            _ => None,
        },
        _ => None,
    }
}

/// `stored` is the shape in the file, and `shape` the one to present.
fn stack(dataset: Dataset, number: ElementType, stored: Vec<usize>, shape: &[usize], matlab: bool) -> Result<Stack> {
    let (frames, plane) = as_frames(&stored);
    let by_frame = stored.len() > 2 && stored[0] == frames;
    let decode = move |bytes: Vec<u8>, frames: usize| {
        let array: Array = number.decode(bytes, &[frames, plane.h, plane.w])?;
        Ok(if matlab { array.permuted(&[0, 2, 1]) } else { array })
    };
    let declared = number.size(if by_frame { &stored[1..] } else { &stored });
    Stack::check_shape(shape)?;
    if declared > limits::WHOLE_BYTES {
        refuse!(
            "it declares {} in one piece, above the limit of {}",
            show_bytes(declared),
            show_bytes(limits::WHOLE_BYTES)
        );
    }
    if !by_frame {
        return Ok(decode(dataset.read_raw().map_err(broken)?, frames)?.with_shape(shape).into());
    }
    Stack::lazy(shape, move |frame| {
        super::guarded(|| decode(dataset.read_raw_rows(frame as u64, 1).map_err(broken)?, 1))
    })
}

fn entry(name: String, dataset: Dataset, matlab: bool) -> Option<Entry> {
    let mut number = number(&dataset.datatype().ok()?)?;
    let attributes = dataset.attrs().unwrap_or_default();
    let class = attributes.get("MATLAB_class").and_then(|class| class.as_str()).unwrap_or_default();
    if attributes.contains_key("MATLAB_empty") || attributes.contains_key("MATLAB_object_decode") {
        return None;
    }
    if class == "logical" {
        number.kind = 'b';
    }
    let stored: Vec<usize> = dataset.shape().ok()?.into_iter().map(|length| length as usize).collect();
    // MATLAB stores its axes in reverse.
    let mut shape = stored.clone();
    if let ([.., x, y], true) = (&mut shape[..], matlab) {
        std::mem::swap(x, y);
    }
    let presented = shape.clone();
    let open = std::rc::Rc::new(move || stack(dataset.clone(), number, stored.clone(), &presented, matlab));
    Some(Entry { name, shape, complex: number.kind == 'c', is_text: class == "char", open })
}

/// Looks a dataset up by its name, which works where its group cannot be listed.
pub fn lookup(path: &Path, name: &str, matlab: bool) -> Option<Entry> {
    let file = File::open_streaming(path).ok()?;
    // The reader follows no soft links, which CXI's usual names are.
    let target = match name {
        "entry_1/data_1/data" => "entry_1/instrument_1/detector_1/data",
        "entry_1/data_1/translation" => "entry_1/sample_1/geometry_1/translation",
        own => own,
    };
    entry(name.into(), file.dataset(name).or_else(|_| file.dataset(target)).ok()?, matlab)
}

pub fn entries(path: &Path, matlab: bool) -> Result<Vec<Entry>> {
    let file = File::open_streaming(path).map_err(broken)?;
    let mut entries = Vec::new();
    let mut seen = 0;
    let mut groups: std::collections::VecDeque<(String, Group)> = [(String::new(), file.root())].into();
    while let Some((prefix, group)) = groups.pop_front().filter(|_| seen < OBJECTS) {
        for name in group.datasets().unwrap_or_default() {
            entries.extend(
                group.dataset(&name).ok().and_then(|dataset| entry(format!("{prefix}{name}"), dataset, matlab)),
            );
            seen += 1;
        }
        for name in group
            .groups()
            .unwrap_or_default()
            .into_iter()
            .filter(|name| !name.starts_with('#') && prefix.matches('/').count() < DEPTH)
        {
            groups.extend(group.group(&name).ok().map(|inner| (format!("{prefix}{name}/"), inner)));
            seen += 1;
        }
    }
    Ok(entries)
}
