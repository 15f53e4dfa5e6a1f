//! The TIFF stacks of a result, written as its frames come.

use std::io;
use std::path::PathBuf;

use super::{Folder, Summary, mass};
use crate::base::{Array, Kind, Rect, Result, Shape};
use crate::imaging::Grid;
use crate::imaging::phase::{Phase, zero_where_dark};
use crate::imaging::polar::{amplitudes, phases};
use crate::io::tiff::{Calibration, StackWriter};
use crate::models::Extras;
use crate::models::common::Meaning;
use crate::platform::fs::{self, File};

/// What a stack shows of each frame.
enum Aspect {
    Plain(fn(&Array) -> Vec<f32>),
    /// With the phase of the frame before, whose whole turns it follows.
    Unwrapped(Option<Grid<f32>>),
    /// In picograms, with the total of each frame.
    Mass {
        meaning: Meaning,
        per_radian: f64,
        totals: Vec<f64>,
    },
}

impl Aspect {
    fn of(&mut self, frame: &Array) -> Result<Vec<f32>> {
        Ok(match self {
            Self::Plain(values) => values(frame),
            Self::Unwrapped(before) => {
                let phase = Phase::of(frame).turned(before.as_ref());
                zero_where_dark(before.insert(phase))
            }
            Self::Mass { meaning, per_radian, totals } => {
                let phase = mass::levelled_phase(meaning, frame, None)?;
                let masses: Vec<f64> = phase.values().map(|phase| phase.re * *per_radian * 1e15).collect();
                totals.push(masses.iter().sum());
                masses.iter().map(|&mass| mass as f32).collect()
            }
        })
    }
}

struct Drafted {
    name: &'static str,
    aspect: Aspect,
    writer: StackWriter<File>,
}

pub struct Stacks {
    stacks: Vec<Drafted>,
    paths: Vec<PathBuf>,
    is_volume: bool,
}

/// A stack's name, and why it could not be written.
pub type Failure = (&'static str, io::Error);

impl Stacks {
    /// The count of frames in `shape` is not used. Files that are `there` already are left out.
    pub fn new(
        folder: &Folder,
        meaning: &Meaning,
        shape: Shape,
        extras: Extras,
        there: &[String],
    ) -> Result<Self, Failure> {
        let mut aspects = match shape.kind {
            Kind::Real => vec![("object.tif", Aspect::Plain(Array::to_real))],
            Kind::Complex => vec![("amplitude.tif", Aspect::Plain(amplitudes)), ("phase.tif", Aspect::Plain(phases))],
        };
        aspects.extend(extras.unwrap.then_some(("phase-unwrapped.tif", Aspect::Unwrapped(None))));
        if let Some(per_radian) = extras.dry_mass.and_then(|increment| mass::per_radian(meaning, increment)) {
            aspects.push(("dry-mass.tif", Aspect::Mass { meaning: meaning.clone(), per_radian, totals: Vec::new() }));
        }
        aspects.retain(|(name, _)| !there.iter().any(|own| own == name));
        let paths: Vec<PathBuf> = aspects.iter().map(|(name, _)| folder.adopt(name)).collect();
        let calibration = Calibration { pitch: meaning.pitch, slice: meaning.slice };
        let begin = |((name, aspect), path): ((&'static str, Aspect), &PathBuf)| {
            let writer = File::create(path).and_then(|file| StackWriter::new(file, shape.plane, calibration));
            Ok(Drafted { name, aspect, writer: writer.map_err(|cause| (name, cause))? })
        };
        let stacks = aspects.into_iter().zip(&paths).map(begin).collect::<Result<_, Failure>>()?;
        Ok(Self { stacks, paths, is_volume: meaning.slice.is_some() })
    }

    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    pub fn push(&mut self, frames: &Array) -> Result<(), Failure> {
        for frame in (0..frames.frames()).map(|frame| frames.cut(frame..frame + 1, Rect::whole(frames.plane()))) {
            for Drafted { name, aspect, writer } in &mut self.stacks {
                let values = aspect.of(&frame).map_err(io::Error::other);
                values.and_then(|values| writer.frame(&values)).map_err(|cause| (*name, cause))?;
            }
        }
        Ok(())
    }

    /// Gives their room back.
    pub fn discard(self) {
        drop(self.stacks);
        self.paths.iter().for_each(|path| drop(fs::remove_file(path)));
    }

    pub fn finish(self, folder: &Folder, summary: &Summary) -> Result<()> {
        for Drafted { name, aspect, writer } in self.stacks {
            writer.finish().and_then(|file| file.sync_all()).map_err(|cause| folder.failure((name, cause)))?;
            if let Aspect::Mass { totals, .. } = aspect {
                folder.draft("dry-mass.csv", |file| {
                    let counted = if self.is_volume { "slice" } else { "frame" };
                    writeln!(file, "{counted},dry_mass_pg{}", if summary.times.is_empty() { "" } else { ",time_s" })?;
                    totals.iter().enumerate().try_for_each(|(index, &total)| {
                        let time = summary.times.get(index).map_or(String::new(), |time| format!(",{time}"));
                        writeln!(file, "{},{}{time}", summary.first_frame + index, total as f32)
                    })
                })?;
            }
        }
        Ok(())
    }
}
