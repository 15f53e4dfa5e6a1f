//! Small sets of files, such as a calibration's.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::base::{Error, Result, refuse};
use crate::platform::fs::{self, File};

/// Refuses, before any work, to write over one of these files without `force`, or over an input at all.
pub fn check_free(folder: &Path, names: &[&str], force: bool, inputs: &[PathBuf]) -> Result<()> {
    for path in names.iter().filter_map(|name| fs::canonicalize(folder.join(name)).ok()) {
        if inputs.iter().any(|input| fs::canonicalize(input).is_ok_and(|input| input == path)) {
            refuse!("{} is an input, and would be replaced; choose another place", path.display());
        }
        if !force {
            refuse!("{} exists; add --force to replace it, or choose another place", path.display());
        }
    }
    Ok(())
}

/// Writes small files. None is moved into place before all are whole.
pub fn write_files(folder: &Path, files: &[(&str, Vec<u8>)]) -> Result<()> {
    let names: Vec<&str> = files.iter().map(|(name, _)| *name).collect();
    stream_files(folder, &names, |opened| {
        let written = opened.iter_mut().zip(files).try_for_each(|(file, (_, bytes))| file.write_all(bytes));
        written.map_err(|cause| Error::output(folder, cause))
    })
}

/// The same for files that `write` fills side by side.
pub fn stream_files(
    folder: &Path,
    names: &[&str],
    write: impl FnOnce(&mut [BufWriter<File>]) -> Result<()>,
) -> Result<()> {
    fs::create_dir_all(folder)
        .map_err(|cause| Error::input(format!("cannot write to the folder {}: {cause}", folder.display())))?;
    let partial = |name: &str| folder.join(format!(".{name}.partial"));
    let failed = |cause| Error::output(folder, cause);
    let attempt = || {
        let opened = names.iter().map(|name| File::create(partial(name)).map(BufWriter::new));
        let mut files = opened.collect::<Result<Vec<_>, _>>().map_err(failed)?;
        write(&mut files)?;
        files.into_iter().try_for_each(|file| file.into_inner()?.sync_all()).map_err(failed)?;
        names.iter().try_for_each(|name| fs::rename(partial(name), folder.join(name))).map_err(failed)
    };
    let outcome = attempt();
    names.iter().for_each(|name| drop(fs::remove_file(partial(name))));
    outcome
}
