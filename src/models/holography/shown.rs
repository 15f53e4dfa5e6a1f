//! The measurements that a piece is judged by: the one that the report shows, and a lit one beside it.

use crate::base::Array;
use crate::data::Loaded;

/// What a solution's `fit` has of each: the measurement, its model and its weights.
pub const FIT_FRAMES: usize = 3;

pub struct Shown {
    pub measurements: Vec<usize>,
    /// The intensities and weights of each. They stay on the host.
    pixels: Vec<Vec<[f32; 2]>>,
}

impl Shown {
    /// Of `count` measurements. An outline has no `data`.
    pub fn of(data: Option<&Loaded>, count: usize) -> Self {
        let first = data.and_then(|data| data.nearest_lit(count / 2)).unwrap_or(count / 2);
        let is_lit = |k: &usize| *k < count && data.is_none_or(|data| data.mean(*k).is_some());
        let beside = [first + 1, first.wrapping_sub(1)].into_iter().find(is_lit);
        let measurements: Vec<usize> = [first].into_iter().chain(beside).collect();
        let pixels = |&k: &usize| {
            let own =
                |data: &Loaded| data.map(k..k + 1, |intensity, weight| [intensity.max(0.0) as f32, weight as f32]);
            data.map(own).unwrap_or_default()
        };
        Self { pixels: measurements.iter().map(pixels).collect(), measurements }
    }

    /// The frames of `fit`, from those of the models.
    pub fn beside(self, models: Array) -> Array {
        let mut values = Vec::new();
        for (frame, pixels) in self.pixels.iter().enumerate() {
            values.extend(pixels.iter().map(|[intensity, _]| intensity));
            values.extend(models.frame(frame).map(|value| value.re as f32));
            values.extend(pixels.iter().map(|[_, weight]| weight));
        }
        Array::stack(models.plane(), values)
    }
}
