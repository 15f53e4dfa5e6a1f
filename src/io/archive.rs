//! Files that hold several named arrays: `.npz`, MATLAB, HDF5 and CXI.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::axes::Layout;
use super::format::start_of_hdf5;
use super::hdf5::Hdf5;
use super::names::{self, Name};
use super::seekable::Seekable;
use super::{Request, Stack, Want, cxi, damaged, guarded, mat, npz, open_file};
use crate::base::{Error, Result, as_frames, refuse};

type Open = Arc<dyn Fn(&Request) -> Result<Stack> + Send + Sync>;

/// One array of an archive. Those that cannot be read are listed too, so that no other is taken in their place.
#[derive(Clone)]
pub struct Entry {
    /// Fields of a struct and members of a group follow a `/`.
    pub name: String,
    /// As the array will be: MATLAB's `[y, x, K]` is `[K, y, x]` here. None where it is not known.
    pub shape: Option<Vec<usize>>,
    pub complex: bool,
    pub is_text: bool,
    /// What it is, if it is joined from parts: for instance a cell array.
    pub kind: Option<String>,
    /// Or why it cannot be read.
    pub open: Result<Open>,
}

impl Entry {
    pub fn numbers(
        name: String,
        shape: Vec<usize>,
        complex: bool,
        open: impl Fn(&Request) -> Result<Stack> + Send + Sync + 'static,
    ) -> Self {
        Self { name, shape: Some(shape), complex, is_text: false, kind: None, open: Ok(Arc::new(open)) }
    }

    pub fn unread(name: String, shape: Option<Vec<usize>>, reason: impl std::fmt::Display) -> Self {
        Self { name, shape, complex: false, is_text: false, kind: None, open: Err(Error::input(reason.to_string())) }
    }

    /// The frames of `parts`, one after another, if they are alike.
    pub fn joined(name: String, parts: Vec<Self>, what: &str) -> Self {
        let shape = |part: &Self| as_frames(part.shape.as_deref().unwrap_or_default());
        let plane = parts.iter().map(|part| shape(part).1).max_by_key(|plane| plane.h.saturating_mul(plane.w));
        let Some(plane) = plane else {
            return Self::unread(name, Some(Vec::new()), format!("it is {what}, and empty"));
        };
        if let Some(Err(error)) = parts.iter().map(|part| &part.open).find(|open| open.is_err()) {
            let known = parts.iter().all(|part| part.shape.is_some()).then(|| vec![plane.h, plane.w]);
            return Self::unread(name, known, format!("it is {what}, and of one of its parts: {error}"));
        }
        if parts.iter().all(|part| part.is_text) {
            return Self::unread(name, Some(Vec::new()), format!("it is {what} of text"));
        }
        if parts.iter().any(|part| part.is_text || shape(part).1 != plane) {
            let reason = format!("it is {what} whose parts differ in size; save the frames as one array");
            return Self::unread(name, Some(vec![plane.h, plane.w]), reason);
        }
        let counts: Vec<usize> = parts.iter().map(|part| shape(part).0).collect();
        let frames = counts.iter().fold(0usize, |sum, count| sum.saturating_add(*count));
        let entry = Self::numbers(name, vec![frames, plane.h, plane.w], parts[0].complex, move |request| {
            let (parts, request) = (parts.clone(), request.clone());
            Stack::joined(&counts, move |index| Ok(parts[index].read(&request)?.named(&parts[index].name)))
        });
        Self { kind: Some(what.into()), ..entry }
    }

    /// Single frames whose names differ only in their numbers, as one recording.
    fn series(frames: &[&Self]) -> Option<Self> {
        // As a file's name, whose order and gaps are known how to tell.
        let as_file = |frame: &Self| PathBuf::from(frame.name.replace('/', " ") + ".frame");
        let by_file: HashMap<PathBuf, &Self> = frames.iter().map(|frame| (as_file(frame), *frame)).collect();
        let pattern = Name::pattern(&as_file(frames[0]));
        let belongs = |(file, frame): (&PathBuf, &&Self)| {
            Name::pattern(file) == pattern && frame.shape.as_deref().is_some_and(|shape| as_frames(shape).0 == 1)
        };
        if by_file.len() < frames.len() || !by_file.iter().all(belongs) {
            return None;
        }
        let mut files: Vec<PathBuf> = frames.iter().map(|frame| as_file(frame)).collect();
        let remarks: Vec<String> = names::sort(&mut files).iter().map(|remark| remark.replace(".frame", "")).collect();
        let parts: Vec<Self> = files.iter().map(|file| by_file[file].clone()).collect();
        let joined = Self::joined(format!("{} …", parts[0].name), parts, "a numbered series");
        let Self { name, shape, complex, .. } = joined.clone();
        Some(Self::numbers(name, shape?, complex, move |request| {
            Ok(joined.read(request)?.stating(|facts| facts.remarks.extend(remarks.clone())))
        }))
    }

