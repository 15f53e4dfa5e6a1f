//! What the kernels ask of the computer's memory.

use rayon::prelude::*;

/// Written by all threads, since the system takes longer to hand out fresh memory than a transform takes to go over it.
pub fn zeros<T: Copy + Send>(zero: T, count: usize) -> Vec<T> {
    let mut values = Vec::with_capacity(count);
    #[cfg(target_os = "linux")]
    ask_for_huge_pages(values.spare_capacity_mut());
    values.par_extend(rayon::iter::repeat_n(zero, count).with_min_len((1 << 19) / size_of::<T>()));
    values
}

/// A column pass and a TV tile reach more small pages than the processor keeps the addresses of.
#[cfg(target_os = "linux")]
fn ask_for_huge_pages<T>(room: &mut [T]) {
    const PAGE: usize = 2 << 20;
    let start = room.as_mut_ptr().cast::<u8>();
    let skipped = start.addr().next_multiple_of(PAGE) - start.addr();
    let length = size_of_val(room).saturating_sub(skipped) / PAGE * PAGE;
    if length > 0 {
        // SAFETY: the range lies within `room`, and this advice changes no contents. A refusal does no harm.
        unsafe { libc::madvise(start.wrapping_add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
}

/// The bytes of a core's second-level cache, where the processor says.
pub fn second_level_cache() -> Option<usize> {
    #[cfg(target_arch = "x86_64")]
    return Some((std::arch::x86_64::__cpuid(0x8000_0006).ecx as usize >> 16) << 10);
    #[cfg(not(target_arch = "x86_64"))]
    None
}
