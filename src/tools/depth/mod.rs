//! `phasecube stack`: samples in depth, from in-line holograms.

mod files;
mod fit;
mod particles;

use std::ops::ControlFlow;

use num_complex::Complex32;

use self::fit::{Fitter, Found};
use self::particles::{Spot, candidates, distinct, edges, levels};
use super::hologram::{Holograms, Refocuser};
use crate::base::{Array, Error, ErrorKind, Result, refuse};
use crate::evidence::Trials;
use crate::evidence::focus::is_under_dirt;
use crate::imaging::Grid;
use crate::imaging::link::{self, Linker};
use crate::job::Job;
use crate::optics::focus::depth_of_focus;
use crate::run::{Monitor, Options, Progress};

/// The fewest planes by default, and the most at all.
const FEWEST: usize = 16;
const MOST: usize = 4096;
/// The pixels over which sharpness is judged, as a standard deviation.
const NEIGHBOURHOOD: f32 = 3.0;
/// A pixel has a depth if its edges are this many times as strong there as on average.
const STANDS_OUT: f32 = 2.5;

/// What [`DepthScan`] finds in a frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Particle {
    /// In the recording, counted from 0.
    pub frame: usize,
    /// `[x, y, z]` in the stack's pixels and planes, counted from the middle of the first.
    pub index: [f64; 3],
    /// `[x, y, z]` in metres: from the picture's middle, and the distance to the sensor.
    pub position: [f64; 3],
    /// That of a disc of its area, in metres.
    pub diameter: f64,
    /// How much it changes the field: about 1 if it is opaque and spans several pixels.
    pub contrast: f64,
    /// The same along a track, counted from 1.
    pub particle: usize,
    /// In seconds from the recording's first frame, where the files or `data.interval` tell it.
    pub time: Option<f64>,
    /// Metres from pixel to pixel in its plane.
    pitch: f64,
}

impl Particle {
    /// Those of `particles.csv`. The first five are trackpy's, in pixels and planes.
    pub const COLUMNS: &[&str] =
        &["frame", "x", "y", "z", "size", "x_um", "y_um", "z_um", "size_um", "contrast", "particle", "time_s"];

    /// Its value in each of the [`COLUMNS`](Self::COLUMNS). A time that is not known is NaN.
    pub fn row(&self) -> Vec<f64> {
        let [x, y, z] = self.position;
        let in_micrometres = [x, y, z, self.diameter].map(|metres| metres * 1e6);
        let last = [self.contrast, self.particle as f64, self.time.unwrap_or(f64::NAN)];
        [&[self.frame as f64][..], &self.index, &[self.diameter / self.pitch], &in_micrometres, &last].concat()
    }
}

/// What [`DepthScan::run`] returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DepthStack {
    /// `[planes, y, x]` of the first frame.
    pub amplitude: Array,
    /// `[frames, y, x]`: each pixel's amplitude, from the planes where its surroundings are sharpest.
    pub all_in_focus: Array,
    /// `[frames, y, x]`: that distance in metres, or NaN where nothing is sharp.
    pub depth: Array,
    /// Of all frames.
    pub particles: Vec<Particle>,
}

/// What a scan hands out, as soon as it has it.
enum Part {
    /// The amplitude in the next plane of the first frame.
    Plane(Grid<f32>),
    Frame {
        all_in_focus: Grid<f32>,
        depth: Grid<f32>,
        particles: Vec<Particle>,
    },
}

/// Refocuses in-line holograms through a range of distances, and finds what is sharp where.
pub struct DepthScan {
    refocuser: Refocuser,
    fitter: Fitter,
    distances: Vec<f64>,
    /// The planes that have been made.
    done: usize,
}

/// Each pixel's sharpest plane so far.
#[derive(Clone, Copy, Default)]
struct Sharpest {
    edges: f32,
    /// Of the edges, over all planes.
    total: f32,
    field: Complex32,
    plane: usize,
    /// The square of the largest scattered amplitude in any plane.
    scattered: f32,
    /// Of all planes, and of their amplitudes times them. One plane alone would leave patches where nothing is sharp.
    weights: f32,
    weighted: f32,
}

impl Sharpest {
    fn take(&mut self, field: Complex32, edges: f32, plane: usize) {
        if edges >= self.edges {
            *self = Self { edges, field, plane, ..*self };
        }
        self.total += edges;
        let weight = edges.powi(4) + 1e-30;
        self.weights += weight;
        self.weighted += weight * field.norm_sqr().sqrt();
        self.scattered = self.scattered.max((field - 1.0).norm_sqr());
    }
}

