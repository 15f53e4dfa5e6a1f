//! What the fuzz targets share. They use only the public API; `run` in this folder starts them.

use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Once};

use phasecube::{Device, ErrorKind, Options};

/// Where inputs are written, since the readers take paths.
pub static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().expect("a temporary folder"));

/// The fuzzer's own hook aborts at every panic. Those of other crates' decoders are let through, since phasecube turns
/// them into errors; one that it does not catch still ends the run.
fn forgive_other_crates() {
    let abort = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|place| place.file().contains("registry")) {
            abort(panic);
        }
    }));
}

pub fn options() -> Options {
    static HOOK: Once = Once::new();
    HOOK.call_once(forgive_other_crates);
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
