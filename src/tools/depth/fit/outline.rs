//! For a particle that no body suits, such as a fibre or a plankton: any field near its spot, in the spot's own plane.

use std::f64::consts::LN_2;

use num_complex::Complex32;

use super::units::{Square, Units};
use super::window::Window;
use crate::base::Plane;
use crate::imaging::Grid;
use crate::imaging::fourier::Picture;
use crate::tools::depth::particles::Spot;

/// The pixels by which a free form may reach beyond its spot. More would take in a neighbour that was not found.
const ROOM: usize = 1;

/// A spot in a window.
pub struct Outline<'a> {
    window: &'a Window,
    /// The share of each pixel that it covers.
    covered: Grid<f32>,
    /// 1 where a free form may lie.
    room: Grid<f32>,
    /// In pixels.
    length: f64,
    /// From its plane to the slab's middle.
    carrier: Vec<Complex32>,
}

impl<'a> Outline<'a> {
    pub fn new(spot: &Spot, depth: f64, window: &'a Window, units: &Units) -> Self {
        let Square { corner: [left, top], side, .. } = window.square;
        let mut covered = Grid::from_fn(Plane::new(side, side), |_, _| 0.0);
        let within = |(at, corner): (usize, isize)| ((at / units.binning) as isize - corner).rem_euclid(side as isize);
        for at in &spot.body {
            let [x, y] = [(at.x, left), (at.y, top)].map(within);
            covered.values[y as usize * side + x as usize] += 1.0 / units.binning.pow(2) as f32;
        }
        let room = covered.filtered([(-(ROOM as isize), &[1.0; 2 * ROOM + 1]); 2]).map(|near| f32::from(near > 0.0));
        let length = (spot.pixels.len() - spot.body.len()) as f64 / units.binning as f64;
        Self { window, covered, room, length, carrier: window.point([left as f64, top as f64, depth]).collect() }
    }

    fn carried(&self, field: Picture) -> Vec<Complex32> {
        self.window.spectrum_of(field).into_iter().zip(&self.carrier).map(|(value, turn)| value * turn).collect()
    }

    /// The spectrum of the free form that is a step on from the particle's `own`.
    pub fn free_form(&self, own: &[Complex32]) -> Vec<Complex32> {
        let stepped = self.window.waves.iter().zip(own).zip(&self.carrier).map(|((wave, own), turn)| {
            (own + (wave.seen - own * wave.weight) / wave.weight.max(wave.emphasis)) * turn.conj()
        });
        self.carried(self.window.picture_of(stepped).zip(&self.room, |value, room| value * room))
    }

    /// The misfit that a free form removes, less twice what its pixels would take up of anything else in the window.
    pub fn gain_of(&self, free: &[Complex32]) -> f64 {
        let window = self.window;
        let rest = window.waves.iter().zip(free).map(|(wave, own)| (wave.seen - own * wave.weight).norm_sqr());
        window.gain_of(free) - 2.0 * f64::from(self.room.mean() * rest.sum::<f32>() / window.area())
    }

    /// As if it were flat, since a free form would explain noise too. Each pixel of its length doubles the ways in which
    /// noise could have given it.
    pub fn significance(&self) -> f64 {
        self.window.significance(&self.carried(self.covered.map(Complex32::from))) - LN_2 * self.length
    }
}
