//! What the fuzz targets share. They use only the public API; `run` in this folder starts them.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use phasecube::{Device, ErrorKind, Options};

/// Where inputs are written, since the readers take paths.
pub static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().expect("a temporary folder"));

pub fn options() -> Options {
    let mut options = Options::default();
    options.device = Device::Cpu;
    options.threads = Some(1);
    options.memory = Some(20_000_000);
    options
}

pub fn write(name: &str, bytes: &[u8]) -> PathBuf {
    let path = FOLDER.path().join(name);
    std::fs::write(&path, bytes).expect("room in the temporary folder");
    path
}

/// A stored job's folder.
pub fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../stored/1").join(name)
}

/// Whatever goes wrong has to be blamed on the input.
pub fn check<T>(outcome: phasecube::Result<T>) {
    if let Err(error) = outcome {
        assert_eq!(error.kind(), ErrorKind::Input, "{error}");
    }
}

pub fn inspect(name: &str, bytes: &[u8]) {
    check(phasecube::inspect(write(name, bytes), &options()));
}
