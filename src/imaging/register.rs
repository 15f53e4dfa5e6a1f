//! Registers pictures of a scene in which some parts move by themselves.
//!
//! Cross-correlation of edges, each counted alike, chains the frames to about a pixel. Each is then refined against
//! the median of its neighbours, in which whatever swims has vanished, with little weight where it differs from that.
//! Speckle that stands still on the sensor can break a link of the chain, so each frame is also looked for in that
//! median anew.

use rayon::prelude::*;

use num_complex::Complex32;

use super::Grid;
use super::fourier::{Picture, backward, forward};
use crate::base::Plane;
use crate::imaging::statistics::median;

/// The frames to either side that one is compared with.
const NEIGHBOURS: usize = 8;

/// The pixels within which a frame finds its place by small steps.
const NEAR: f32 = 1.5;

/// A frame is in doubt if it is like its neighbours by less than this share of what is usual, or by less than this.
const UNLIKE: [f64; 2] = [0.6, 0.25];

pub struct Registered {
    /// The shift `(x, y)` of the scene in each frame, from the first.
    pub shifts: Vec<[f64; 2]>,
    /// The frames that match their neighbours badly, or better somewhere else.
    pub doubtful: Vec<usize>,
}

/// The spectrum of a picture whose strong features count no more than its typical ones, padded against wrapping.
fn spectrum(picture: &Picture) -> Picture {
    let Plane { h, w } = picture.plane;
    let energy = picture.map(|value| value.norm_sqr());
    let even = picture.zip(&energy.blurred(4.0), {
        let floor = energy.mean() + 1e-30;
        move |value, local| value / (local + floor).sqrt()
    });
    let padded = Plane::new((h + h / 2).next_multiple_of(32), (w + w / 2).next_multiple_of(32));
    forward(Grid::from_fn(padded, |y, x| if y < h && x < w { even.at(y, x) } else { Complex32::ZERO }))
}

/// The whole pixels `x + jy` by which `to` shows the scene moved from `from`.
fn whole_shift(from: &Picture, to: &Picture) -> Complex32 {
    let correlation = backward(to.zip(from, |a, b| a * b.conj()));
    let Plane { h, w } = from.plane;
    let peak = correlation.values.iter().enumerate().max_by(|a, b| a.1.re.total_cmp(&b.1.re)).map_or(0, |(at, _)| at);
    let signed =
        |index: usize, length: usize| if 2 * index < length { index as f32 } else { index as f32 - length as f32 };
    Complex32::new(signed(peak % w, w), signed(peak / w, h))
}

/// The peak of the correlation of two pictures' detail that lies nearest to no shift, as `x + jy`, and its height.
pub fn nearest_shift(from: &Picture, to: &Picture) -> (Complex32, f32) {
    likeliest_shift(from, to, 0)
}

/// The same, starting from the highest correlation within `reach` pixels.
pub fn likeliest_shift(from: &Picture, to: &Picture, reach: usize) -> (Complex32, f32) {
    let [from, to] = [from, to].map(|picture| picture.blurred(1.0).zip(&picture.blurred(6.0), |a, b| a - b));
    let [a, b] = [&from, &to].map(|picture| picture.map(|value| value.norm_sqr()).mean());
    let ([from, to], Plane { h, w }) = ([&from, &to].map(|picture| forward(picture.clone())), from.plane);
    let correlation = backward(to.zip(&from, |a, b| a * b.conj()));
    let at =
        |[y, x]: [isize; 2]| correlation.at(y.rem_euclid(h as isize) as usize, x.rem_euclid(w as isize) as usize).re;
    let reach = reach.min(h.min(w) / 4) as isize;
    let within = (-reach..=reach).flat_map(|y| (-reach..=reach).map(move |x| [y, x]));
    let mut peak = within.max_by(|&a, &b| at(a).total_cmp(&at(b))).unwrap_or_default();
    while let Some(higher) = (0..9)
        .map(|index| [peak[0] + index / 3 - 1, peak[1] + index % 3 - 1])
        .filter(|&near| at(near) > at(peak))
        .max_by(|&a, &b| at(a).total_cmp(&at(b)))
    {
        peak = higher;
    }
    let [y, x] = [[1, 0], [0, 1]].map(|[dy, dx]| {
        let [before, after] = [-1, 1].map(|side| at([peak[0] + side * dy, peak[1] + side * dx]));
        (peak[0] * dy + peak[1] * dx) as f32 + 0.5 * (after - before) / (2.0 * at(peak) - before - after).max(1e-30)
    });
    (Complex32::new(x, y), at(peak) / ((a * b).sqrt() * ((h * w) as f32).powi(2)).max(1e-30))
}

