//! What glibc does with an array's memory once it is freed. Other allocators are left as they are.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod glibc {
    use std::ffi::c_int;

    pub const M_TRIM_THRESHOLD: c_int = -1;
    pub const M_TOP_PAD: c_int = -2;
    pub const M_MMAP_THRESHOLD: c_int = -3;

    // SAFETY: these are glibc's own signatures, and the functions take any integers.
    unsafe extern "C" {
        pub safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
        pub safe fn malloc_trim(pad: usize) -> c_int;
    }
}

/// From now on, and those kept so far. glibc otherwise learns to keep them, and the process then grows a third beyond
/// what `plan` predicts.
pub fn return_freed_arrays() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        glibc::mallopt(glibc::M_MMAP_THRESHOLD, 128 << 10);
        glibc::mallopt(glibc::M_TRIM_THRESHOLD, 128 << 10);
        glibc::mallopt(glibc::M_TOP_PAD, 128 << 10);
        glibc::malloc_trim(0);
    }
}

/// For work that makes pictures of one size again and again. Fresh memory would take up to half of its time.
pub fn keep_freed_arrays() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        glibc::mallopt(glibc::M_MMAP_THRESHOLD, 32 << 20);
        glibc::mallopt(glibc::M_TRIM_THRESHOLD, 256 << 20);
        glibc::mallopt(glibc::M_TOP_PAD, 64 << 20);
    }
}
