//! Small sets of files, such as a calibration's.

use std::io::Write;
use std::path::{Path, PathBuf};

use crate::base::{Error, Result, refuse};

/// Refuses, before any work, to write over one of these files without `force`, or over an input at all.
pub fn check_free(folder: &Path, names: &[&str], force: bool, inputs: &[PathBuf]) -> Result<()> {
    for path in names.iter().filter_map(|name| folder.join(name).canonicalize().ok()) {
        if inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == path)) {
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
    std::fs::create_dir_all(folder)
        .map_err(|cause| Error::input(format!("cannot write to the folder {}: {cause}", folder.display())))?;
    let partial = |name: &str| folder.join(format!(".{name}.partial"));
    let written = files.iter().try_for_each(|(name, bytes)| std::fs::File::create(partial(name))?.write_all(bytes));
    let moved =
        written.and_then(|()| files.iter().try_for_each(|(name, _)| std::fs::rename(partial(name), folder.join(name))));
    files.iter().for_each(|(name, _)| drop(std::fs::remove_file(partial(name))));
    moved.map_err(|cause| Error::output(folder, cause))
}
