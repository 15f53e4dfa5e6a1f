//! What a CXI file says about its own scan.

use std::path::Path;

use crate::base::Result;
use crate::io::{Archive, cxi};
use crate::job::{Job, Location};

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
    if !job.states("optics.wavelength")
        && let Some(metres) = cxi::wavelength(&archive)?
    {
        job.set("optics.wavelength", &format!("{metres:e} m"))?;
    }
    let own = [
        ("data.weights", cxi::weights(&archive)?.is_some()),
        ("data.dark", cxi::dark(&archive)?.is_some()),
        ("optics.path.0.shift", true),
    ];
    for (key, is_there) in own {
        if is_there && !job.states(key) {
            job.set_path(key, path)?;
        }
    }
    Ok(())
}
