//! Takes ePIE over a scan: the diffuser, the probe and the true positions.
//!
//! The object and the probe are known only up to a factor and the positions up to a common shift, so the positions
//! keep their mean, and the clear parts are scaled to 1.

use super::descent::{Bench, Descent, Free};
use super::epie::Epie;
use crate::base::{Array, Error, ErrorKind, Plane, Rect, Result, Warnings, places, refuse};
use crate::data::{Frames, Loaded};
use crate::engine::{Backend, Program};
use crate::imaging::fourier::Picture;
use crate::imaging::statistics::quantile;
use crate::optics::{FreeSpace, Path, StepKind, propagated};
use crate::run::{Monitor, Options, Progress};

/// How far a position may move from where it was said to be, in pixels.
pub const SLACK: usize = 12;

/// Light with less structure than this is even. On simulated scans of a phase diffuser, light with 0.016 left an error
/// of 42% and light with 0.052 one of 8%. The measured near-field scan lies far above it.
const EVEN: f64 = 0.035;

/// The distance over which that structure is measured, in pixels.
const LAG: usize = 8;

const NO_DIVERSITY: &str = "the light is even, so every position shows the same hologram and the diffuser's phase is \
    not determined; close an iris until its edge is on the sensor, or leave a dense slide still in the beam, and scan again";

pub struct Scan {
    frames: Frames,
    pub space: FreeSpace,
    /// `(x, y)`, as the stage gave them.
    pub given: Vec<[f64; 2]>,
    /// The probe's plane, and the sensor within it.
    pub window: Plane,
    sensor: Rect,
    /// How far the object's plane reaches past the probe's.
    reach: Plane,
}

pub struct Found {
    pub diffuser: Array,
    pub probe: Array,
    pub shifts: Vec<[f64; 2]>,
    pub distance: f64,
    pub residual: f64,
}

/// A first black level: speckle and the shadow of an iris both come near to it.
fn darkest(data: &Loaded) -> f64 {
    let of = |frame| data.frame(frame).filter(|(_, weight)| *weight > 0.0).map(|(intensity, _)| intensity).collect();
    quantile((0..data.count()).map(|frame| quantile(of(frame), 0.001)).collect(), 0.5).max(0.0)
}

impl Scan {
    /// `path` is a shift and then a propagation.
    pub fn new(frames: Frames, path: &Path) -> Result<Self> {
        let (StepKind::Shift(stated), StepKind::Propagate(distances)) = (&path.steps[0].kind, &path.steps[1].kind)
        else {
            unreachable!("the caller has checked the path");
        };
        if frames.count() < 4 {
            refuse!("data.frames: a scan needs at least 4 positions, and this has {}", frames.count());
        }
        // Stage readings that do not pass through 0 are taken from their middle.
        let middle = path.centre(0..stated.len());
        let origin = [(0, middle.x as f64), (1, middle.y as f64)]
            .map(|(axis, middle)| if stated.iter().any(|shift| shift[axis] * middle <= 0.0) { 0.0 } else { middle });
        let given: Vec<[f64; 2]> = stated.iter().map(|[x, y]| [x - origin[0], y - origin[1]]).collect();
        let farthest = |axis: usize| given.iter().map(|shift| shift[axis].abs()).fold(0.0, f64::max).ceil() as usize;
        let margin = path.steps[1].margin;
        Ok(Self {
            space: path.instrument.free_space(0, distances[0], 1),
            window: frames.sensor().grown(margin),
            sensor: Rect::inside(margin, frames.sensor()),
            reach: Plane::new(farthest(1) + SLACK, farthest(0) + SLACK),
            given,
            frames,
        })
    }

    pub fn object_plane(&self) -> Plane {
        self.window.grown(self.reach)
    }

    /// Where the probe's plane starts in the object's, as `(x, y)`.
    pub fn corner(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [self.reach.w as f64 - x, self.reach.h as f64 - y]
    }

    /// The mean frame's amplitude, continued beyond the sensor and propagated back.
    fn first_probe(&self, data: &Loaded, black: f64, host: &Backend) -> Result<Array> {
        let Rect { at, size } = self.sensor;
        let mut light = vec![0.0; size.area()];
        let mut weights = vec![1e-300; size.area()];
        for frame in 0..data.count() {
            for (index, (intensity, weight)) in data.frame(frame).enumerate() {
                light[index] += weight * intensity.max(0.0);
                weights[index] += weight;
            }
        }
        let amplitude = |(_, y, x): (usize, usize, usize)| {
            let nearest = y.saturating_sub(at.y).min(size.h - 1) * size.w + x.saturating_sub(at.x).min(size.w - 1);
            (light[nearest] / weights[nearest] - black).max(0.0).sqrt()
        };
        let mean = Array::stack(self.window, places(1, self.window).map(amplitude).collect());
        propagated(&mean, vec![FreeSpace { distance: -self.space.distance, ..self.space }], host)
    }

