//! `calibrate diffuser`: the diffuser, the probe and the scan positions from a near-field scan.

use std::ops::ControlFlow;

use super::epie::Epie;
use crate::array::{Array, Rect, narrow};
use crate::engine::{Backend, C64, Executor, Plane, Program, Shape, Step};
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::models::frames::Loaded;
use crate::models::holography::Holography;
use crate::models::path::Element;
use crate::models::place::transformed;
use crate::optics::{FreeSpace, transfer_functions};
use crate::random::Random;
use crate::run::{Monitor, Progress};
use crate::solve::read;
use crate::statistics::quantile;
use crate::warnings::Warnings;

/// How far a position may move from where it was said to be, in pixels.
const SLACK: usize = 12;

pub struct Calibration {
    /// Concentric with the sensor at shift 0, so that it goes into a job as it is.
    pub diffuser: Array,
    /// Concentric with the sensor.
    pub probe: Array,
    pub shifts: Vec<[f64; 2]>,
    /// `‖|model| − √I‖ / ‖√I‖`.
    pub residual: f64,
    pub pitch: f64,
}

/// The mean frame's amplitude, continued beyond the sensor and propagated back.
fn first_probe(data: &Loaded, space: FreeSpace, window: Plane, sensor: Rect, host: &Backend) -> Result<Array> {
    let mut sums = vec![(0.0, 1e-300); sensor.size.area()];
    for frame in 0..data.count() {
        sums.iter_mut()
            .zip(data.frame(frame))
            .for_each(|(sum, (intensity, weight))| *sum = (sum.0 + weight * intensity.max(0.0), sum.1 + weight));
    }
    let amplitude = |index: usize| {
        let (y, x) = (
            (index / window.w).saturating_sub(sensor.at.h).min(sensor.size.h - 1),
            (index % window.w).saturating_sub(sensor.at.w).min(sensor.size.w - 1),
        );
        (sums[y * sensor.size.w + x].0 / sums[y * sensor.size.w + x].1).sqrt()
    };
    transformed(host, &Array::stack(window, (0..window.area()).map(amplitude).collect()), window, |program| {
        Step::convolve(program.filled(Shape::complex(1, window), transfer_functions(vec![space], window)).each(), true)
            .into()
    })
}

pub struct Scan<'a> {
    /// With the path `[shift, propagate]`.
    pub model: &'a Holography,
    pub sweeps: usize,
    pub correct_positions: bool,
}

