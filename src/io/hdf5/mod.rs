//! HDF5, and with it CXI, NeXus and MATLAB 7.3: its names and links.

mod dataset;
mod old_layout;
mod sources;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rust_hdf5::format::FormatError;
use rust_hdf5::{DatatypeMessage, H5File, H5Group, Hdf5Error, LinkClass, Reference};

use self::dataset::Dataset;
use super::archive::Entry;
use super::{damaged, mat};
use crate::base::{Error, Result, refuse};

/// Links can form circles, so the search ends at this depth and this count, and a name after so many links.
const DEPTH: usize = 16;
const OBJECTS: usize = 20_000;
const LINKS: usize = 16;

fn broken(cause: impl Into<Hdf5Error>) -> Error {
    match cause.into() {
        Hdf5Error::Unsupported(what) | Hdf5Error::Format(FormatError::UnsupportedFeature(what)) => {
            Error::input(format!("this kind of HDF5 cannot be read ({what}); rewrite it with `h5repack -f GZIP=4`"))
        }
        cause => damaged("HDF5", cause),
    }
}

#[derive(Clone)]
pub struct Hdf5 {
    file: Arc<H5File>,
    path: PathBuf,
    is_matlab: bool,
    /// Whether another file led to it.
    is_linked: bool,
}

fn child(group: &str, name: &str) -> String {
    format!("{group}/{name}").trim_matches('/').into()
}

impl Hdf5 {
    pub fn open(path: &Path, is_matlab: bool) -> Result<Self> {
        let file = H5File::options().no_locking().open(path).map_err(broken)?;
        Ok(Self { file: Arc::new(file), path: path.into(), is_matlab, is_linked: false })
    }

    /// A file that this one names. It may have been moved along with this one.
    fn companion(&self, name: &str) -> Option<Result<Self>> {
        let folder = self.path.parent().unwrap_or(Path::new(""));
        let beside = name.rsplit(['/', '\\']).next().unwrap_or(name);
        let path = [folder.join(name), folder.join(beside)].into_iter().find(|path| path.is_file())?;
        let file = Self::open(&path, self.is_matlab).map_err(|error| error.about(path.display()));
        Some(file.map(|file| Self { is_linked: true, ..file }))
    }

    /// By a name with no links in it.
    fn group(&self, name: &str) -> Option<H5Group> {
        let mut parts = name.split('/').filter(|part| !part.is_empty());
        parts.try_fold(self.file.root_group(), |group, part| group.group(part).ok())
    }

    /// The file and the name that a name's links lead to; none if there is no such name.
    fn resolve(&self, name: &str) -> Result<Option<(Self, String)>> {
        let mut file = self.clone();
        let mut reached = String::new();
        let mut rest: VecDeque<String> = name.split('/').map(String::from).collect();
        let mut links = 0;
        while let Some(part) = rest.pop_front() {
            if part.is_empty() || part == "." {
                continue;
            }
            let target = match file.group(&reached).and_then(|group| group.link_class(&part).ok()) {
                None if links > 0 && rest.is_empty() => {
                    refuse!("it is a link to {}, which does not exist", child(&reached, &part))
                }
                None => return Ok(None),
                Some(LinkClass::Soft { path }) if path.starts_with('/') => path,
                Some(LinkClass::Soft { path }) => child(&reached, &path),
                Some(LinkClass::External { file: other, path }) => {
                    let Some(other) = file.companion(&other) else {
                        refuse!("it is a link into {other}, which is missing; put that beside it")
                    };
                    file = other?;
                    path
                }
                Some(_) => {
                    reached = child(&reached, &part);
                    continue;
                }
            };
            links += 1;
            if links > LINKS {
                refuse!("its links go round in a circle");
            }
            reached.clear();
            target.rsplit('/').for_each(|part| rest.push_front(part.into()));
        }
        Ok(Some((file, reached)))
    }

    /// The dataset with a name that has no links in it.
    fn dataset(&self, name: &str) -> Option<Result<Dataset>> {
        match self.file.dataset(name) {
            Ok(dataset) => Some(Dataset::new(self, name, dataset)),
            Err(Hdf5Error::Unsupported(reason)) if reason.contains("layout message version") => {
                Some(old_layout::dataset(self, name))
            }
            Err(Hdf5Error::NotFound(_)) => None,
            Err(_) if self.group(name).is_some() => None,
            Err(cause) => Some(Err(broken(cause))),
        }
    }

