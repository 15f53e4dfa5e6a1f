//! What a CXI file says about its own scan.

use std::path::Path;

use crate::base::{Array, Result, refuse};
use crate::io::{Archive, Request, Want};
use crate::job::{Job, Location};

const WAVELENGTH: &str = "entry_1/instrument_1/source_1/wavelength";
const MASK: &str = "entry_1/instrument_1/detector_1/mask";

/// A scan's job, with what it leaves out taken from its frames' file, if that is a CXI file.
pub fn completed(job: &Job) -> Result<Job> {
    let mut job = job.clone();
    let name = job.get("data.frames").and_then(|name| name.as_str()).unwrap_or_default();
    let path = Location::new(name, &job.folder).path;
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("cxi")) {
        fill_in(&mut job, &path).map_err(|error| error.about(path.display()))?;
    }
    Ok(job)
}

fn fill_in(job: &mut Job, path: &Path) -> Result<()> {
    let archive = Archive::open(path)?;
    let read = |name: &str| archive.pick(&Request::named(Want::Image, name))?.whole_finite();
    if !job.states("optics.wavelength") && archive.has(WAVELENGTH) {
        let unit = archive.pick(&Request::named(Want::Image, WAVELENGTH))?.facts.unit.unwrap_or("m".into());
        job.set("optics.wavelength", &format!("{:e} {unit}", read(WAVELENGTH)?.get(0).re))?;
    }
    if !job.states("data.weights") && archive.has(MASK) {
        let flags = read(MASK)?;
        job.set_array(
            "data.weights",
            Array::stack(flags.plane(), flags.values().map(|flags| flags.re == 0.0).collect()),
        )?;
    }
    if !job.states("optics.path.0.shift") {
        let stack = archive.pick(&Request::new(Want::Table(3)))?;
        let table = stack.whole_finite()?;
        if table.plane().w < 2 {
            refuse!("its translations have no x and y; give --shifts");
        }
        // A translation is where the window lies on the sample, which is the negative of a shift.
        let shifts = (0..table.plane().h).flat_map(|row| table.row(0, row).take(2).map(|along| -along.re)).collect();
        job.set_array("optics.path.0.shift", Array::of(&[table.plane().h, 2], shifts))?
            .set("optics.path.0.unit", stack.facts.unit.as_deref().unwrap_or("m"))?;
    }
    Ok(())
}
