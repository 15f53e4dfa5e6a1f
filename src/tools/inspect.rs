//! What phasecube sees in a file.

use crate::run::Options;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::base::limits::Budget;
use crate::base::{Data, Result};
use crate::io::{self, Archive, Format, Request, Stack, Want};
use crate::job::Location;

/// The range is that of so many frames, spread over the stack.
const SAMPLED: usize = 100;

/// A file, a folder or a pattern, as a job would read it.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// Such as `OME-TIFF`.
    pub format: String,
    /// In the order of their frames.
    pub files: Vec<PathBuf>,
    /// One, unless the file holds several by name.
    pub arrays: Vec<InspectedArray>,
    /// What is left out or guessed.
    pub warnings: Vec<String>,
}

/// One array of an [`Inspection`].
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct InspectedArray {
    /// What names it after a colon; empty in a file with one array.
    pub name: String,
    /// As it is read, for instance `[frames, y, x]`.
    pub shape: Vec<usize>,
    /// What the file says of its axes or columns.
    pub axes: Option<String>,
    /// Such as `uint16` or `12-bit`.
    pub number_type: Option<String>,
    /// The least and the largest finite value, or modulus, in up to 100 frames.
    pub range: Option<[f64; 2]>,
    /// Of its numbers.
    pub unit: Option<String>,
    /// Metres from pixel to pixel.
    pub pixel_m: Option<f64>,
    /// Why it cannot be read.
    pub problem: Option<String>,
}

fn type_of(stack: &Stack) -> Result<String> {
    let bits = stack.ceiling.map(|ceiling| (ceiling + 1.0).log2().round() as u32);
    Ok(match (bits, stack.frame(0)?.data()) {
        (Some(bits @ (8 | 16 | 32 | 64)), _) => format!("uint{bits}"),
        (Some(bits @ (7 | 15 | 31 | 63)), _) => format!("int{}", bits + 1),
        (Some(bits), _) => format!("{bits}-bit"),
        (None, Data::F32(_)) => "float32".into(),
        (None, Data::F64(_)) => "float64".into(),
        (None, Data::C32(_)) => "complex64".into(),
        (None, Data::C64(_)) => "complex128".into(),
    })
}

fn range_of(stack: &Stack) -> Result<Option<[f64; 2]>> {
    let mut range = [f64::INFINITY, f64::NEG_INFINITY];
    for frame in (0..stack.frames()).step_by(stack.frames().div_ceil(SAMPLED)) {
        let frame = stack.frame(frame)?;
        let values = frame.values().map(|value| if stack.complex { value.norm() } else { value.re });
        range = values
            .filter(|value| value.is_finite())
            .fold(range, |[low, high], value| [low.min(value), high.max(value)]);
    }
    Ok((range[0] <= range[1]).then_some(range))
}

/// Of channels that a job has to choose from, the first is shown.
fn any_channel(request: &Request, open: impl Fn(&Request) -> Result<Stack>) -> Result<Stack> {
    open(request).or_else(|error| {
        let first = open(&Request { want: Want::Channel { index: 0, is_stated: true }, ..request.clone() })
            .map_err(|_| error)?;
        Ok(first.stating(|facts| {
            facts.remarks.push("it has several channels, and the first is shown; data.channel picks one".into())
        }))
    })
}

impl Inspection {
    /// As `phasecube inspect --json` prints it.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).unwrap_or_default()
    }

    fn add(&mut self, name: &str, stack: &Stack) -> Result<()> {
        let facts = &stack.facts;
        self.arrays.push(InspectedArray {
            name: name.into(),
            shape: stack.shape.clone(),
            axes: facts
                .axes
                .clone()
                .or((facts.is_matlab && stack.frames() > 1).then(|| "stored as [y, x, frames]".into())),
            number_type: Some(type_of(stack)?),
            range: range_of(stack)?,
            unit: facts.unit.clone(),
            pixel_m: facts.pitch,
            problem: None,
        });
        self.warnings.extend(
            facts.warnings().map(|warning| if name.is_empty() { warning } else { format!("{name}: {warning}") }),
        );
        Ok(())
    }

    fn add_archive(&mut self, path: &Path, request: &Request) -> Result<()> {
        let archive = Archive::open(path)?;
        self.format = archive.format.into();
        for entry in archive.entries.iter().filter(|entry| !entry.is_text) {
            let stack = any_channel(request, |request| entry.read(request)?.checked());
            if let Err(error) = stack.and_then(|stack| self.add(&entry.name, &stack.within(request.budget).named(""))) {
                let shape = entry.shape.clone().unwrap_or_default();
                self.arrays.push(InspectedArray {
                    name: entry.name.clone(),
                    shape,
                    problem: Some(error.to_string()),
                    ..Default::default()
                });
            }
        }
        Ok(())
    }
}

/// Looks into a file, a folder or a pattern, which may have `:name` after it as in a job.
///
/// # Errors
/// If a job could not read it. An array that cannot be read, beside others, has a
/// [`problem`](InspectedArray::problem) instead.
pub fn inspect(path: impl AsRef<Path>, options: &Options) -> Result<Inspection> {
    let Location { path, variable } = Location::new(&path.as_ref().to_string_lossy(), Path::new(""));
    let found = io::files::find(&path)?;
    let request = Request { part: variable, budget: Budget::new(options.memory), ..Request::new(Want::Image) };
    let mut inspection = Inspection { files: found.files.clone(), warnings: found.remarks, ..Inspection::default() };
    match &found.files[..] {
        [only]
            if request.part.is_none()
                && Format::of_contents(only, &request).is_ok_and(|format| format == Format::Archive) =>
        {
            inspection.add_archive(only, &request).map_err(|error| error.about(only.display()))?
        }
        _ => {
            let stack = any_channel(&request, |request| io::files::open_all(found.files.clone(), request))?;
            inspection.format = stack.facts.format.clone();
            inspection.files.extend(stack.facts.companions.iter().cloned());
            inspection.add(request.part.as_deref().unwrap_or_default(), &stack)?;
        }
    }
    Ok(inspection)
}
