//! Other crates panic on some faults that are no bugs: a damaged file, or a lost GPU. Those become errors.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// None if `work` panics.
pub fn caught<T>(work: impl FnOnce() -> T) -> Option<T> {
    let outer = IS_CATCHING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_CATCHING.set(outer);
    outcome.ok()
}

/// From now on a panic that is [`caught`] prints nothing.
#[cfg(feature = "cli")]
pub fn hush_caught() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !IS_CATCHING.get() {
            usual(panic);
        }
    }));
}
