//! Files that hold several named arrays: `.npz`, MATLAB, HDF5 and CXI.

use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::{Stack, damaged, guarded, hdf5, mat, npy, open_file};
use crate::base::{Result, as_frames, refuse};

/// What a key takes, which tells which of a file's arrays fit it.
#[derive(Clone, Copy, PartialEq)]
pub enum Want {
    Image,
    RealImage,
    /// A real image, and this channel of one that has several. A hyperstack's is taken only if the job states it.
    Channel {
        index: usize,
        is_stated: bool,
    },
    ComplexImage,
    /// With so many columns.
    Table(usize),
}

/// One array of an archive.
#[derive(Clone)]
pub struct Entry {
    /// Fields of a struct and members of a group follow a `/`.
    pub name: String,
    /// As the array will be: MATLAB's `[y, x, K]` is `[K, y, x]` here.
    pub shape: Vec<usize>,
    pub complex: bool,
    pub is_text: bool,
    pub open: Rc<dyn Fn() -> Result<Stack>>,
}

impl Entry {
    fn fits(&self, want: Want) -> bool {
        let (frames, plane) = as_frames(&self.shape);
        let is_image = plane.h.min(plane.w) > 3;
        match want {
            Want::Image => is_image,
            Want::RealImage | Want::Channel { .. } => is_image && !self.complex,
            Want::ComplexImage => is_image && self.complex,
            Want::Table(columns) => {
                frames == 1 && !self.complex && plane.area() > 1 && [plane.h, plane.w].contains(&columns)
            }
        }
    }
}

pub struct Archive {
    entries: Vec<Entry>,
    /// An HDF5 file's path, and whether MATLAB wrote it.
    hdf5: Option<(PathBuf, bool)>,
}

impl Archive {
    /// The contents say which kind it is.
    pub fn open(path: &Path) -> Result<Self> {
        let mut start = Vec::new();
        open_file(path)?.take(128).read_to_end(&mut start).map_err(|cause| damaged("readable", cause))?;
        let hdf5 = |matlab: bool| Ok(Self { entries: hdf5::entries(path, matlab)?, hdf5: Some((path.into(), matlab)) });
        guarded(|| match start.get(124..128) {
            _ if start.starts_with(b"PK") => Ok(Self { entries: npz(path)?, hdf5: None }),
            Some(b"\x00\x01IM" | b"\x01\x00MI") => Ok(Self { entries: mat::entries(path)?, hdf5: None }),
            Some(b"\x00\x02IM" | b"\x02\x00MI") => hdf5(true),
            _ => hdf5(false),
        })
    }

    fn named(&self, variable: &str) -> Option<Entry> {
        let wanted = variable.trim_start_matches('/');
        let listed = [wanted.to_string(), wanted.replace('.', "/")]
            .iter()
            .find_map(|wanted| self.entries.iter().find(|entry| entry.name == *wanted));
        listed.cloned().or_else(|| {
            self.hdf5.as_ref().and_then(|(path, matlab)| guarded(|| Ok(hdf5::lookup(path, wanted, *matlab))).ok()?)
        })
    }

    pub fn has(&self, variable: &str) -> bool {
        self.named(variable).is_some()
    }

    /// The array called `variable`, or else the only one that fits.
    pub fn pick(&self, variable: Option<&str>, want: Want) -> Result<Stack> {
        let arrays: Vec<&Entry> = self.entries.iter().filter(|entry| !entry.is_text).collect();
        let list = |entries: &[&Entry]| {
            let names = entries.iter().take(12).map(|entry| format!("{} {:?}", entry.name, entry.shape));
            names.chain((entries.len() > 12).then(|| "…".into())).collect::<Vec<_>>().join(", ")
        };
        // CXI says where the frames and the positions are.
        let usual =
            if let Want::Table(_) = want { "entry_1/sample_1/geometry_1/translation" } else { "entry_1/data_1/data" };
        let fitting: Vec<&Entry> = arrays.iter().copied().filter(|entry| entry.fits(want)).collect();
        let named = self.named(variable.unwrap_or(usual));
        let entry = match (variable, &named, &fitting[..], &arrays[..]) {
            (_, Some(entry), ..) if !entry.is_text => entry,
            (.., []) => refuse!("it holds no array of numbers"),
            (Some(_), ..) => refuse!("it holds no such array of numbers; it has {}", list(&arrays)),
            (_, _, &[only], _) | (_, _, [], &[only]) => only,
            (_, _, [], _) => refuse!("none of its arrays fits here; it has {}", list(&arrays)),
            (_, _, [first, ..], _) => {
                refuse!("several of its arrays fit: {}; name one, as in FILE:{}", list(&fitting), first.name)
            }
        };
        guarded(&*entry.open)
    }

    /// A MATLAB character array.
    pub fn text(&self, variable: &str) -> Result<Option<String>> {
        let Some(entry) = self.named(variable).filter(|entry| entry.is_text) else { return Ok(None) };
        Ok(Some(guarded(&*entry.open)?.whole()?.values().filter_map(|code| char::from_u32(code.re as u32)).collect()))
    }
}

fn npz(path: &Path) -> Result<Vec<Entry>> {
    let broken = |cause| damaged("a NumPy archive", cause);
    let open = move |path: &Path| zip::ZipArchive::new(BufReader::new(open_file(path)?)).map_err(broken);
    let mut archive = open(path)?;
    let mut entries = Vec::new();
    for index in 0..archive.len() {
        let mut member = archive.by_index(index).map_err(broken)?;
        let name = member.name().map_err(broken)?.trim_end_matches(".npy").to_string();
        // Text and pickled objects are passed over.
        let Ok(header) = npy::Header::read(&mut member) else { continue };
        let shape = header.shape;
        let complex = header.number.kind == 'c';
        let path = path.to_path_buf();
        let read = move || {
            let mut archive = open(&path)?;
            let mut member = archive.by_index(index).map_err(broken)?;
            let array = npy::Header::read(&mut member)?.array(&mut member)?;
            // Reading on to the end checks the checksum.
            member.read(&mut [0]).map_err(|cause| damaged("a NumPy archive", cause)).map(|_| array.into())
        };
        entries.push(Entry { name, shape, complex, is_text: false, open: Rc::new(read) });
    }
    Ok(entries)
}
