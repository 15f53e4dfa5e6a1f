//! The `phasecube` command.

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
    phasecube::command(std::env::args_os()).into()
}
