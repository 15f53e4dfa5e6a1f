//! The `phasecube` command.

/// glibc otherwise learns to keep freed arrays, and the process then grows a third beyond what `plan` predicts.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn return_freed_arrays() {
    use std::ffi::c_int;
    const M_MMAP_THRESHOLD: c_int = -3;
    // SAFETY: this is glibc's own signature, and the function checks both of its integers.
    unsafe extern "C" {
        safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
    }
    mallopt(M_MMAP_THRESHOLD, 128 << 10);
}

fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    return_freed_arrays();
    phasecube::command(std::env::args_os()).into()
}
