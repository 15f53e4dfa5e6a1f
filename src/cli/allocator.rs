//! What glibc does with an array's memory once it is freed.

use std::ffi::c_int;

const M_TRIM_THRESHOLD: c_int = -1;
const M_TOP_PAD: c_int = -2;
const M_MMAP_THRESHOLD: c_int = -3;

// SAFETY: this is glibc's own signature, and the function checks both of its integers.
unsafe extern "C" {
    safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
}

/// glibc otherwise learns to keep them, and the process then grows a third beyond what `plan` predicts.
pub fn return_freed_arrays() {
    mallopt(M_MMAP_THRESHOLD, 128 << 10);
}

/// For a command that makes pictures of one size again and again. Fresh memory would take half of its time.
pub fn keep_freed_arrays() {
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 256 << 20);
    mallopt(M_TOP_PAD, 64 << 20);
}
