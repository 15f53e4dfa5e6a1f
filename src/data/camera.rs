//! What the light and the camera do to each pixel, apart from the sample: the keys that `solver.refine` can fit.

use std::ops::Range;
use std::sync::Arc;

use toml::Value;

use super::Selection;
use crate::base::{Plane, Position, Rect, Result, limits, places, refuse};
use crate::imaging::profile::{Profile, place_in};
use crate::job::{Counts, Form, Nested, Number, Numbers, section};

/// The terms of a profile of degree 6.
const MOST_TERMS: usize = 28;
/// Beyond this ratio of its gains, a pattern's weak pixels are noisier, and count less.
const UNEVEN: f64 = 1.5;

struct Terms;

impl Form<Profile> for Terms {
    fn parse(&self, value: &Value) -> Result<Profile> {
        let terms: Vec<f64> = Numbers(Number::Finite).parse(value)?;
        if terms.len() > MOST_TERMS || terms.iter().any(|term| term.abs() > 20.0) {
            refuse!("it takes up to {MOST_TERMS} terms of a logarithm, each from -20 to 20");
        }
        Ok(Profile(terms))
    }

    fn write(&self, profile: &Profile) -> Value {
        Numbers(Number::Finite).write(&profile.0)
    }
}

/// The form of one profile, or of a list with one for each measurement.
struct TermsOfEach;

impl Form<Vec<Profile>> for TermsOfEach {
    fn parse(&self, value: &Value) -> Result<Vec<Profile>> {
        let list = value.as_array().filter(|list| list.first().is_some_and(Value::is_array));
        list.map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(|terms| Terms.parse(terms)).collect()
    }

    fn write(&self, profiles: &Vec<Profile>) -> Value {
        match &profiles[..] {
            [only] => Terms.write(only),
            _ => Value::Array(profiles.iter().map(|profile| Terms.write(profile)).collect()),
        }
    }
}

struct Places;

impl Form<Vec<Position>> for Places {
    fn parse(&self, value: &Value) -> Result<Vec<Position>> {
        const FORM: &str = "[[x, y], [x, y], …]";
        let Some(list) = value.as_array() else { refuse!("write it as {FORM}") };
        list.iter().map(|place| Counts(FORM).parse(place).map(|[x, y]| Position::new(y, x))).collect()
    }

    fn write(&self, places: &Vec<Position>) -> Value {
        Value::Array(places.iter().map(|place| Counts("").write(&[place.x, place.y])).collect())
    }
}

section! {
    /// The logarithm of a gain that changes its sign from each column, row or diagonal to the next.
    pub struct PatternKeys {
        columns: Profile = Terms,
        rows: Profile = Terms,
        diagonals: Profile = Terms,
    }
}

section! {
    pub struct CameraKeys {
        level: f64 = Number::Positive,
        exposure: Vec<f64> = Numbers(Number::Positive),
        beam: Vec<Profile> = TermsOfEach,
        pattern: PatternKeys = Nested,
        bad_pixels: Vec<Position> = Places,
    }
}

/// Those keys, laid over the region of interest.
#[derive(Clone, Default)]
pub struct Camera {
    /// What each measurement's intensity is divided by, and each pixel's.
    exposures: Option<Arc<[f64]>>,
    gains: Option<Arc<[f32]>>,
    /// Of a beam that changes: each measurement's profile, the sensor, and the region of interest.
    beams: Option<(Arc<[Profile]>, Plane, Rect)>,
    /// What each pixel's weight is multiplied by.
    trust: Option<Arc<[f32]>>,
}

/// Each mode's sign at a pixel of the sensor.
pub fn pattern_signs(y: usize, x: usize) -> [f64; 3] {
    [x, y, x + y].map(|index| if index.is_multiple_of(2) { 1.0 } else { -1.0 })
}

impl PatternKeys {
    fn modes(&self) -> [Profile; 3] {
        [&self.columns, &self.rows, &self.diagonals].map(|mode| mode.clone().unwrap_or_default())
    }

    /// Of the 2 × 2 cell in the middle of the sensor, by rows.
    pub fn gains(&self) -> [f64; 4] {
        let modes = self.modes().map(|mode| mode.at([0.0; 2]));
        [0, 1, 2, 3]
            .map(|i| pattern_signs(i / 2, i % 2).iter().zip(modes).map(|(sign, mode)| sign * mode).sum::<f64>().exp())
    }

    /// The strongest pixel's gain over the weakest's.
    pub fn unevenness(&self) -> f64 {
        self.gains().into_iter().fold(0.0, f64::max) / self.gains().into_iter().fold(f64::MAX, f64::min)
    }
}

