//! The distances at which an in-line hologram is sharp. They are proposals, which `evidence::focus` decides on.
//!
//! Real detail spreads far less than light at the Nyquist angle, so a sample can lie several times beyond the distance
//! at which that light covers the sensor. And sharpness slopes with distance, so that the focus is only a shoulder on
//! its curve. So the scan is geometric, the slope is taken out, and the highest peak that remains is the focus.
//! `benches/focus.py` checks the constants.

use super::sharpness::{Scanner, Sharpness};
use super::{FreeSpace, Instrument};
use crate::base::units::show_length;
use crate::base::{Array, Plane, Rect, Result, Warnings, places};
use crate::data::{DARK, Frames, Loaded};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::imaging::statistics::spread;

/// The light's unevenness is the blur, by so many blocks, of the means of blocks of this side.
const BLOCK: usize = 16;
const BLOCKS: f32 = 2.5;
/// The most frames that are looked at. Together they have no more pixels than one of the largest side.
const FRAMES: usize = 3;
/// The logarithm of the ratio of neighbouring distances.
const STEP: f64 = 0.04;
/// The steps beyond each end of a range that show the slope there.
const BEYOND: usize = 6;
/// The farthest distance, over that at which light at the Nyquist angle covers the frame.
const FARTHEST: f64 = 7.5;
/// A peak this many times the curve's roughness is as likely to be a sample as to be chance.
const CHANCE: f64 = 7.0;

pub struct Sharpest {
    pub distance: f64,
    /// From 0 to 1.
    pub confidence: f64,
    /// Other distances at which something is sharp, the sharpest first.
    pub others: Vec<f64>,
    /// Distance, and blur: 1 in focus, and about 2 where nothing is.
    pub curve: Vec<(f64, f64)>,
    pub warning: Option<String>,
    /// One that was looked at.
    pub measurement: usize,
}

impl Sharpest {
    /// A hologram is as sharp before the sensor as behind it.
    pub fn mirrored(self) -> Self {
        Self {
            distance: -self.distance,
            others: self.others.iter().map(|other| -other).collect(),
            curve: self.curve.iter().rev().map(|&(distance, blur)| (-distance, blur)).collect(),
            ..self
        }
    }
}

/// The sine of the widest angle that carries detail.
pub(super) fn widest(space: FreeSpace) -> f64 {
    (space.wavelength / (2.0 * space.pitch)).min(space.aperture.unwrap_or(1.0)).min(0.9)
}

pub fn depth_of_focus(space: FreeSpace) -> f64 {
    space.wavelength / widest(space).powi(2)
}

/// The distances between which the sample of a hologram of this size may lie.
pub fn usual_range(instrument: &Instrument, measurement: usize, seen: Plane) -> [f64; 2] {
    let space = instrument.free_space(measurement, 0.0, 1);
    let reach = seen.h.min(seen.w) as f64 * space.pitch / widest(space);
    [(2.0 * depth_of_focus(space)).min(reach / 4.0), FARTHEST * reach].map(|apparent| instrument.actual(apparent))
}

/// Smoothed by a Gaussian of so many steps. Beyond its ends a curve goes on with its own slope.
fn smoothed(curve: &[f64], deviation: f64) -> Vec<f64> {
    let last = curve.len() as isize - 1;
    let at = |index: isize| {
        let end = index.clamp(0, last);
        2.0 * curve[end as usize] - curve[(2 * end - index).clamp(0, last) as usize]
    };
    let reach = (4.0 * deviation).ceil() as isize;
    let bell = |offset: isize| (-0.5 * (offset as f64 / deviation).powi(2)).exp();
    let total: f64 = (-reach..=reach).map(bell).sum();
    (0..=last)
        .map(|index| (-reach..=reach).map(|offset| bell(offset) * at(index + offset)).sum::<f64>() / total)
        .collect()
}

/// How far each step stands out from the curve's slope. A peak or a dip in the amplitude's sharpness counts this much.
fn scores(curve: &[Sharpness], of_amplitude: f64) -> Vec<f64> {
    let band_passed = |part: fn(&Sharpness) -> f64| -> Vec<f64> {
        let values: Vec<f64> = curve.iter().map(part).collect();
        smoothed(&values, 0.7).iter().zip(smoothed(&values, 2.2)).map(|(own, slope)| own - slope).collect()
    };
    let field = band_passed(|step| step.field);
    let amplitude = band_passed(|step| step.amplitude);
    let detail = band_passed(|step| step.detail);
    // Far beyond any sample only speckle is left. Its contrast is low, but varies much by chance.
    let level = smoothed(&curve.iter().map(|step| step.field).collect::<Vec<_>>(), 7.0);
    (0..curve.len())
        .map(|i| (field[i] + of_amplitude * amplitude[i].abs() + 0.6 * detail[i]) * level[i].powi(2))
        .collect()
}