/// What frame `k` should show at its shift: the median of its neighbours, where enough of them see it.
fn template(pictures: &[Picture], shifts: &[Complex32], k: usize) -> Grid<Option<Complex32>> {
    let own = &pictures[k];
    let Plane { h, w } = pictures[k].plane;
    let others = (k.saturating_sub(NEIGHBOURS)..pictures.len().min(k + NEIGHBOURS + 1)).filter(|&other| other != k);
    let aligned: Vec<_> = others
        .map(|other| (shifts[other] - shifts[k], other))
        .map(|(by, other)| (by, pictures[other].sampled_at(by.im, by.re)))
        .collect();
    let inside = |y: f32, x: f32| (4.0..h as f32 - 5.0).contains(&y) && (4.0..w as f32 - 5.0).contains(&x);
    Grid::from_fn(own.plane, |y, x| {
        let seen = || {
            aligned
                .iter()
                .filter(|(by, _)| inside(y as f32 + by.im, x as f32 + by.re))
                .map(|(_, picture)| picture.at(y, x))
        };
        let part = |part: fn(Complex32) -> f32| median(seen().map(|value| part(value).into()).collect()) as f32;
        (inside(y as f32, x as f32) && seen().count() >= aligned.len().div_ceil(2).min(3))
            .then(|| Complex32::new(part(|z| z.re), part(|z| z.im)))
    })
}

/// The whole pixels by which frame `k` has moved further than `shifts` says, wherever in the field that is.
fn leap(pictures: &[Picture], shifts: &[Complex32], k: usize) -> Complex32 {
    let expected = template(pictures, shifts, k).map(Option::unwrap_or_default);
    let leap = whole_shift(&spectrum(&expected), &spectrum(&pictures[k]));
    if leap.norm() > NEAR && expected.values.iter().any(|value| *value != Complex32::ZERO) {
        leap
    } else {
        Complex32::ZERO
    }
}

/// The correlation of frame `k` with its neighbours.
fn likeness(pictures: &[Picture], shifts: &[Complex32], k: usize) -> f64 {
    let template = template(pictures, shifts, k);
    let pairs = template.values.iter().zip(&pictures[k].values).filter_map(|(expected, own)| Some(((*expected)?, own)));
    let terms = pairs.map(|(expected, own)| [(expected * own.conj()).re, expected.norm_sqr(), own.norm_sqr()]);
    let [both, first, second] = terms.fold([0.0; 3], |sums, terms| [0, 1, 2].map(|i| sums[i] + f64::from(terms[i])));
    both / (first * second + 1e-60).sqrt()
}

/// How much further frame `k` has moved than `shifts` says, if that is little.
fn correction(pictures: &[Picture], shifts: &[Complex32], k: usize) -> Complex32 {
    let (own, template) = (&pictures[k], template(pictures, shifts, k));
    let Plane { h, w } = own.plane;
    let mut total = Complex32::ZERO;
    for _ in 0..4 {
        let moved = own.sampled_at(total.im, total.re);
        let error = template.zip(&moved, |t, own| t.map_or(Complex32::ZERO, |t| t - own));
        let mean = template.zip(&moved, |t, own| t.map_or(own, |t| (t + own) * 0.5));
        let unrest = error.map(|error| error.norm_sqr()).blurred(3.0);
        let usual = median(
            unrest
                .values
                .iter()
                .zip(&template.values)
                .filter(|(_, known)| known.is_some())
                .map(|(&value, _)| value.into())
                .collect(),
        ) as f32;
        let mut sums = [0.0f64; 5];
        for (y, x) in (0..h).flat_map(|y| (0..w).map(move |x| (y, x))).filter(|&(y, x)| template.at(y, x).is_some()) {
            let [gx, gy] = mean.gradient(y, x);
            let error = error.at(y, x);
            let weight = (1.0 + unrest.at(y, x) / (3.0 * usual + 1e-30)).powi(-2);
            let terms =
                [gx.norm_sqr(), (gx * gy.conj()).re, gy.norm_sqr(), (error * gx.conj()).re, (error * gy.conj()).re];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += f64::from(weight * term));
        }
        let [a, b, c, p, q] = sums;
        let [x, y] = [c * p - b * q, a * q - b * p]
            .map(|sum| (sum / (a * c - b * b + 1e-6 * (a + c).powi(2) + 1e-60)).clamp(-1.0, 1.0) as f32);
        total += Complex32::new(x, y);
    }
    total
}

