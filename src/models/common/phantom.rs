//! Samples to simulate, as pictures from 0 to 1 that can move.

use super::{Phantom, Setup};
use crate::base::{Array, C64, Plane, Random, Result};
use crate::io::{Request, Want, files};

/// Centre, half axes, angle in degrees, and what it adds. The unit is half the field's side.
#[derive(Clone, Copy)]
pub struct Ellipse(f64, f64, f64, f64, f64, f64);

/// The head phantom of Shepp and Logan (1974), with Toft's contrast.
const SHEPP_LOGAN: [Ellipse; 10] = [
    Ellipse(0.0, 0.0, 0.69, 0.92, 0.0, 1.0),
    Ellipse(0.0, -0.0184, 0.6624, 0.874, 0.0, -0.8),
    Ellipse(0.22, 0.0, 0.11, 0.31, -18.0, -0.2),
    Ellipse(-0.22, 0.0, 0.16, 0.41, 18.0, -0.2),
    Ellipse(0.0, 0.35, 0.21, 0.25, 0.0, 0.1),
    Ellipse(0.0, 0.1, 0.046, 0.046, 0.0, 0.1),
    Ellipse(0.0, -0.1, 0.046, 0.046, 0.0, 0.1),
    Ellipse(-0.08, -0.605, 0.046, 0.023, 0.0, 0.1),
    Ellipse(0.0, -0.606, 0.023, 0.023, 0.0, 0.1),
    Ellipse(0.06, -0.605, 0.023, 0.046, 0.0, 0.1),
];

/// The ellipses' sum at `z`, with edges one `pixel` wide.
fn ellipses(list: &[Ellipse], z: C64, pixel: f64) -> f64 {
    let one = |&Ellipse(x, y, a, b, angle, value): &Ellipse| {
        let offset = z.conj() - C64::new(x, y);
        if offset.norm_sqr() > (a.max(b) + 2.0 * pixel).powi(2) {
            return 0.0;
        }
        let local = offset * C64::cis(-angle.to_radians());
        let radius = (local.re / a).hypot(local.im / b).max(1e-9);
        let slope = ((local.re / (a * a)).hypot(local.im / (b * b)) / radius).max(1.0 / a.max(b));
        value * (0.5 + (1.0 - radius) / (slope * pixel)).clamp(0.0, 1.0)
    };
    list.iter().map(one).sum()
}

/// A dead-leaves picture: shaded discs, with a power law of sizes, each hiding those before it.
pub fn dead_leaves(side: usize, random: &mut Random) -> Array {
    let fine = 2 * side;
    let least = 5.0f64;
    let most = (fine as f64 / 5.0).max(6.0);
    let mut values = vec![0.5; fine * fine];
    let mut covered = 0.0;
    while covered < 5.0 * values.len() as f64 {
        // Each octave of radii covers more than the one below it, as in a scene with a few large things in it.
        let radius = random.between(most.powf(-1.3), least.powf(-1.3)).powf(-1.0 / 1.3);
        let centre = C64::new(random.unit(), random.unit()) * fine as f64;
        let level = random.between(0.1, 0.9);
        let shading = random.phasor() * 0.1 / radius;
        let span = |at: f64| (at - radius).max(0.0) as usize..((at + radius) as usize + 1).min(fine);
        for (y, x) in span(centre.im).flat_map(|y| span(centre.re).map(move |x| (y, x))) {
            let offset = C64::new(x as f64, y as f64) - centre;
            if offset.norm_sqr() < radius * radius {
                values[y * fine + x] = level + (offset * shading).re;
            }
        }
        covered += std::f64::consts::PI * radius * radius;
    }
    let mean = |i: usize| {
        [0, 1, fine, fine + 1].iter().map(|next| values[2 * (i / side * fine + i % side) + next]).sum::<f64>() / 4.0
    };
    Array::stack(Plane::new(side, side), (0..side * side).map(mean).collect())
}

/// Bilinear, from the centre of a frame, and mirrored beyond its edges.
fn sample(picture: &Array, frame: usize, at: C64) -> f64 {
    let Plane { h, w } = picture.plane();
    let mirrored = |index: f64, length: usize| {
        let index = (index as isize).rem_euclid(2 * length as isize) as usize;
        index.min(2 * length - 1 - index)
    };
    let (x, y) = (at.re + (w - 1) as f64 / 2.0, at.im + (h - 1) as f64 / 2.0);
    let corner = |(dy, dx): (f64, f64)| {
        let row = y.floor() + dy;
        let column = x.floor() + dx;
        let value = picture.get((frame % picture.frames() * h + mirrored(row, h)) * w + mirrored(column, w)).re;
        value * (1.0 - (y - row).abs()) * (1.0 - (x - column).abs())
    };
    [(0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0)].into_iter().map(corner).sum()
}

