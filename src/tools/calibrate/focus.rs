//! `phasecube focus`.

use std::path::Path;

use crate::base::units::show_length;
use crate::base::{Result, refuse};
use crate::evidence::Trials;
use crate::job::Job;
use crate::output::{plot, write_files};
use crate::platform::fs;
use crate::run::Options;
use crate::tools::hologram::Holograms;

/// Ends the pictures that may be replaced unasked.
const MARK: &[u8] = b"phasecube focus curve";

/// What [`focus`] finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Focus {
    /// From the sample to the sensor, in metres.
    pub distance: f64,
    /// How sure that is, from 0 to 1. Below a half, there is also a warning.
    pub confidence: f64,
    /// Other distances at which something is sharp, the sharpest first.
    pub other_planes: Vec<f64>,
    /// Each distance that was tried, and the blur there: 1 at the sharpest, and about 2 where nothing is sharp. A sample
    /// that acts as a lens is sharpest at its own focus, and not at `distance`.
    pub curve: Vec<(f64, f64)>,
    /// What looks wrong about the frames or the answer.
    pub warnings: Vec<String>,
}

/// Finds the distance from the sample to the sensor of an in-line hologram, `between` two distances in metres if they
/// are given.
///
/// Of the job, only `[data]` and `[optics]` are used, without any path. `data.roi` picks a region.
pub fn focus(job: &Job, between: Option<[f64; 2]>, options: &Options) -> Result<Focus> {
    if between.is_some_and(|[from, to]| !(from < to && from.is_finite() && to.is_finite())) {
        refuse!("--from and --to: it must be two lengths, the smaller first");
    }
    let Holograms { frames, instrument, warnings, .. } = Holograms::of(job, options)?;
    let trials = Trials::unwatched(&options.backend()?);
    let (found, _) = crate::evidence::focus::focus(&frames, &instrument, between, &trials, &warnings)?;
    let warnings = warnings.list().into_iter().chain(found.warning).collect();
    Ok(Focus {
        distance: found.distance,
        confidence: found.confidence,
        other_planes: found.others,
        curve: found.curve,
        warnings,
    })
}

impl Focus {
    /// Draws the curve into a PNG file. It replaces an earlier curve, and refuses to replace anything else.
    pub fn save_curve(&self, file: impl AsRef<Path>) -> Result<()> {
        let file = file.as_ref();
        if fs::read(file).is_ok_and(|old| !old.ends_with(MARK)) {
            refuse!("{} is some other file", file.display());
        }
        let is_near = self.curve.last().is_some_and(|(farthest, _)| farthest.abs() < 1e-3);
        let (unit, scale) = if is_near { ("µm", 1e6) } else { ("mm", 1e3) };
        let curve: Vec<_> = self.curve.iter().map(|&(distance, blur)| (distance * scale, blur)).collect();
        let title = format!("blur; in focus at {}", show_length(self.distance));
        let picture = plot::curve(&title, &format!("distance ({unit})"), &curve, self.distance * scale).png();
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        write_files(file.parent().unwrap_or(Path::new("")), &[(&name, [picture, MARK.into()].concat())])
    }
}