fn report(progress: &Progress, frame: usize, monitor: Monitor) -> Result<()> {
    match monitor(progress) {
        ControlFlow::Break(()) => Err(Error::new(ErrorKind::Cancelled, format!("stopped in frame {frame}"))),
        ControlFlow::Continue(()) => Ok(()),
    }
}

impl DepthScan {
    /// Scans `between` two distances in metres, on so many `planes`; by default one for each depth of focus.
    ///
    /// Of the job, only `[data]` and `[optics]` are used, without any path.
    pub fn new(job: &Job, between: [f64; 2], planes: Option<usize>, options: &Options) -> Result<Self> {
        let [from, to] = between;
        let mut holograms = Holograms::of(job, options)?;
        let Holograms { frames, instrument, warnings, .. } = &mut holograms;
        if !(from < to && from.is_finite() && to.is_finite() && from * to >= 0.0) {
            refuse!("--from and --to: it must be two lengths on one side of the sensor, the smaller first");
        }
        if is_under_dirt(frames, instrument, between, &Trials::unwatched(&options.host()?))? {
            *frames = frames.over_its_still_part()?;
            warnings.add(
                "what stands still in the video is in focus nowhere, and is taken for the beam, so only what moves is shown; data.background = \"none\" keeps it",
            );
        }
        // Under a point source the far planes are the shallowest.
        let depth = depth_of_focus(instrument.free_space(0, 0.0, 1));
        let step = instrument.actual(instrument.apparent(to) + depth) - to;
        let needed = (((to - from) / step).ceil() as usize).saturating_add(1);
        let count = planes.unwrap_or(needed.max(FEWEST));
        if planes.is_none() && count > MOST {
            refuse!("--from and --to: they span {needed} depths of focus; check their units, or state --planes");
        }
        if !(3..=MOST).contains(&count) {
            refuse!("--planes: it must be from 3 to {MOST}");
        }
        if 2 * count < needed {
            warnings.add(format!("--planes: small particles fall between so few planes; {needed} would show them"));
        }
        let distances = (0..count).map(|plane| from + (to - from) * plane as f64 / (count - 1) as f64).collect();
        let fitter = Fitter::new(instrument.clone(), between, options.host()?);
        Ok(Self { refocuser: Refocuser::on(holograms, options, options.backend()?)?, fitter, distances, done: 0 })
    }

    /// Of each plane from the sensor, in metres.
    pub fn distances(&self) -> &[f64] {
        &self.distances
    }

    /// What has looked wrong about the frames so far.
    pub fn warnings(&self) -> Vec<String> {
        self.refocuser.warnings()
    }

    /// Scans every frame into memory, calling `progress` as [`run_with_progress`](crate::run_with_progress) does.
    pub fn run(&mut self, mut progress: impl FnMut(&Progress) -> ControlFlow<()>) -> Result<DepthStack> {
        let [mut amplitudes, mut pictures, mut depths] = [const { Vec::new() }; 3];
        let mut all = Vec::new();
        self.scan(&mut progress, &mut |part| {
            match part {
                Part::Plane(amplitude) => amplitudes.extend(amplitude.values),
                Part::Frame { all_in_focus, depth, particles } => {
                    pictures.extend(all_in_focus.values);
                    depths.extend(depth.values);
                    all.extend(particles);
                }
            }
            Ok(())
        })?;
        let plane = self.refocuser.holograms.frames.sensor();
        let [amplitude, all_in_focus, depth] = [amplitudes, pictures, depths].map(|values| Array::stack(plane, values));
        Ok(DepthStack { amplitude, all_in_focus, depth, particles: all })
    }

    fn progress(&self) -> Progress {
        Progress::new(self.done, 2 * self.distances.len() * self.refocuser.shape()[0], None)
    }

    fn field(&mut self, frame: usize, plane: usize, monitor: Monitor) -> Result<Grid<Complex32>> {
        report(&self.progress(), frame, monitor)?;
        self.done += 1;
        let field = self.refocuser.field(frame, self.distances[plane])?;
        Ok(Grid { plane: field.plane(), values: field.into_complex() })
    }

