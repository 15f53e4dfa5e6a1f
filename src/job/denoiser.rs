//! The user's own function in place of a prior.

use std::sync::Arc;

use crate::base::{Array, Result, refuse};

#[derive(Clone)]
pub struct Denoiser(Arc<dyn Fn(Array) -> Result<Array> + Send + Sync>);

impl Denoiser {
    /// What the function returns is checked.
    pub fn new(denoise: impl Fn(Array) -> Result<Array> + Send + Sync + 'static) -> Self {
        Self(Arc::new(move |given| {
            let shape = given.shape().to_vec();
            let clean = denoise(given)?;
            if clean.shape() != shape || !clean.values().all(|value| value.is_finite()) {
                refuse!(
                    "the denoiser must return finite numbers of the shape that it was given, {shape:?}; it returned {clean:?}"
                );
            }
            Ok(clean)
        }))
    }

    /// For a solver that works with x and y exchanged.
    pub fn transposed(self) -> Self {
        Self(Arc::new(move |given| Ok(self.apply(given.transposed())?.transposed())))
    }

    pub fn apply(&self, array: Array) -> Result<Array> {
        self.0(array)
    }
}

impl std::fmt::Debug for Denoiser {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Denoiser")
    }
}
