//! `phasecube calibrate diffuser`: its job, and its files.

use std::ops::ControlFlow;
use std::path::{Path as FilePath, PathBuf};

use serde_json::json;

use super::descent::NOTABLE;
use super::scan::Scan;
use super::{cxi, shift_table};
use crate::base::{Array, Plane, Result, Warnings, refuse};
use crate::data::Frames;
use crate::job::{Job, Reading};
use crate::models::common::{Catalogued, Meaning, Quantity, about};
use crate::models::holography::Holography;
use crate::models::keys_of;
use crate::optics::{Path, StepKeys};
use crate::output::canvas::lay_out;
use crate::output::{check_free, preview, write_files};
use crate::run::{Options, Progress};

const FILES: [&str; 5] = ["diffuser.npy", "probe.npy", "shifts.csv", "calibration.json", "preview.png"];

/// The frames of a diffuser alone at several positions, from which near-field ePIE recovers it.
#[non_exhaustive]
pub struct DiffuserScan {
    /// The sweeps over all positions; 120 by default.
    pub iterations: usize,
    /// Trusts the positions and the distance as given. By default they are corrected.
    pub fixed_positions: bool,
    scan: Scan,
    options: Options,
    inputs: Vec<PathBuf>,
    warnings: Warnings,
}

/// What a [`DiffuserScan`] finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DiffuserCalibration {
    /// `[y, x]`, concentric with the sensor at shift 0, so that it goes into a job as it is.
    pub diffuser: Array,
    /// `[y, x]`: the illumination, concentric with the sensor.
    pub probe: Array,
    /// The corrected positions: x and y, in pixels.
    pub shifts: Vec<[f64; 2]>,
    /// The corrected distance from the diffuser to the sensor, in metres.
    pub distance: f64,
    /// `‖|model| − √I‖ / ‖√I‖`.
    pub residual: f64,
    /// What looks wrong about the scan or its fit.
    pub warnings: Vec<String>,
    iterations: usize,
    pitch: f64,
    inputs: Vec<PathBuf>,
}

impl DiffuserScan {
    /// Takes a job's `[data]` and `[optics]`, whose path is one `shift` and then one `propagate`. A CXI file brings its
    /// own positions, wavelength, dark frame and mask, where the job states none.
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        let mut job = cxi::completed(job)?;
        job.table.remove("model");
        let keys = keys_of::<Holography>(&job)?;
        let mut optics = keys.optics.unwrap_or_default().path;
        let Some([shift @ StepKeys { shift: Some(_), .. }, StepKeys { propagate: Some(_), .. }]) =
            optics.path.as_deref_mut()
        else {
            refuse!("optics.path: a diffuser's scan has one shift and then one propagate");
        };
        // The diffuser's own plane follows from the shifts.
        shift.margin = Some(Plane::default());
        let host = options.host()?;
        let reading = Reading::new(&job, &host);
        let frames = Frames::resolve(&keys.data.unwrap_or_default(), optics.wavelengths(), &reading)?;
        let path = Path::resolve(&optics, &frames, 1, Vec::new(), &reading)?;
        let warnings = Warnings::default();
        for warning in
            reading.warnings.list().into_iter().filter(|warning| !warning.starts_with("optics.path.0.margin"))
        {
            warnings.add(warning);
        }
        let scan = Scan::new(frames, &path)?;
        Ok(Self {
            iterations: 120,
            fixed_positions: false,
            scan,
            options: options.clone(),
            inputs: reading.files(),
            warnings,
        })
    }

    /// Fails as [`DiffuserCalibration::save`] would, before the work is done.
    pub fn check_output(&self, folder: impl AsRef<FilePath>, replace: bool) -> Result<()> {
        check_free(folder.as_ref(), &FILES, replace, &self.inputs)
    }

    /// Calls `progress` before each sweep. [`ControlFlow::Break`] ends it with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    pub fn calibrate(&self, mut progress: impl FnMut(&Progress) -> ControlFlow<()>) -> Result<DiffuserCalibration> {
        let warnings = self.warnings.clone();
        let found = self.scan.solve(self.iterations, !self.fixed_positions, &self.options, &warnings, &mut progress)?;
        if found.residual > 0.2 {
            warnings.add(format!(
                "the residual is {:.2}, so the model does not fit; check the distance, and the sign and axes of the shifts",
                found.residual
            ));
        }
        let stated = self.scan.space.distance;
        if (found.distance - stated).abs() > NOTABLE * stated.abs() {
            warnings.add(format!(
                "the diffuser lies {} from the sensor, not {}; state that in the jobs that use it",
                about(found.distance),
                about(stated)
            ));
        }
        Ok(DiffuserCalibration {
            diffuser: found.diffuser,
            probe: found.probe,
            shifts: found.shifts,
            distance: found.distance,
            residual: found.residual,
            warnings: warnings.list(),
            iterations: self.iterations,
            pitch: self.scan.space.pitch,
            inputs: self.inputs.clone(),
        })
    }
}

impl DiffuserCalibration {
    fn picture(&self) -> Result<Vec<u8>> {
        let meaning = Meaning {
            model: Holography::NAME.into(),
            quantity: Quantity::Transmittance,
            pitch: Some(self.pitch),
            slice: None,
            wavelength: None,
        };
        let mut panels = Vec::new();
        for (name, array) in [("diffuser", &self.diffuser), ("probe", &self.probe)] {
            for mut panel in preview::panels(&array.clone().into(), &meaning, 0)? {
                panel.title = format!("{name} {}", panel.title);
                panels.push(panel);
            }
        }
        Ok(lay_out(&panels, 2, 448, 256).png())
    }

    /// Writes `diffuser.npy`, `probe.npy`, `shifts.csv`, `calibration.json` and `preview.png`. Files of those names are
    /// replaced only with `replace`, and inputs never.
    pub fn save(&self, folder: impl AsRef<FilePath>, replace: bool) -> Result<()> {
        check_free(folder.as_ref(), &FILES, replace, &self.inputs)?;
        let summary = json!({
            "format": 1,
            "residual": self.residual,
            "iterations": self.iterations,
            "distance_m": self.distance,
            "pitch_m": self.pitch,
            "warnings": self.warnings,
        });
        let contents = [
            self.diffuser.to_npy(),
            self.probe.to_npy(),
            shift_table(&self.shifts),
            format!("{summary:#}\n").into_bytes(),
            self.picture()?,
        ];
        write_files(folder.as_ref(), &FILES.into_iter().zip(contents).collect::<Vec<_>>())
    }
}