    fn scan(&mut self, monitor: Monitor, take: &mut dyn FnMut(Part) -> Result<()>) -> Result<()> {
        self.done = 0;
        let planes = self.distances.len();
        let sensor = self.refocuser.holograms.frames.sensor();
        let times = self.refocuser.holograms.frames.selection.times();
        let mut linker = Linker::new(sensor.area() as f64, false);
        for frame in 0..self.refocuser.shape()[0] {
            let mut sharpest = Grid::from_fn(sensor, |_, _| Sharpest::default());
            for plane in 0..planes {
                let field = self.field(frame, plane, monitor)?;
                let edges = edges(&field).blurred(NEIGHBOURHOOD);
                for ((pixel, &field), &edges) in sharpest.values.iter_mut().zip(&field.values).zip(&edges.values) {
                    pixel.take(field, edges, plane);
                }
                if frame == 0 {
                    take(Part::Plane(field.map(|value| value.norm_sqr().sqrt())))?;
                }
            }
            let mut candidates = candidates(&sharpest.map(|pixel| pixel.scattered.sqrt()));
            for plane in 0..planes {
                let field = self.field(frame, plane, monitor)?;
                candidates.iter_mut().for_each(|candidate| candidate.look_at(&field));
            }
            let spots: Vec<Spot> = candidates.iter().filter_map(|candidate| candidate.spot()).collect();
            if 3 * spots.iter().filter(|spot| spot.is_within).count() < 2 * candidates.len() {
                let warning = "much is sharpest at an end of the range, and is left out; widen --from and --to";
                self.refocuser.holograms.warnings.add(warning);
            }
            let found = self.fitted(frame, distinct(spots), monitor)?;
            let mut all_in_focus = sharpest.map(|pixel| pixel.weighted / pixel.weights);
            let mut depth = self.depths(&sharpest);
            // The inside of a particle has no edges of its own to go by.
            for Found { spot, distance, .. } in &found {
                for &(at, amplitude) in &spot.pixels {
                    let index = at.y * depth.plane.w + at.x;
                    all_in_focus.values[index] = amplitude;
                    depth.values[index] = *distance as f32;
                }
            }
            let tracks = linker.next(&found.iter().map(|found| self.to_link(found)).collect::<Vec<_>>());
            let particle = |(found, own): (_, link::Identity)| self.particle(frame, found, own.track, times.get(frame));
            let particles = found.iter().zip(tracks).map(particle).collect();
            take(Part::Frame { all_in_focus, depth, particles })?;
        }
        Ok(())
    }

    /// Each pixel's distance; NaN where only noise or the fringes of other things are at their sharpest.
    fn depths(&self, sharpest: &Grid<Sharpest>) -> Grid<f32> {
        let planes = self.distances.len();
        let scattered = sharpest.map(|pixel| (pixel.field - 1.0).norm()).blurred(1.0);
        let [_, least] = levels(&scattered);
        sharpest.zip(&scattered, |pixel, scattered| {
            let is_sharp =
                pixel.edges * planes as f32 > STANDS_OUT * pixel.total && (1..planes - 1).contains(&pixel.plane);
            if is_sharp && f64::from(scattered) > least { self.distances[pixel.plane] as f32 } else { f32::NAN }
        })
    }

    fn step(&self) -> f64 {
        self.distances[1] - self.distances[0]
    }

    fn fitted(&mut self, frame: usize, spots: Vec<Spot>, monitor: Monitor) -> Result<Vec<Found>> {
        let (first, step, progress) = (self.distances[0], self.step(), self.progress());
        let distances: Vec<f64> = spots.iter().map(|spot| first + spot.plane * step).collect();
        let (_, hologram) = self.refocuser.loaded.as_ref().expect("the frame has just been refocused");
        let spots = spots.into_iter().zip(distances).collect();
        self.fitter.fit(frame, hologram, spots, &mut || report(&progress, frame, monitor))
    }

    /// In pixels, and along the axis in depths of focus, to which a depth is known about as well as a place to a pixel.
    fn to_link(&self, &Found { at: [x, y], distance, diameter, .. }: &Found) -> link::Spot {
        let instrument = &self.refocuser.holograms.instrument;
        let depth = instrument.apparent(distance) / depth_of_focus(instrument.free_space(0, 0.0, 1));
        let amount = (diameter * self.refocuser.pitch(distance)).powi(2);
        link::Spot { at: [x, y, depth], radius: diameter / 2.0, amount: Some(amount) }
    }

    fn particle(&self, frame: usize, found: &Found, particle: usize, time: Option<&f64>) -> Particle {
        let &Found { at: [x, y], distance, diameter, contrast, .. } = found;
        let pitch = self.refocuser.pitch(distance);
        let [_, h, w] = self.refocuser.shape();
        let from_the_middle = |at: f64, length: usize| (at - (length - 1) as f64 / 2.0) * pitch;
        Particle {
            frame: self.refocuser.holograms.frames.selection.range.start + frame,
            index: [x, y, (distance - self.distances[0]) / self.step()],
            position: [from_the_middle(x, w), from_the_middle(y, h), distance],
            diameter: diameter * pitch,
            contrast,
            particle,
            time: time.copied(),
            pitch,
        }
    }
}