    pub fn read(&self, request: &Request) -> Result<Stack> {
        let open = self.open.clone()?;
        guarded(|| open(request))
    }

    fn fits(&self, want: Want) -> bool {
        let Some(shape) = &self.shape else { return false };
        let shape = Layout::new(shape, want, false).shape;
        let plane = as_frames(&shape[shape.len().saturating_sub(2)..]).1;
        let is_image = plane.h.min(plane.w) > 3;
        match want {
            Want::Image => is_image,
            Want::RealImage | Want::Channel { .. } => is_image && !self.complex,
            Want::ComplexImage => is_image && (self.complex || self.open.is_err()),
            Want::Table(columns) => {
                let is_flat = shape.iter().rev().skip(2).all(|&length| length == 1);
                is_flat && !self.complex && plane.h.max(plane.w) > 1 && [plane.h, plane.w].contains(&columns)
            }
        }
    }
}

pub struct Archive {
    pub format: &'static str,
    pub entries: Vec<Entry>,
    /// It has more names than it lists, since links lead to them.
    hdf5: Option<Hdf5>,
}

/// A file that is named as an archive, but is none that can be read.
fn foreign(start: &[u8]) -> Error {
    // Version 4 starts with the matrix's type, a number below 5000.
    let is_version_4 =
        matches!(start, [_, 0..20, 0, 0, ..] | [0, 0, 3 | 4, _, ..]) && start.len() > 20 && start[..8] != [0; 8];
    let what = match start {
        _ if start.starts_with(b"# Created by Octave") || start.starts_with(b"# name:") => "Octave's text format",
        _ if start.starts_with(b"Octave-1-") => "Octave's binary format",
        _ if is_version_4 => "MATLAB's version 4",
        _ if start.starts_with(b"\x0e\x03\x13\x01") => {
            return Error::input("it is HDF4, not HDF5; convert it with h4toh5");
        }
        _ if start.starts_with(b"\x1f\x8b") => {
            return Error::input("it is packed with gzip; unpack it, or save it with -v7");
        }
        _ if !start.is_empty() && start.is_ascii() && !start.contains(&0) => "text, as `save -ascii` writes it",
        _ => return damaged("HDF5, MATLAB 5 or later, or a NumPy archive", "it does not start as any of them does"),
    };
    Error::input(format!("it is in {what}; save it with -v7"))
}

fn list(entries: &[&Entry]) -> String {
    let describe = |entry: &&Entry| match (&entry.shape, &entry.open) {
        (Some(shape), Ok(_)) if let Some(kind) = &entry.kind => format!("{} {shape:?} ({kind})", entry.name),
        (Some(shape), Ok(_)) => format!("{} {shape:?}", entry.name),
        (_, Err(reason)) => format!("{} ({reason})", entry.name),
        (None, _) => entry.name.clone(),
    };
    let names = entries.iter().take(12).map(describe);
    names.chain((entries.len() > 12).then(|| "…".into())).collect::<Vec<_>>().join(", ")
}

impl Archive {
    /// The contents say which kind it is.
    pub fn open(path: &Path) -> Result<Self> {
        let file = Seekable::new(open_file(path)?)?;
        let start = file.read_at_most(0, 128)?;
        let hdf5 = |format, is_matlab| {
            let file = Hdf5::open(path, is_matlab)?;
            Ok(Self { format, entries: file.entries(), hdf5: Some(file) })
        };
        guarded(|| match start.get(124..128) {
            _ if start.starts_with(b"PK") => {
                Ok(Self { format: "NumPy archive", entries: npz::entries(path)?, hdf5: None })
            }
            Some(b"\x00\x01IM" | b"\x01\x00MI") => {
                Ok(Self { format: "MATLAB 5", entries: mat::entries(path)?, hdf5: None })
            }
            Some(b"\x00\x02IM" | b"\x02\x00MI") => hdf5("MATLAB 7.3", true),
            _ if start_of_hdf5(&file).is_some() => hdf5("HDF5", false),
            _ => Err(foreign(&start)),
        })
    }

