//! The calibrations as a caller asks for them, with a job for the frames and the optics.

use super::diffuser::{Calibration, Scan};
use super::focus::{self, Focus};
use crate::device::Options;
use crate::engine::Backend;
use crate::error::{Result, refuse};
use crate::io::{Archive, Want};
use crate::job::{Job, Keys};
use crate::models::Resolved;
use crate::models::holography::Holography;
use crate::run::Monitor;

fn resolved(job: &Job, path: &str, host: &Backend) -> Result<Resolved<Holography>> {
    let mut job = job.clone();
    if !job.states("optics.path") {
        job.set("optics.path", path)?;
    }
    Holography::resolve(job.set("model", "holography")?.set("sample.frames", "1")?, host)
}

/// `job` has `[data]` and `[optics]`, with no path. Also returns the warnings.
pub fn focus(job: &Job, range: Option<[&str; 2]>, options: &Options) -> Result<(Focus, Vec<String>)> {
    let cpu = options.cpu()?;
    let mut keys = Keys::default();
    range.iter().for_each(|range| keys.put("--from and --to", range.to_vec()));
    let range = focus::read_range(&keys, "--from and --to")?;
    let job = resolved(job, "[{ propagate = '0 m' }]", &Backend::Cpu(cpu.clone()))?;
    let found = focus::focus(&job.model.frames, &job.model.path.bench, range, &options.open(&cpu)?, &job.warnings)?;
    found.warning.iter().for_each(|warning| job.warnings.add(warning.clone()));
    Ok((found, job.warnings.list()))
}

/// Takes from a CXI file what a scan's job leaves out. Its translation is where the window lies on the sample, which
/// is the negative of a shift.
pub fn fill_from_cxi(job: &mut Job, path: &std::path::Path, has_shifts: bool) -> Result<()> {
    let archive = Archive::open(path).map_err(|error| error.about(path.display()))?;
    let read =
        |name: &str| archive.has(name).then(|| archive.pick(Some(name), Want::Image)?.whole_finite()).transpose();
    if let Some(wavelength) =
        read("entry_1/instrument_1/source_1/wavelength")?.filter(|_| !job.states("optics.wavelength"))
    {
        job.set("optics.wavelength", &format!("{:e} m", wavelength.get(0).re))?;
    }
    if let Some(mask) = read("entry_1/instrument_1/detector_1/mask")?.filter(|_| !job.states("data.weights")) {
        job.set_array(
            "data.weights",
            crate::Array::stack(mask.plane(), mask.values().map(|flags| flags.re == 0.0).collect()),
        )?;
    }
    if !has_shifts {
        let table = archive
            .pick(None, Want::Table(3))
            .and_then(|table| table.whole_finite())
            .map_err(|error| error.about(path.display()))?;
        if table.plane().w < 2 {
            refuse!("{}: its translations have no x and y; give --shifts", path.display());
        }
        let shifts = (0..table.plane().h).flat_map(|row| table.row(0, row).take(2).map(|along| -along.re)).collect();
        job.set_array("optics.path.0.shift", crate::Array::of(&[table.plane().h, 2], shifts))?
            .set("optics.path.0.unit", "m")?;
    }
    Ok(())
}

/// A scan's job, checked, whose path is `[shift, propagate]`.
pub struct DiffuserScan(pub Resolved<Holography>);

impl DiffuserScan {
    pub fn new(job: &Job, options: &Options) -> Result<Self> {
        let mut job = job.clone();
        // The scan is not cut into windows, and its own plane follows from the shifts.
        job.set("solver.algorithm", "fista")?.set("optics.path.0.margin", "0")?;
        resolved(&job, "[]", &options.host()?).map(Self)
    }

    pub fn calibrate(
        &self,
        sweeps: usize,
        correct_positions: bool,
        options: &Options,
        monitor: Monitor,
    ) -> Result<(Calibration, Vec<String>)> {
        let cpu = options.cpu()?;
        let warnings = crate::warnings::Warnings::default();
        let scan = Scan { model: &self.0.model, sweeps, correct_positions };
        Ok((scan.calibrate(&options.open(&cpu)?, &Backend::Cpu(cpu), &warnings, monitor)?, warnings.list()))
    }
}
