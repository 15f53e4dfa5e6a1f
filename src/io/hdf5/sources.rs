//! The sources of a virtual dataset. HDF5 itself gives zeros for any that is missing.

use std::ops::Range;
use std::path::PathBuf;

use rust_hdf5::{H5Dataset, Selection};

use super::broken;
use super::dataset::{Dataset, Storage};
use crate::base::{Result, as_frames, refuse};
use crate::io::archive::Entry;
use crate::io::{Request, Stack};

struct Source {
    dataset: Dataset,
    /// The whole frames that it gives, and those that they become. None for any other selection.
    taken: Option<Range<usize>>,
    placed: Option<Range<usize>>,
}

pub struct Sources(Vec<Source>);

/// The frames of `[frames, y, x]` or `[y, x]` that are selected, if they are whole and follow each other.
fn whole_frames(selection: &Selection, shape: &[usize]) -> Option<Range<usize>> {
    let lengths: Vec<u64> = shape.iter().map(|&length| length as u64).collect();
    match &selection.to_boxes(&lengths).ok()?[..] {
        [(_, counts)] if shape.len() == 2 && *counts == lengths => Some(0..1),
        [(starts, counts)] if shape.len() == 3 && counts[1..] == lengths[1..] => {
            Some(starts[0] as usize..starts[0].checked_add(counts[0]).filter(|&end| end <= lengths[0])? as usize)
        }
        _ => None,
    }
}

impl Sources {
    pub fn of(own: &Dataset, stored: &H5Dataset) -> Result<Self> {
        let mut sources = Vec::new();
        for mapping in stored.virtual_mappings().map_err(broken)? {
            let (file, name) = (&mapping.source_file_name, &mapping.source_dset_name);
            if file.contains("%b") || name.contains("%b") {
                refuse!(
                    "it is a virtual dataset over a pattern of names; give those files, as in \"part_*.h5:{name}\""
                );
            }
            let source = if file == "." { Some(own.file.clone()) } else { own.file.companion(file).transpose()? };
            let found = source.map(|source| source.resolve(name)).transpose()?.flatten();
            let Some(dataset) = found.and_then(|(source, name)| source.dataset(&name)).transpose()? else {
                refuse!("it is a virtual dataset, and its source {file}:{name} is missing; put that beside it")
            };
            let taken = whole_frames(&mapping.source_selection, &dataset.shape);
            sources.push(Source { dataset, taken, placed: whole_frames(&mapping.virtual_selection, &own.shape) });
        }
        sources.sort_by_key(|source| source.placed.as_ref().map(|placed| placed.start));
        Ok(Self(sources))
    }

    pub fn files(&self) -> Vec<PathBuf> {
        let files = self.0.iter().map(|source| &source.dataset.file);
        let mut paths: Vec<PathBuf> = files.filter(|file| file.is_linked).map(|file| file.path.clone()).collect();
        paths.dedup();
        paths
    }

    /// A frame at a time, if the sources are runs of whole frames that leave no gap.
    pub fn frames(&self, own: &Dataset, request: &Request) -> Option<Result<Stack>> {
        let mut parts: Vec<(Entry, Range<usize>)> = Vec::new();
        let mut end = 0;
        for Source { dataset, taken, placed } in &self.0 {
            let (taken, placed) = (taken.clone()?, placed.clone()?);
            let is_alike = dataset.datatype == own.datatype && as_frames(&dataset.shape).1 == as_frames(&own.shape).1;
            if !is_alike
                || placed.start != end
                || taken.len() != placed.len()
                || matches!(dataset.storage, Storage::Virtual(_))
            {
                return None;
            }
            end = placed.end;
            parts.push((dataset.clone().entry(dataset.name.clone())?, taken));
        }
        if own.shape.len() != 3 || end != own.shape[0] {
            return None;
        }
        let counts: Vec<usize> = parts.iter().map(|(_, taken)| taken.len()).collect();
        let request = request.clone();
        Some(Stack::joined(&counts, move |index| {
            let (entry, taken) = parts[index].clone();
            let stack = entry.read(&request)?.named(entry.name);
            Stack::lazy(&[taken.len(), stack.plane().h, stack.plane().w], move |frame| stack.frame(taken.start + frame))
        }))
    }
}