enum Content {
    Ellipses,
    /// Each swimmer's centre, heading and parts.
    Swimmers(Vec<(C64, C64, Vec<Ellipse>)>),
    /// Frames, and their pixels to one of the scene's.
    Picture(Array, f64),
}

pub struct Scene {
    content: Content,
    /// The field's side, in pixels.
    side: f64,
    /// Pixels and degrees a frame.
    pub speed: f64,
    pub rotation: f64,
    middle: f64,
}

impl Scene {
    /// `speed` is in pixels of a field of `side` of them.
    pub fn new(setup: &Setup, default: Phantom, side: usize, frames: usize, speed: f64, rotation: f64) -> Result<Self> {
        let random = &mut Random::new(setup.seed, 1);
        let content = match (&setup.image, setup.phantom.unwrap_or(default)) {
            (Some(path), _) => {
                let picture =
                    files::open_all(files::find(path)?.files, &Request::new(Want::RealImage))?.whole_finite()?;
                let (low, high) =
                    picture.values().fold((f64::MAX, f64::MIN), |(low, high), z| (low.min(z.re), high.max(z.re)));
                let values = picture.values().map(|z| ((z.re - low) / (high - low).max(1e-300)) as f32).collect();
                let plane = picture.plane();
                Content::Picture(Array::stack(plane, values), plane.h.min(plane.w) as f64 / side as f64)
            }
            (None, Phantom::SheppLogan) => Content::Ellipses,
            (None, Phantom::Texture) => Content::Picture(dead_leaves(side + side / 2, random), 1.0),
            (None, Phantom::Swimmers) => Content::Swimmers((0..5).map(|index| swimmer(index, random)).collect()),
        };
        Ok(Self { content, side: side as f64, speed, rotation, middle: (frames - 1) as f64 / 2.0 })
    }

    pub fn is_still(&self) -> bool {
        self.speed == 0.0
            && self.rotation == 0.0
            && !matches!(&self.content, Content::Picture(picture, _) if picture.frames() > 1)
    }

    /// The value in a frame at an element of a concentric plane.
    pub fn at(&self, frame: usize, plane: Plane, y: usize, x: usize) -> f64 {
        let place = C64::new(x as f64 - (plane.w - 1) as f64 / 2.0, y as f64 - (plane.h - 1) as f64 / 2.0);
        let time = frame as f64 - self.middle;
        let pixel = 2.0 / self.side;
        // A long recording swings to and fro, so that the sample stays in view.
        let reach = (self.side / 4.0).max(8.0 * self.speed.abs());
        let travel = reach
            * std::f64::consts::FRAC_2_PI
            * (std::f64::consts::FRAC_PI_2 * self.speed * time / reach).sin().asin();
        let turn = C64::cis(self.rotation.to_radians() * time);
        let value = match &self.content {
            Content::Ellipses => ellipses(&SHEPP_LOGAN, (place - travel) * turn * pixel, pixel),
            Content::Picture(picture, zoom) => sample(picture, frame, (place - travel) * turn * zoom),
            Content::Swimmers(swimmers) => {
                let each = swimmers.iter().map(|(centre, heading, parts)| {
                    ellipses(parts, ((place - heading * travel) * pixel - centre) * turn / heading, pixel)
                });
                each.sum()
            }
        };
        value.clamp(0.0, 1.0)
    }
}

fn swimmer(index: usize, random: &mut Random) -> (C64, C64, Vec<Ellipse>) {
    let outwards = C64::cis(std::f64::consts::TAU * (index as f64 + random.between(-0.1, 0.1)) / 5.0);
    let mut parts =
        vec![Ellipse(0.0, 0.0, random.between(0.22, 0.3), random.between(0.11, 0.15), 0.0, random.between(0.3, 0.5))];
    for _ in 0..4 {
        let radius = random.between(0.02, 0.05);
        parts.push(Ellipse(
            random.between(-0.15, 0.15),
            random.between(-0.05, 0.05),
            radius,
            radius,
            0.0,
            random.between(-0.2, 0.4),
        ));
    }
    (outwards * 0.52, outwards * C64::cis(random.between(-0.6, 0.6)), parts)
}
