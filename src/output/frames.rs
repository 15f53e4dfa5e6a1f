//! Makes something of each frame on all threads, while only a few frames are in memory.

use rayon::prelude::*;

/// The pixels of the frames that are in memory together.
const PIXELS: usize = 4 << 20;

/// Hands what `make` gives for each of `count` frames of `area` pixels to `take`, in order.
pub fn in_order<T: Send, E: Send>(
    count: usize,
    area: usize,
    make: impl Fn(usize) -> Result<T, E> + Sync,
    mut take: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    let batch = rayon::current_num_threads().min(PIXELS / area).max(1);
    for first in (0..count).step_by(batch) {
        let made: Vec<T> = (first..count.min(first + batch)).into_par_iter().map(&make).collect::<Result<_, _>>()?;
        made.into_iter().try_for_each(&mut take)?;
    }
    Ok(())
}