/// The top of a peak of `measure`, between two distances.
fn summit(scanner: &mut Scanner, mut around: [f64; 2], measure: fn(Sharpness) -> f64, has_slope: bool) -> Result<f64> {
    const STEPS: usize = 10;
    let mut slope = (!has_slope).then_some(0.0);
    let mut best = around[0];
    for _ in 0..2 {
        let [from, to] = around;
        let distance = |index: usize| from + (to - from) * index.min(STEPS) as f64 / STEPS as f64;
        let height = |index: usize| scanner.at(distance(index)).map(measure);
        let heights: Vec<f64> = (0..=STEPS).map(height).collect::<Result<_>>()?;
        let slope = *slope.get_or_insert((heights[STEPS] - heights[0]) / (to - from + 1e-300));
        let detrended = |index: usize| heights[index] - slope * distance(index);
        let top = (0..=STEPS).max_by(|&a, &b| detrended(a).total_cmp(&detrended(b))).unwrap_or(0);
        around = [distance(top.saturating_sub(1)), distance(top + 1)];
        best = distance(top);
    }
    Ok(best)
}

/// The twin image tilts the peak by up to a depth of focus, through coarse detail. So where the finest detail stands above
/// the noise, it settles the last part. `around` is that far to either side of `found`.
fn by_the_finest_detail(scanner: &mut Scanner, found: f64, around: [f64; 2]) -> Result<f64> {
    scanner.keeps_all_detail = true;
    let finest = summit(scanner, around, |step| step.detail, false)?;
    // The reciprocal of the Laplacian's mean modulus, which noise alone moves by about 0.5 / √n.
    let mut sparsity = |distance: f64| scanner.at(distance).map(|step| step.detail.hypot(1.0));
    let gain = sparsity(finest)? / sparsity(around[0])?.max(sparsity(around[1])?) - 1.0;
    scanner.keeps_all_detail = false;
    Ok(if gain > 1.0 / scanner.pixels().sqrt() { finest } else { found })
}

/// Between two distances above 0. `depth` is that of focus.
fn search(scanner: &mut Scanner, instrument: &Instrument, depth: f64, [near, far]: [f64; 2]) -> Result<Sharpest> {
    let [first, last] = [near, far].map(|distance| instrument.apparent(distance).ln());
    let steps = ((last - first) / STEP).ceil().max(1.0) as usize;
    let distance = |index: usize| instrument.actual((first + STEP * (index as f64 - BEYOND as f64)).exp());
    let sharpness = (0..=steps + 2 * BEYOND).map(|index| scanner.at(distance(index))).collect::<Result<Vec<_>>>()?;
    // The amplitude has dips on the flanks of its peak, which are no planes of their own.
    let of_the_field = scores(&sharpness, 0.0);
    let scores = scores(&sharpness, 0.45);
    let roughness = spread(scores.iter().copied()).max(1e-5);

    let is_peak = |&index: &usize| scores[index] >= scores[index - 1].max(scores[index + 1]);
    let mut peaks: Vec<usize> = (BEYOND - 1..=BEYOND + steps + 1).filter(is_peak).collect();
    peaks.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
    let higher_end = if scores[BEYOND] > scores[BEYOND + steps] { BEYOND } else { BEYOND + steps };
    let best = peaks.first().copied().filter(|&peak| scores[peak] >= scores[higher_end]).unwrap_or(higher_end);
    let height = scores[best].max(1e-12);

    // A peak has lesser ones on its flanks.
    let mut planes = vec![best];
    for &peak in &peaks {
        if planes.iter().all(|plane| plane.abs_diff(peak) > BEYOND) {
            planes.push(peak);
        }
    }
    let rival = planes.get(1).map_or(0.0, |&peak| scores[peak]);
    let field_near = |peak: usize| of_the_field[peak - 1..=peak + 1].iter().copied().fold(1e-12, f64::max);
    let is_sample = |peak: usize| {
        scores[peak] > (CHANCE * roughness).max(0.3 * height) && field_near(peak) > 0.25 * field_near(best)
    };
    let odds = (height / (CHANCE * roughness)).powi(3) * (height / rival.max(1e-12)).min(2.0) / 2.5;
    let confidence = odds / (1.0 + odds);

    let mut top = |peak: usize| {
        let around = |index: usize| [distance(index - 2), distance(index + 2)];
        let amplitude = |index: usize| sharpness[index].amplitude;
        // A smooth, clear sample hardly shows in the field's edges. But its amplitude vanishes in focus.
        let near = (peak - BEYOND.min(peak - 2)).max(2)..(peak + BEYOND).min(scores.len() - 2);
        let dip = near.into_iter().find(|&index| amplitude(index) < amplitude(index - 1).min(amplitude(index + 1)));
        let is_dip = 2.0 * amplitude(peak) < amplitude(peak - 2) + amplitude(peak + 2);
        match dip.filter(|_| is_dip && of_the_field[peak] < 0.25 * scores[peak]) {
            Some(dip) => summit(scanner, around(dip), |step| -step.amplitude, false),
            None => summit(scanner, around(peak), |step| step.field + step.detail, true),
        }
    };
    let found = top(best)?;
    let others = planes[1..]
        .iter()
        .filter(|&&peak| is_sample(peak))
        .take(4)
        .map(|&peak| top(peak))
        .collect::<Result<Vec<_>>>()?;
    let apparent = instrument.apparent(found);
    let around =
        [(apparent - 1.25 * depth).max(apparent / 2.0), apparent + 1.25 * depth].map(|end| instrument.actual(end));
    let found = by_the_finest_detail(scanner, found, around)?;
    let warning = if !(near..=far).contains(&found) || !peaks.contains(&best) {
        let end = show_length(found.clamp(near, far));
        Some(format!("the sharpest distance, {end}, lies at the end of the range; widen the range"))
    } else {
        (confidence < 0.5).then(|| {
            "no distance is clearly sharper than the others; give a range, or a region with something in it".into()
        })
    };
    Ok(Sharpest {
        distance: found.clamp(near, far),
        confidence,
        others: others.into_iter().filter(|other| (near..=far).contains(other)).collect(),
        curve: (BEYOND..=BEYOND + steps)
            .map(|index| (distance(index), 2.0 - (scores[index] / height).max(-1.0)))
            .collect(),
        measurement: scanner.measurement,
        warning,
    })
}

