//! TIFF: plain, BigTIFF, and the stacks of ImageJ, tifffile, MetaMorph and OME.
//!
//! The directories are parsed here, since microscopes' files break rules that general decoders insist on.

mod codec;
mod description;
mod directory;
mod hyperstack;
mod ome;
mod page;
mod pages;
mod times;
mod write;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use self::hyperstack::{Axis, Picks};
use self::pages::Pages;
pub use self::write::{Calibration, StackWriter};
use super::{Facts, Request, Stack, damaged};
use crate::base::units::show_length;
use crate::base::{Error, Result, refuse};

fn broken(cause: impl std::fmt::Display) -> Error {
    damaged("a TIFF", cause)
}

/// Where a frame is.
#[derive(Clone, Copy)]
struct Place {
    file: usize,
    page: usize,
}

/// The frames that a request stands for.
struct Series {
    /// The named file comes first.
    files: Vec<PathBuf>,
    /// None until something has said which pages are frames.
    places: Option<Vec<Place>>,
    pitches: Option<[f64; 2]>,
    facts: Facts,
}

impl Series {
    fn of(path: &Path, pages: &Pages, request: &Request) -> Result<Self> {
        let Pages { description, pixels, .. } = pages;
        let facts = Facts { format: description.format().into(), remarks: pages.remarks.clone(), ..Facts::default() };
        let mut series = Self { files: vec![path.into()], places: None, pitches: description.pitches, facts };
        let picks = Picks::of(request)?;
        if let Some(xml) = description.ome.as_ref().filter(|_| !pages.samples_are_frames) {
            let own = ome::Own { path, pages: pages.count(), samples: pixels.samples };
            ome::read(xml, &own, &picks, request, &mut series)?;
        }
        if series.places.is_none() {
            if picks.along('P').is_some_and(|index| index > 0) {
                refuse!("it has no positions to pick from");
            }
            let axes = description.axes(*pixels, pages.count())?;
            let planes = picks.planes(&axes, request.want, &mut series.facts)?;
            series.facts.times = Axis::times(&axes, &planes, description.interval());
            series.places = Some(planes.into_iter().map(|page| Place { file: 0, page }).collect());
        }
        series.take_stamps(pages);
        if let Some([across, down]) = series.pitches {
            series.facts.pitch = Some(across);
            if (across / down - 1.0).abs() > 0.01 {
                let [across, down] = [across, down].map(show_length);
                series
                    .facts
                    .remarks
                    .push(format!("it states pixels of {across} by {down}, but they are taken to be square"));
            }
        }
        Ok(series)
    }

    /// Micro-Manager measures its times. A page's date may be that of an export, so it counts last.
    fn take_stamps(&mut self, pages: &Pages) {
        let places = self.places.as_deref().unwrap_or_default();
        let own: Vec<usize> = places.iter().map_while(|place| (place.file == 0).then_some(place.page)).collect();
        let elapsed = pages.stamps(&own, times::elapsed);
        if elapsed.len() == places.len() {
            self.facts.times = elapsed;
        } else if self.facts.times.is_empty() {
            self.facts.times = pages.stamps(&own, times::dated);
        }
    }

    fn shape(&self, pages: &Pages) -> Vec<usize> {
        let plane = pages.pixels.plane;
        match self.places.as_ref().map_or(0, Vec::len) {
            1 => vec![plane.h, plane.w],
            frames => vec![frames, plane.h, plane.w],
        }
    }
}

/// The shape and the facts, with no page decoded.
pub fn outline(path: &Path, request: &Request) -> Result<(Vec<usize>, Facts)> {
    let pages = Pages::open(path, request)?;
    let series = Series::of(path, &pages, request)?;
    Ok((series.shape(&pages), series.facts))
}

pub fn open(path: &Path, request: &Request) -> Result<Stack> {
    let pages = Pages::open(path, request)?;
    let series = Series::of(path, &pages, request)?;
    let shape = series.shape(&pages);
    let calibration = pages.description.calibration()?.filter(|_| pages.pixels.kind == 'u');
    let Series { files, places, mut facts, .. } = series;
    let places = places.unwrap_or_default();
    let request = request.clone();
    let current = Mutex::new((0, pages));
    let mut stack = Stack::of_frames(&shape, move |frame| {
        let Place { file, page } = places[frame];
        let about = |error: Error| if file == 0 { error } else { error.about(files[file].display()) };
        let mut current = current.lock().unwrap_or_else(PoisonError::into_inner);
        if current.0 != file {
            *current = (file, Pages::open(&files[file], &request).map_err(about)?);
        }
        current.1.frame(page, &request).map_err(about)
    })?;
    facts.is_picture = true;
    facts.has_channels |= stack.facts.has_channels;
    facts.lossy = stack.facts.lossy.take();
    facts.remarks.append(&mut stack.facts.remarks);
    *stack.facts = facts;
    match calibration {
        Some((scale, offset)) => stack.scaled(scale, offset),
        None => Ok(stack),
    }
}
