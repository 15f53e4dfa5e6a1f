//! Robust figures of noisy arrays.

/// The value below which `share` of them lie; 0 of none.
pub fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    match values.len() {
        0 => 0.0,
        count => *values.select_nth_unstable_by((share * (count - 1) as f64).round() as usize, f64::total_cmp).1,
    }
}

pub fn median(values: Vec<f64>) -> f64 {
    quantile(values, 0.5)
}

/// The value below which half of their sum lies, from a few thousand of them; 0 of none. None is negative.
pub fn median_by_weight(values: &[f32]) -> f32 {
    let mut some: Vec<f32> = values.iter().copied().step_by(values.len() >> 12 | 1).collect();
    some.sort_unstable_by(f32::total_cmp);
    let mut rest = some.iter().sum::<f32>() / 2.0;
    let passes_half = |value: &f32| {
        rest -= value;
        rest <= 0.0
    };
    some.into_iter().find(passes_half).unwrap_or(0.0)
}

/// The root mean square.
pub fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value * value, count + 1.0));
    (sum / count).sqrt()
}

/// The peak of the values' density that is reached by climbing from `start`, at this resolution.
pub fn mode_near(values: &[f64], start: f64, bandwidth: f64) -> f64 {
    let climb = |level: f64| {
        let weights = values.iter().map(|value| (value, (-0.5 * ((value - level) / bandwidth).powi(2)).exp()));
        let (sum, total) =
            weights.fold((0.0, 0.0), |(sum, total), (value, weight)| (sum + value * weight, total + weight));
        sum / total
    };
    (0..20).fold(start, |level, _| climb(level))
}

/// The standard deviation of values round 0, as their median size gives it for a normal distribution.
pub fn spread(values: impl Iterator<Item = f64>) -> f64 {
    median(values.map(f64::abs).collect()) / 0.6745
}

/// The standard deviation of white noise on a picture that is mostly smooth (Immerkær 1996, with a median).
/// NaN marks what is not to be counted.
pub fn noise(picture: &[f64], width: usize) -> f64 {
    let bend = |at: usize| picture[at - 1] - 2.0 * picture[at] + picture[at + 1];
    let inner = (width..picture.len().saturating_sub(width)).filter(|at| (1..width - 1).contains(&(at % width)));
    spread(
        inner.map(|at| (bend(at - width) - 2.0 * bend(at) + bend(at + width)) / 6.0).filter(|value| value.is_finite()),
    )
}

#[cfg(test)]
mod tests {
    use crate::base::Random;

    #[test]
    fn noise_is_found_on_a_picture_with_slopes_and_edges() {
        let mut random = Random::new(1, 0);
        let picture: Vec<f64> =
            (0..10_000).map(|i| (i % 100 / 30) as f64 + (i / 100) as f64 + 0.02 * random.normal()).collect();
        assert!((super::noise(&picture, 100) / 0.02 - 1.0).abs() < 0.05);
    }
}