impl Scan<'_> {
    pub fn calibrate(
        &self,
        backend: &Backend,
        host: &Backend,
        warnings: &Warnings,
        monitor: Monitor,
    ) -> Result<Calibration> {
        let path = &self.model.path;
        let frames = &self.model.frames;
        let [Element::Shift(given), Element::Propagate(distances)] =
            &path.steps.iter().map(|step| step.element.clone()).collect::<Vec<_>>()[..]
        else {
            refuse!("optics.path: a diffuser's scan has one shift and then one propagate");
        };
        if frames.count() < 4 {
            refuse!("data.frames: a scan needs at least 4 positions, and this has {}", frames.count());
        }
        let mut data = frames.load(0..frames.count(), Rect::whole(frames.sensor()), warnings)?;
        data.check_usable()?;
        let mean = quantile((0..data.count()).filter_map(|frame| data.mean(frame)).collect(), 0.5);
        data.scales.fill(1.0 / mean);
        let power: f64 = (0..data.count())
            .flat_map(|frame| data.frame(frame))
            .map(|(intensity, weight)| weight * intensity.max(0.0))
            .sum();

        // Stage readings that do not pass through 0 are taken from their middle.
        let middle = path.centre(0..given.len());
        let origin = [0, 1].map(|axis| {
            if given.iter().any(|shift| shift[axis] * middle[axis] as f64 <= 0.0) { 0.0 } else { middle[axis] as f64 }
        });
        let given: Vec<[f64; 2]> = given.iter().map(|shift| [0, 1].map(|axis| shift[axis] - origin[axis])).collect();
        let reach =
            [0, 1].map(|axis| given.iter().map(|shift| shift[axis].abs()).fold(0.0, f64::max).ceil() as usize + SLACK);
        let sensor = Rect { at: path.steps[1].margin, size: frames.sensor() };
        let window = sensor.size.grown(sensor.at);
        let space = path.bench.free_space(0, distances[0], 1);
        let plane = window.grown(Plane::new(reach[1], reach[0]));
        let mut program = Program::default();
        let start = first_probe(&data, space, window, sensor, host)?.fill();
        let epie = Epie::record(&mut program, data, space, window, sensor, plane, start);

        let mut executor = backend.load(program)?;
        let mut shifts = given.clone();
        let mut residual = None;
        // The last sweep changes nothing, and so measures the result itself.
        for sweep in 0..=self.sweeps {
            if let ControlFlow::Break(()) =
                monitor(&Progress { iteration: sweep, iterations: self.sweeps, objective: residual })
            {
                return Err(Error::new(ErrorKind::Cancelled, format!("stopped after {sweep} sweeps")));
            }
            residual = Some((self.sweep(&epie, &mut *executor, sweep, &mut shifts, reach)? / power).sqrt());
            if !residual.is_some_and(f64::is_finite) {
                return Err(Error::new(
                    ErrorKind::Diverged,
                    "the calibration diverged; check the distance and the shifts",
                ));
            }
            // Moving all positions together would only move the diffuser.
            for axis in 0..2 {
                let drift =
                    shifts.iter().zip(&given).map(|(now, was)| now[axis] - was[axis]).sum::<f64>() / given.len() as f64;
                for (now, was) in shifts.iter_mut().zip(&given) {
                    now[axis] = (now[axis] - drift).clamp(was[axis] - SLACK as f64, was[axis] + SLACK as f64);
                }
            }
        }
        let residual = residual.unwrap_or_default();
        if residual > 0.2 {
            warnings.add(format!("the residual is {residual:.2}, so the model does not fit; check the distance, and the sign and axes of the shifts"));
        }
        let object = executor.read(epie.object, 0)?;
        let probe = read(&mut *executor, epie.probe, 1, Rect::whole(window), |value| value)?;
        let gain = brightest(&object, plane, &probe, &shifts, reach);
        let diffuser =
            Array::stack(plane, object.iter().map(|value| narrow(value / gain.max(value.norm() / 1.2))).collect());
        let peak = quantile(probe.values().map(C64::norm).collect(), 0.99);
        let probe = Array::stack(window, probe.values().map(|value| narrow(value / peak)).collect());
        Ok(Calibration { diffuser, probe, shifts, residual, pitch: space.pitch })
    }

    /// Visits every position once, in a random order, and returns the misfit.
    fn sweep(
        &self,
        epie: &Epie,
        executor: &mut dyn Executor,
        sweep: usize,
        shifts: &mut [[f64; 2]],
        reach: [usize; 2],
    ) -> Result<f64> {
        // Shorter steps towards the end average the noise, where full ones would follow the last frame's.
        let rate = (3.0 * (1.0 - sweep as f64 / self.sweeps.max(1) as f64)).min(1.0) * f64::from(sweep < self.sweeps);
        let mut misfit = 0.0;
        for k in Random::new(0, sweep as u64).order(shifts.len()) {
            let corner = [0, 1].map(|axis| reach[axis] as f64 - shifts[k][axis]);
            executor.run(epie.update, &Epie::inputs(k, corner, rate, if sweep > 0 { 0.5 * rate } else { 0.0 }))?;
            let sums = executor.sums()?;
            misfit += sums[epie.misfit.0];
            for axis in (0..2).filter(|_| self.correct_positions && sweep > 1) {
                // The amplitude sees half of a change of the field.
                shifts[k][axis] +=
                    rate * (2.0 * sums[epie.slope[axis].0] / (sums[epie.curvature[axis].0] + 1e-20)).clamp(-0.5, 0.5);
            }
        }
        Ok(misfit)
    }
}

/// The amplitude of the object's clear parts, where the probe has lit it well.
fn brightest(object: &[C64], plane: Plane, probe: &Array, shifts: &[[f64; 2]], reach: [usize; 2]) -> f64 {
    let mut light = vec![0.0; plane.area()];
    let window = probe.plane();
    for shift in shifts {
        let [left, top] = [0, 1].map(|axis| (reach[axis] as f64 - shift[axis]).round() as usize);
        probe.values().enumerate().for_each(|(index, value)| {
            light[(top + index / window.w) * plane.w + left + index % window.w] += value.norm_sqr()
        });
    }
    let enough = 0.5 * light.iter().copied().fold(0.0, f64::max);
    quantile(
        object.iter().zip(light).filter(|(_, light)| *light >= enough).map(|(value, _)| value.norm()).collect(),
        0.9,
    )
}