pub fn register(frames: Vec<Picture>) -> Registered {
    let detail = |frame: Picture| {
        // Dividing by the local phase leaves the detail, whatever a frame's own slow phase is.
        let smooth = frame.blurred(1.0);
        let slow = frame.blurred(6.0);
        smooth.zip(&slow, |smooth, slow| (smooth - slow) * slow.conj() / (slow.norm() + 1e-6))
    };
    let pictures: Vec<Picture> = frames.into_par_iter().map(detail).collect();
    let mut shifts = vec![Complex32::ZERO];
    let mut recent = vec![spectrum(&pictures[0])];
    for picture in &pictures[1..] {
        // The further back a frame, the less of what swims still matches.
        let own = spectrum(picture);
        let votes: Vec<Complex32> = recent
            .iter()
            .rev()
            .zip(shifts.iter().rev())
            .map(|(earlier, shift)| shift + whole_shift(earlier, &own))
            .collect();
        let part = |part: fn(&Complex32) -> f32| median(votes.iter().map(|vote| part(vote).into()).collect()) as f32;
        shifts.push(if votes.len() == 2 { votes[0] } else { Complex32::new(part(|z| z.re), part(|z| z.im)) });
        recent.push(own);
        recent.drain(..recent.len().saturating_sub(5));
    }
    let astray = |shifts: &[Complex32]| -> Vec<usize> {
        (0..pictures.len()).into_par_iter().filter(|&k| leap(&pictures, shifts, k) != Complex32::ZERO).collect()
    };
    // One at a time, or two groups of frames would swap places.
    for _ in 0..3 {
        let frames = astray(&shifts);
        for &k in &frames {
            let leap = leap(&pictures, &shifts, k);
            shifts[k] += leap;
        }
        if frames.is_empty() {
            break;
        }
    }
    for _ in 0..12 {
        let corrections: Vec<Complex32> =
            (0..pictures.len()).into_par_iter().map(|k| correction(&pictures, &shifts, k)).collect();
        // Two frames would otherwise swap places.
        let rate = 1.0 - 1.0 / pictures.len() as f32;
        shifts.iter_mut().zip(&corrections).for_each(|(shift, correction)| *shift += correction * rate);
        if corrections.iter().all(|correction| correction.norm() < 0.004) {
            break;
        }
    }
    let alike: Vec<f64> = (0..pictures.len()).into_par_iter().map(|k| likeness(&pictures, &shifts, k)).collect();
    let (least, astray) = (UNLIKE[1].max(UNLIKE[0] * median(alike.clone())), astray(&shifts));
    Registered {
        shifts: shifts.iter().map(|shift| shift - shifts[0]).map(|shift| [shift.re.into(), shift.im.into()]).collect(),
        doubtful: (0..pictures.len()).filter(|k| alike[*k] < least || astray.contains(k)).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Random;

    fn texture(seed: u64) -> Picture {
        let mut random = Random::new(seed, 0);
        let values = (0..160 * 160).map(|_| Complex32::new(0.0, random.normal() as f32)).collect();
        Grid { plane: Plane::new(160, 160), values }.blurred(1.0)
    }

    /// A scene that moves by 3 pixels a frame, under speckle that stands still and has each frame's `strength`.
    fn frames(strength: impl Fn(usize) -> f32) -> Vec<Picture> {
        let (scene, speckle) = (texture(1), texture(2));
        let frame = |k: usize| {
            Grid::from_fn(Plane::new(96, 96), |y, x| 1.0 + scene.at(y, x + 40 - 3 * k) + speckle.at(y, x) * strength(k))
        };
        (0..12).map(frame).collect()
    }

    #[test]
    fn frames_that_still_speckle_has_held_back_find_their_place() {
        let Registered { shifts, .. } = register(frames(|k| if k < 3 { 1.2 } else { 0.2 }));
        assert!((0..12).all(|k| (shifts[k][0] - 3.0 * k as f64).hypot(shifts[k][1]) < 0.6), "{shifts:?}");
    }

    #[test]
    fn only_a_frame_that_shows_something_else_is_in_doubt() {
        let mut frames = frames(|_| 0.2);
        frames[7] = Grid::from_fn(frames[7].plane, {
            let other = texture(3);
            move |y, x| 1.0 + other.at(y, x)
        });
        assert_eq!(register(frames).doubtful, [7]);
    }
}
