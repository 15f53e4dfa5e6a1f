//! The black level and the noise, from a pattern's dimmest parts.
//!
//! Speckle varies by as much as its mean, and is alike in neighbouring pixels. Noise is not alike in them, and a black
//! level does not vary. So the covariance of neighbours tells how much of the dimmest light is speckle.

use super::pattern::Pixels;
use crate::base::{Plane, places};
use crate::imaging::statistics::{median, quantile};

/// The side of the blocks, and the share of them that counts as dimmest.
const BLOCK: usize = 8;
const DIMMEST: f64 = 0.25;

/// The most that speckle's mean is over the root of that covariance: it is 2.2 under the widest blur that is fitted.
const FLATTEST: f64 = 4.0;

/// A level that holds less than this share of the light does no harm.
const HARMLESS: f64 = 1e-3;

pub struct Floor {
    /// None unless it clearly is no speckle. With its share of all the light.
    pub black: Option<(f64, f64)>,
    /// The standard deviation of a pixel.
    pub noise: f64,
    /// The value of one photon: shot noise has that times the light as its variance. Speckle can only make it seem more.
    pub photon: f64,
}

struct Block {
    mean: f64,
    variance: f64,
    covariance: f64,
}

/// None unless nearly all of it is measured.
fn block(pixels: &Pixels, top: usize, left: usize) -> Option<Block> {
    let at = |y: usize, x: usize| Some(pixels.at(top + y, left + x)).filter(|own| own.1 > 0.0).map(|own| own.0);
    let all = || places(1, Plane::new(BLOCK, BLOCK));
    let average = |values: Vec<f64>| values.iter().sum::<f64>() / values.len() as f64;
    let values: Vec<f64> = all().filter_map(|(_, y, x)| at(y, x)).collect();
    if 4 * values.len() < 3 * BLOCK * BLOCK {
        return None;
    }
    let count = values.len() as f64;
    let mean = average(values.clone());
    let variance = average(values.iter().map(|value| (value - mean).powi(2)).collect());
    let pairs =
        all().filter(|&(_, _, x)| x > 0).flat_map(|(_, y, x)| [(at(y, x), at(y, x - 1)), (at(x, y), at(x - 1, y))]);
    let products = pairs.filter_map(|(a, b)| Some((a? - mean) * (b? - mean)));
    // Taking out the block's own mean lowers the products.
    Some(Block { mean, variance, covariance: average(products.collect()) + variance / count })
}

impl Floor {
    pub fn of(pixels: &Pixels) -> Self {
        let grid = Plane::from_fn(|axis| pixels.plane.along(axis) / BLOCK);
        let blocks: Vec<Block> = places(1, grid).filter_map(|(_, y, x)| block(pixels, y * BLOCK, x * BLOCK)).collect();
        let limit = quantile(blocks.iter().map(|block| block.mean).collect(), DIMMEST);
        let noise =
            median(blocks.iter().filter(|block| block.mean <= limit).map(|block| block.variance).collect()).sqrt();
        // Blocks that are brighter only by chance count too, or the level would come out too low.
        let dim: Vec<&Block> = blocks.iter().filter(|block| block.mean <= limit + 3.0 * noise / BLOCK as f64).collect();
        let typical = |of: fn(&Block) -> f64| median(dim.iter().map(|block| of(block)).collect());
        let (mean, covariance) = (typical(|block| block.mean), typical(|block| block.covariance).max(0.0));
        let error = noise * noise / ((dim.len() * BLOCK * BLOCK) as f64).sqrt();

        let measured = || pixels.values.iter().filter(|(_, weight)| *weight > 0.0);
        let level = mean - covariance.sqrt();
        let share = level * measured().count() as f64 / measured().map(|(light, _)| light).sum::<f64>();
        let is_clear = dim.len() >= 4 && mean > FLATTEST * (covariance + 3.0 * error).sqrt();
        // A pattern that is nothing but its floor has no black level to tell from it.
        let brightest = blocks.iter().map(|block| block.mean).fold(0.0, f64::max);
        let black = (is_clear && share > HARMLESS && brightest > 2.0 * mean).then_some((level, share));

        let light = |block: &Block| block.mean - black.map_or(0.0, |(level, _)| level);
        let lit = blocks.iter().filter(|block| light(block) > 4.0 * noise / BLOCK as f64);
        let photons = lit.map(|block| (block.variance - block.covariance).max(0.0) / light(block));
        Self { black, noise, photon: quantile(photons.collect(), DIMMEST) }
    }
}
