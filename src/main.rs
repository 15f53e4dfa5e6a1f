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

/// With no desktop, the layer with which Mesa orders its adapters prints an error of Wayland's. phasecube orders them
/// itself, so the layer is left out unless the user has asked something of it.
#[cfg(target_os = "linux")]
fn spare_mesa_the_desktop() {
    if ["XDG_RUNTIME_DIR", "MESA_VK_DEVICE_SELECT", "DRI_PRIME"].iter().all(|name| std::env::var_os(name).is_none()) {
        // SAFETY: the C library's environment is changed while there is only one thread.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
}

fn main() -> std::process::ExitCode {
    #[cfg(target_os = "linux")]
    spare_mesa_the_desktop();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    return_freed_arrays();
    phasecube::command(std::env::args_os()).into()
}