    pub fn solve(
        &self,
        sweeps: usize,
        correct: bool,
        options: &Options,
        warnings: &Warnings,
        monitor: Monitor,
    ) -> Result<Found> {
        let mut data = self.frames.load(0..self.frames.count(), Rect::whole(self.sensor.size), warnings)?;
        data.check_usable()?;
        let usual = quantile((0..data.count()).filter_map(|frame| data.mean(frame)).collect(), 0.5);
        data.scales.fill(1.0 / usual);
        let pixels = (0..data.count()).flat_map(|frame| data.frame(frame));
        let power: f64 = pixels.map(|(intensity, weight)| weight * intensity.max(0.0)).sum();

        let host = options.host()?;
        let stated = self.frames.stated();
        let bench = Bench {
            shifts: self.given.clone(),
            exposures: vec![0.0; self.given.len()],
            black: if stated.dark.is_none() { darkest(&data) } else { 0.0 },
            distance: self.space.distance,
        };
        let mut program = Program::default();
        let start = self.first_probe(&data, bench.black, &host)?.fill();
        let epie = Epie::record(&mut program, data, self.space, self.window, self.sensor, self.object_plane(), start);
        let executor = options.backend()?.load(program)?;
        let free = Free {
            shifts: correct,
            exposures: stated.camera.exposure.is_none(),
            black: stated.dark.is_none(),
            distance: correct,
        };
        let mut descent = Descent { scan: self, epie, executor, host, bench, free, before: None };
        let mut residual = None;
        for sweep in 0..=sweeps {
            if monitor(&Progress::new(sweep, sweeps, residual)).is_break() {
                return Err(Error::new(ErrorKind::Cancelled, format!("stopped after {sweep} sweeps")));
            }
            let misfit = descent.sweep(sweep, sweeps)?;
            if !misfit.is_finite() {
                return Err(Error::new(
                    ErrorKind::Diverged,
                    "the calibration diverged; check the distance and the shifts",
                ));
            }
            residual = Some((misfit / power).sqrt());
        }

        let [object, probe] = descent.read()?;
        let Bench { shifts, distance, .. } = descent.bench;
        if self.is_even(&probe) {
            warnings.add(NO_DIVERSITY);
        }
        let gain = self.clear_amplitude(&object, &probe, &shifts) as f32;
        let peak = quantile(probe.values.iter().map(|value| value.norm().into()).collect(), 0.99) as f32;
        let array = |picture: Picture| Array::of(&[picture.plane.h, picture.plane.w], picture.values);
        Ok(Found {
            diffuser: array(object.map(|value| value / gain.max(value.norm() / 1.2))),
            probe: array(probe.map(|value| value / peak)),
            shifts,
            distance,
            residual: residual.unwrap_or_default(),
        })
    }

    /// Whether the probe covers the sensor with neither an edge nor a texture.
    pub fn is_even(&self, probe: &Picture) -> bool {
        let (Rect { at, size }, probe) = (self.sensor, &probe.values);
        let index = |y: usize, x: usize| (at.y + y) * self.window.w + at.x + x;
        let amplitudes: Vec<f64> = places(1, size).map(|(_, y, x)| probe[index(y, x)].norm().into()).collect();
        let has_an_edge = quantile(amplitudes.clone(), 0.1) < 0.3 * quantile(amplitudes, 0.99);

        let inner = Plane::new(size.h.saturating_sub(2 * LAG), size.w.saturating_sub(2 * LAG));
        let mut bends = 0.0;
        let mut power = 0.0;
        for (_, y, x) in places(1, inner) {
            let middle = index(y + LAG, x + LAG);
            for step in [LAG, LAG * self.window.w] {
                // White noise then counts as its own variance.
                bends +=
                    f64::from((probe[middle - step] - 2.0 * probe[middle] + probe[middle + step]).norm_sqr()) / 6.0;
                power += f64::from(probe[middle].norm_sqr());
            }
        }
        !has_an_edge && bends < EVEN * EVEN * power
    }

    /// The amplitude of the object's clear parts, where the probe has lit it well.
    fn clear_amplitude(&self, object: &Picture, probe: &Picture, shifts: &[[f64; 2]]) -> f64 {
        let plane = self.object_plane();
        let mut light = vec![0.0; plane.area()];
        for &shift in shifts {
            let [left, top] = self.corner(shift).map(|at| at.round() as usize);
            for ((_, y, x), value) in places(1, self.window).zip(&probe.values) {
                light[(top + y) * plane.w + left + x] += f64::from(value.norm_sqr());
            }
        }
        let enough = 0.5 * light.iter().copied().fold(0.0, f64::max);
        let lit = object.values.iter().zip(light).filter(|(_, light)| *light >= enough);
        quantile(lit.map(|(value, _)| value.norm().into()).collect(), 0.9)
    }
}