    /// MATLAB's cells, and a field of its struct arrays, refer to their matrices.
    fn cells(&self, shown: String, name: &str, shape: &[usize]) -> Entry {
        let references = self.file.dataset(name).and_then(|dataset| dataset.read_references()).unwrap_or_default();
        let part = |reference: Reference| {
            let Reference::Object { path: Some(path), .. } = reference else { return None };
            match self.dataset(path.trim_start_matches('/')) {
                Some(Ok(dataset)) if matches!(dataset.datatype, DatatypeMessage::Reference { .. }) => {
                    Some(Entry::unread(path, None, "it has cells within cells"))
                }
                Some(Ok(dataset)) => dataset.entry(path),
                Some(Err(error)) => Some(Entry::unread(path, None, error)),
                None => Some(Entry::unread(path, None, "it is a struct or a sparse array")),
            }
        };
        let parts: Vec<Entry> = references.into_iter().filter_map(part).collect();
        let check = mat::check_cells(shape, parts.len());
        let entry = Entry::joined(shown, parts, mat::CELLS);
        Entry { open: check.and(entry.open), ..entry }
    }

    /// What is at a name with no links in it, unless that is a plain group or empty.
    fn own_entry(&self, shown: String, name: &str) -> Option<Entry> {
        match self.dataset(name) {
            Some(Ok(dataset)) if self.is_matlab && matches!(dataset.datatype, DatatypeMessage::Reference { .. }) => {
                let is_small = dataset
                    .shape
                    .iter()
                    .try_fold(1usize, |count, &length| count.checked_mul(length))
                    .is_some_and(|count| count <= crate::base::limits::FRAMES);
                is_small.then(|| self.cells(shown, name, &dataset.shape))
            }
            Some(Ok(dataset)) => dataset.entry(shown),
            Some(Err(error)) => Some(Entry::unread(shown, None, error)),
            None => {
                let rows = self.group(name)?.attr("MATLAB_sparse").ok()?.read_numeric_as::<u64>().ok()?;
                let starts = self.file.dataset(&child(name, "jc")).ok()?.shape();
                let shape = vec![*rows.first()? as usize, starts.first()?.saturating_sub(1)];
                Some(Entry::unread(shown, Some(shape), mat::IS_SPARSE))
            }
        }
    }

    /// By any name, through any links.
    pub fn entry(&self, name: &str) -> Option<Entry> {
        match self.resolve(name) {
            Ok(found) => found.and_then(|(file, own)| file.own_entry(name.into(), &own)),
            Err(error) => Some(Entry::unread(name.into(), None, error)),
        }
    }

    /// The name of what a NeXus file is mainly about: its groups' `default` attributes lead to one with a `signal`.
    pub fn signal(&self) -> Option<String> {
        let attribute = |group: &str, key: &str| {
            let (file, own) = self.resolve(group).ok()??;
            Some(child(group, &file.group(&own)?.attr(key).ok()?.read_string().ok()?))
        };
        let chosen = std::iter::successors(Some(String::new()), |group| attribute(group, "default")).take(DEPTH);
        chosen.chain(["entry/data".into()]).find_map(|group| attribute(&group, "signal"))
    }

    /// Every dataset, here and behind links into other files. One that soft links lead to is listed by its own name.
    pub fn entries(&self) -> Vec<Entry> {
        let mut entries = Vec::new();
        let mut seen = 0;
        let mut groups = VecDeque::from([(String::new(), self.clone(), String::new())]);
        while let Some((shown, file, name)) = groups.pop_front() {
            let Some(group) = file.group(&name) else { continue };
            for member in group.link_names().unwrap_or_default().iter().filter(|member| !member.starts_with('#')) {
                let shown = child(&shown, member);
                seen += 1;
                if seen > OBJECTS {
                    entries.push(Entry::unread(shown, None, format!("only the first {OBJECTS} names are listed")));
                    return entries;
                }
                let is_alias = matches!(group.link_class(member), Ok(LinkClass::Soft { .. }));
                match file.resolve(&child(&name, member)) {
                    Err(error) => entries.push(Entry::unread(shown, None, error)),
                    Ok(Some((owner, own))) if !is_alias => match owner.own_entry(shown.clone(), &own) {
                        Some(entry) => entries.push(entry),
                        None if shown.matches('/').count() < DEPTH => groups.push_back((shown, owner, own)),
                        None => {}
                    },
                    Ok(_) => {}
                }
            }
        }
        with_eiger_files_joined(entries)
    }
}

/// An Eiger's master file links to `data_000001`, `data_000002` and so on, which are one recording.
fn with_eiger_files_joined(mut entries: Vec<Entry>) -> Vec<Entry> {
    const NAME: &str = "entry/data/data";
    let is_part = |entry: &&Entry| {
        let number = entry.name.strip_prefix(NAME).and_then(|rest| rest.strip_prefix('_'));
        number.is_some_and(|number| number.len() == 6 && number.parse::<u32>().is_ok())
    };
    let parts: Vec<Entry> = entries.iter().filter(is_part).cloned().collect();
    if !parts.is_empty() && entries.iter().all(|entry| entry.name != NAME) {
        entries.push(Entry::joined(NAME.into(), parts, "a series of links"));
    }
    entries
}