fn gains(keys: &CameraKeys, selection: &Selection) -> Vec<f32> {
    let sensor = selection.stack.plane();
    let roi = selection.roi;
    let beam = if let Some([steady]) = keys.beam.as_deref() { steady.clone() } else { Profile::default() };
    let modes = keys.pattern.clone().unwrap_or_default().modes();
    let mut gains = Vec::with_capacity(roi.size.area());
    for y in roi.at.y..roi.at.y + roi.size.h {
        let [_, down] = place_in(sensor, y as f64, 0.0);
        let beam = beam.along_row(down);
        let modes = modes.each_ref().map(|mode| mode.along_row(down));
        gains.extend((roi.at.x..roi.at.x + roi.size.w).map(|x| {
            let [across, _] = place_in(sensor, 0.0, x as f64);
            let pattern: f64 = pattern_signs(y, x).iter().zip(&modes).map(|(sign, mode)| sign * mode(across)).sum();
            (beam(across) + pattern).clamp(-20.0, 20.0).exp() as f32
        }));
    }
    gains
}

/// `used` says which pixels of the 2 × 2 cell are.
fn trust(keys: &CameraKeys, used: [bool; 4], selection: &Selection) -> Result<Option<Vec<f32>>> {
    let uneven = keys.pattern.as_ref().filter(|pattern| pattern.unevenness() > UNEVEN);
    if uneven.is_none() && keys.bad_pixels.is_none() && used == [true; 4] {
        return Ok(None);
    }
    let gains = uneven.map_or([1.0; 4], PatternKeys::gains);
    let cell = [0, 1, 2, 3].map(|index| if used[index] { gains[index] } else { 0.0 });
    let strongest = cell.into_iter().fold(0.0, f64::max);
    let roi = selection.roi;
    let of_pixel =
        |(_, y, x): (usize, usize, usize)| (cell[(roi.at.y + y) % 2 * 2 + (roi.at.x + x) % 2] / strongest) as f32;
    let mut trust: Vec<f32> = places(1, roi.size).map(of_pixel).collect();
    let sensor = selection.stack.plane();
    for &place in keys.bad_pixels.iter().flatten() {
        if place.x >= sensor.w || place.y >= sensor.h {
            refuse!("data.bad_pixels: [{}, {}] is not [x, y] within frames of {sensor}", place.x, place.y);
        }
        if let Some(Position { y, x }) = (crate::base::Offset::from(place) - roi.at).within(roi.size) {
            trust[y * roi.size.w + x] = 0.0;
        }
    }
    Ok(Some(trust))
}

impl Camera {
    pub fn resolve(keys: &CameraKeys, used: [bool; 4], selection: &Selection) -> Result<Self> {
        limits::check_plane(selection.roi.size)?;
        let gains = (keys.beam.is_some() || keys.pattern.is_some()).then(|| gains(keys, selection).into());
        let beams = keys.beam.as_ref().filter(|beams| beams.len() > 1).map(|beams| selection.spread(beams));
        let beams = beams.transpose().map_err(|error| error.about("data.beam"))?;
        let beams = beams.map(|beams| (beams.into(), selection.stack.plane(), selection.roi));
        Self { exposures: None, gains, beams, trust: trust(keys, used, selection)?.map(Arc::from) }
            .with_exposures(keys, selection)
    }

    pub fn with_exposures(&self, keys: &CameraKeys, selection: &Selection) -> Result<Self> {
        let stated = keys.exposure.as_deref().unwrap_or(&[1.0]);
        let exposures = selection.spread(stated).map_err(|error| error.about("data.exposure"))?;
        let scaled = exposures.iter().map(|exposure| exposure * keys.level.unwrap_or(1.0));
        Ok(Self {
            exposures: (keys.exposure.is_some() || keys.level.is_some()).then(|| scaled.collect()),
            ..self.clone()
        })
    }

    /// Divides the intensities of some pixels in a row of the region of interest by their gains.
    pub fn correct(&self, intensities: &mut [f64], measurement: usize, pixels: Range<usize>) {
        let exposure = self.exposures.as_ref().map_or(1.0, |exposures| exposures[measurement]);
        if let Some((beams, sensor, roi)) = &self.beams {
            let (y, x) = (roi.at.y + pixels.start / roi.size.w, roi.at.x + pixels.start % roi.size.w);
            let beam = beams[measurement].along_row(place_in(*sensor, y as f64, 0.0)[1]);
            for (value, x) in intensities.iter_mut().zip(x..) {
                *value /= beam(place_in(*sensor, 0.0, x as f64)[0]).clamp(-20.0, 20.0).exp();
            }
        }
        if let Some(gains) = &self.gains {
            intensities.iter_mut().zip(&gains[pixels]).for_each(|(value, &gain)| *value /= exposure * f64::from(gain));
        } else if exposure != 1.0 {
            intensities.iter_mut().for_each(|value| *value /= exposure);
        }
    }

    /// Multiplies the weights of some pixels by the trust in them.
    pub fn weigh(&self, weights: &mut [f64], pixels: Range<usize>) {
        if let Some(trust) = &self.trust {
            weights.iter_mut().zip(&trust[pixels]).for_each(|(weight, &trust)| *weight *= f64::from(trust));
        }
    }

    pub fn trusts_all_alike(&self) -> bool {
        self.trust.is_none()
    }
}
