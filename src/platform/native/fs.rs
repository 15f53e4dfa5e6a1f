//! The operating system's files.

pub use std::fs::*;
use std::io::{Result, Write};
pub use std::path::absolute;
use std::path::{Path, PathBuf};

pub fn is_absolute(path: &Path) -> bool {
    path.is_absolute()
}

/// Every file and folder that matches a pattern, which starts with the escaped name of `_base`.
pub fn glob(
    _base: &Path,
    pattern: &str,
    options: glob::MatchOptions,
) -> std::result::Result<Vec<PathBuf>, glob::PatternError> {
    Ok(glob::glob_with(pattern, options)?.flatten().collect())
}

/// Writes a file all at once. It keeps the permissions of any that is there.
pub fn replace(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    // Opened by name, it has the usual permissions.
    let mut draft = tempfile::Builder::new().make_in(path.parent().unwrap_or(path), |path| File::create_new(path))?;
    draft.write_all(bytes.as_ref())?;
    if let Ok(facts) = path.metadata() {
        draft.as_file().set_permissions(facts.permissions())?;
    }
    draft.persist(path)?;
    Ok(())
}
