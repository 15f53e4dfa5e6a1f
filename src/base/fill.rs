//! An array's contents as a function, so that tables are made in f64, row by row, and no host copy is kept.

use std::sync::Arc;

use super::C64;

/// Makes row `y` of a frame: `(frame, y, row)`.
pub type Fill = Arc<dyn Fn(usize, usize, &mut [C64]) + Send + Sync>;

pub fn constant(value: f64) -> Fill {
    Arc::new(move |_, _, row| row.fill(value.into()))
}

/// From a function of `(frame, y, x)`.
pub fn fill_with<T: Into<C64>>(value: impl Fn(usize, usize, usize) -> T + Send + Sync + 'static) -> Fill {
    Arc::new(move |frame, y, row| {
        for (x, to) in row.iter_mut().enumerate() {
            *to = value(frame, y, x).into();
        }
    })
}

/// A fill with every value changed.
pub fn changed(fill: Fill, change: impl Fn(C64) -> C64 + Send + Sync + 'static) -> Fill {
    Arc::new(move |frame, y, row| {
        fill(frame, y, row);
        for value in row {
            *value = change(*value);
        }
    })
}
