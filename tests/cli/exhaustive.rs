//! Sweeps that are too long for every run of the tests. The library's own tests use this file too.

/// Whether this is `scripts/test --all`.
pub fn is_exhaustive() -> bool {
    std::env::var_os("PHASECUBE_TEST_ALL").is_some()
}

/// Every case under `scripts/test --all`, and otherwise the first and each `step`th after it.
pub fn thinned<T>(cases: impl IntoIterator<Item = T>, step: usize) -> impl Iterator<Item = T> {
    cases.into_iter().step_by(if is_exhaustive() { 1 } else { step })
}