    fn named(&self, name: &str) -> Option<Entry> {
        let wanted = name.trim_start_matches('/');
        let listed = [wanted.to_string(), wanted.replace('.', "/")]
            .iter()
            .find_map(|wanted| self.entries.iter().find(|entry| entry.name == *wanted));
        listed.cloned().or_else(|| guarded(|| Ok(self.hdf5.as_ref().and_then(|file| file.entry(wanted)))).ok()?)
    }

    pub fn has(&self, name: &str) -> bool {
        self.named(name).is_some()
    }

    /// CXI and NeXus say where the frames and the positions are.
    fn usual(&self, want: Want) -> Option<Entry> {
        let names: &[&str] = match want {
            Want::Table(_) => &["entry_1/sample_1/geometry_1/translation", "entry_1/data_1/translation"],
            _ => &["entry_1/data_1/data", "entry_1/instrument_1/detector_1/data"],
        };
        let of_nexus = || {
            let names = self.hdf5.iter().filter_map(Hdf5::signal).chain(["entry/data/data".into()]);
            names.filter_map(|name| self.named(&name)).find(|entry| entry.fits(want) || entry.shape.is_none())
        };
        names.iter().find_map(|name| self.named(name)).or_else(of_nexus)
    }

    /// The array that the request names, or else the only one that fits.
    pub fn choose(&self, request: &Request) -> Result<Entry> {
        let arrays: Vec<&Entry> = self.entries.iter().filter(|entry| !entry.is_text).collect();
        let named = request.part.as_ref().map_or_else(|| self.usual(request.want), |name| self.named(name));
        let fitting: Vec<&Entry> = arrays.iter().copied().filter(|entry| entry.fits(request.want)).collect();
        Ok(match (&request.part, named, &fitting[..], &arrays[..]) {
            (_, Some(entry), ..) if !entry.is_text => entry,
            (.., []) => refuse!("it holds no array of numbers"),
            (Some(_), ..) => refuse!("it holds no such array of numbers; it has {}", list(&arrays)),
            (_, _, &[only], _) | (_, _, [], &[only]) => only.clone(),
            (_, _, [], _) => refuse!("none of its arrays fits here; it has {}", list(&arrays)),
            _ if request.want.is_of_light()
                && let Some(series) = Entry::series(&fitting) =>
            {
                series
            }
            (_, _, [first, ..], _) => {
                refuse!("several of its arrays fit: {}; name one, as in FILE:{}", list(&fitting), first.name)
            }
        })
    }

    pub fn pick(&self, request: &Request) -> Result<Stack> {
        if request.want == Want::Table(2)
            && self.hdf5.is_some()
            && let Some(shifts) = cxi::shifts(self, request)?
        {
            return Ok(shifts);
        }
        let entry = self.choose(request)?;
        let is_named = request.part.is_some();
        let mut stack = entry.read(request).map_err(|error| if is_named { error } else { error.about(&entry.name) })?;
        stack.facts.format = self.format.into();
        let unknown: Vec<&Entry> = self.entries.iter().filter(|entry| entry.shape.is_none()).collect();
        if !is_named && !unknown.is_empty() {
            let (name, unknown) = (&entry.name, list(&unknown));
            stack.facts.remarks.push(format!("{name} is taken, though it also has {unknown}; FILE:{name} states that"));
        }
        if stack.facts.is_matlab && stack.frames() == 3 && stack.ceiling == Some(255.0) {
            stack.facts.remarks.push("its 3 planes are read as frames; if they are colours, set data.channel".into());
        }
        Ok(stack.within(request.budget))
    }

    /// A MATLAB character array.
    pub fn text(&self, name: &str) -> Result<Option<String>> {
        let Some(entry) = self.named(name).filter(|entry| entry.is_text) else { return Ok(None) };
        let codes = entry.read(&Request::new(Want::Image))?.whole()?;
        Ok(Some(codes.values().filter_map(|code| char::from_u32(code.re as u32)).collect()))
    }
}
