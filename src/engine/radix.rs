//! The arithmetic that planning a fast transform needs: factors, roots of unity and Bluestein's tables.

use std::f64::consts::TAU;

use super::C64;

/// `exp(−2πj k / n)`.
pub fn root(k: usize, n: usize) -> C64 {
    C64::cis(-TAU * (k % n) as f64 / n as f64)
}

/// What is left of `n` once every prime factor up to `largest` is divided out.
pub fn rough_part(mut n: usize, largest: usize) -> usize {
    for prime in 2..=largest {
        while n.is_multiple_of(prime) {
            n /= prime;
        }
    }
    n
}

/// The cheapest way to write `n` as a product of the radices in `costs`, smallest first, and its cost.
pub fn cheapest(n: usize, costs: &[(usize, f64)]) -> Option<(Vec<usize>, f64)> {
    if n == 1 {
        return Some((Vec::new(), 0.0));
    }
    let options = costs.iter().enumerate().filter(|(_, (radix, _))| n.is_multiple_of(*radix));
    let plans = options.filter_map(|(index, &(radix, cost))| {
        let (mut radices, rest) = cheapest(n / radix, &costs[..=index])?;
        radices.push(radix);
        Some((radices, rest + cost))
    });
    plans.min_by(|a, b| a.1.total_cmp(&b.1))
}

/// A slow double-precision transform, for making tables.
pub fn spectrum(values: &[C64]) -> Vec<C64> {
    let n = values.len();
    let Some(radix) = (2..=n).find(|radix| n.is_multiple_of(*radix)) else { return values.to_vec() };
    let parts: Vec<Vec<C64>> =
        (0..radix).map(|q| spectrum(&values[q..].iter().step_by(radix).copied().collect::<Vec<_>>())).collect();
    (0..n).map(|k| parts.iter().enumerate().map(|(q, part)| part[k % part.len()] * root(q * k, n)).sum()).collect()
}

/// Bluestein's transform of length `n`: multiply by `chirp`, pad, convolve with `filter`, crop, multiply by `chirp`.
pub struct Bluestein {
    pub chirp: Vec<C64>,
    /// A spectrum of the padded length, with the transforms' scale.
    pub filter: Vec<C64>,
}

impl Bluestein {
    /// The padded length that costs least.
    pub fn padded(n: usize, costs: &[(usize, f64)]) -> usize {
        let smooth = (2 * n - 1..4 * n).filter(|&m| rough_part(m, 7) == 1);
        let priced = smooth.filter_map(|m| Some((m, m as f64 * cheapest(m, costs)?.1)));
        priced.min_by(|a, b| a.1.total_cmp(&b.1)).expect("a power of two lies in the range").0
    }

    pub fn new(n: usize, costs: &[(usize, f64)]) -> Self {
        let padded = Self::padded(n, costs);
        let chirp: Vec<C64> = (0..n).map(|k| root(k * k, 2 * n)).collect();
        let mut response = vec![C64::ZERO; padded];
        for (k, value) in chirp.iter().enumerate() {
            response[k] = value.conj() / padded as f64;
            response[(padded - k) % padded] = response[k];
        }
        Self { chirp, filter: spectrum(&response) }
    }
}