/// The light's unevenness: the local mean of `picture` over that of `even`, in pixels of so many of the sensor's.
pub fn local_mean(picture: &Grid<f32>, even: &Grid<f32>, binning: usize) -> Grid<f32> {
    let block = BLOCK.div_ceil(binning);
    let smooth = |picture: &Grid<f32>| picture.binned(block).blurred(BLOCKS * BLOCK as f32 / (block * binning) as f32);
    let wide = smooth(picture).zip(&smooth(even), |sum, share| sum / share);
    let in_blocks = |at: usize| (at as f32 + 0.5) / block as f32 - 0.5;
    Grid::from_fn(picture.plane, |y, x| wide.bilinear(in_blocks(y), in_blocks(x)))
}

/// A frame's amplitude over its local mean, less 1, and its weights. Each pixel of a 2 × 2 cell has its own gain taken
/// out, and an ignored pixel takes its neighbours' light. None for a frame with no light.
pub fn contrast_of(data: &Loaded) -> Option<[Grid<f32>; 2]> {
    let (mean, plane) = (data.mean(0)?, data.plane());
    let weights = Grid { plane, values: data.map(0..1, |_, weight| (weight / data.largest_weight) as f32) };
    let known = weights.map(|weight| f32::from(weight > 0.0));
    let stored = Grid { plane, values: data.map(0..1, |intensity, _| (intensity / mean).max(0.0).sqrt() as f32) };
    let mut cell = [[0.0; 2]; 4];
    for (_, y, x) in places(1, plane).filter(|&(_, y, x)| known.at(y, x) > 0.0) {
        let [sum, count] = &mut cell[y % 2 * 2 + x % 2];
        (*sum, *count) = (*sum + f64::from(stored.at(y, x)), *count + 1.0);
    }
    let gains = cell.map(|[sum, count]| (sum / count).max(1e-6) as f32);
    let amplitude = Grid::from_fn(plane, |y, x| known.at(y, x) * stored.at(y, x) / gains[y % 2 * 2 + x % 2]);
    let near = || amplitude.blurred(1.0).zip(&known.blurred(1.0), |sum, share| sum / share);
    let near = known.values.contains(&0.0).then(near);
    let wide = local_mean(&amplitude, &known, 1);
    let contrast = Grid::from_fn(plane, |y, x| {
        let own = near.as_ref().filter(|_| known.at(y, x) == 0.0).unwrap_or(&amplitude).at(y, x);
        let ratio = own / wide.at(y, x);
        if ratio.is_finite() { ratio - 1.0 } else { 0.0 }
    });
    Some([contrast, weights])
}

/// The sharpest distance from the sample to the sensor, by the measurements `among`, which share it and their colour. It
/// looks at the middle `side` pixels.
pub fn sharpest(
    frames: &Frames,
    among: &[usize],
    instrument: &Instrument,
    range: Option<[f64; 2]>,
    side: usize,
    backend: &Backend,
    warnings: &Warnings,
) -> Result<Sharpest> {
    let sensor = frames.sensor();
    let window = Rect::whole(sensor).middle(Plane::from_fn(|axis| sensor.along(axis).min(side)));
    let lit = frames.lit_sample(among, (side * side / window.size.area()).min(FRAMES), window, DARK, warnings)?;
    let &(measurement, _) = lit.get(lit.len() / 2).ok_or_else(|| frames.why_unusable())?;
    let contrast = lit.iter().filter_map(|(_, data)| contrast_of(data)).flat_map(|[contrast, _]| contrast.values);
    let mut scanner = Scanner::new(Array::stack(window.size, contrast.collect()), instrument, measurement, backend)?;
    let [nearest, farthest] = usual_range(instrument, measurement, window.size);
    let [from, to] = range.unwrap_or([nearest, farthest]);

    let far = from.abs().max(to.abs());
    let near = if from * to > 0.0 { from.abs().min(to.abs()) } else { 0.0 };
    let depth = depth_of_focus(instrument.free_space(measurement, 0.0, 1));
    let found = search(&mut scanner, instrument, depth, [near.max((nearest / 4.0).min(far / 4.0)), far])?;
    Ok(if to >= -from { found } else { found.mirrored() })
}
