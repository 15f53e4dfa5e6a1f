//! From the plane that the sensor sees to the sample's own.

use super::Offaxis;
use crate::base::{Array, Plane, Rect, Result, places, widen};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::job::Reading;
use crate::models::common::{Finding, Fit, Verdict, about, rounded};
use crate::optics::refocus::refocused;
use crate::optics::{FreeSpace, fast_margin, propagated};

/// The largest side that the search looks at.
const SIDE: usize = 512;

/// A stated focus is wrong if it has so many times the [`defocus`] of another plane, and this much more.
const WORSE: [f64; 2] = [2.0, 0.15];

/// A field with a margin round it, in which its edges fade to their mean, so that it can be taken to be periodic.
fn extended(field: &Array, margin: Plane) -> Array {
    let picture = Grid::of(field, 0);
    let mean = picture.mean();
    let fade = |at: usize, length: usize, margin: usize| {
        let outside = margin.saturating_sub(at).max((at + 1).saturating_sub(margin + length));
        (std::f32::consts::FRAC_PI_2 * outside as f32 / margin.max(1) as f32).cos().powi(2)
    };
    let Plane { h, w } = picture.plane;
    let grown = Grid::from_fn(picture.plane.grown(margin), |y, x| {
        let edge = picture.clamped(y as isize - margin.h as isize, x as isize - margin.w as isize);
        mean + (edge - mean) * fade(y, h, margin.h) * fade(x, w, margin.w)
    });
    Array::stack(grown.plane, grown.values)
}

/// The sums of the squares of the amplitude's slopes and of the phase's, and of their products.
fn slopes(field: &Array, part: Rect) -> [f64; 3] {
    let picture = Grid::of(&field.cut(0..1, part), 0).blurred(1.0);
    let mut sums = [0.0; 3];
    for (_, y, x) in places(1, part.size) {
        for slope in picture
            .gradient(y, x)
            .map(|slope| widen(slope * picture.at(y, x).conj()) / f64::from(picture.at(y, x).norm() + 1e-12))
        {
            sums = [sums[0] + slope.re * slope.re, sums[1] + slope.im * slope.im, sums[2] + slope.re * slope.im];
        }
    }
    sums
}

/// How far amplitude and phase vary independently: the determinant of their slopes' covariance. It is 0 for a thin
/// sample of one material in focus, whether that absorbs or delays.
fn mixedness([amplitude, phase, both]: [f64; 3]) -> f64 {
    amplitude * phase - both * both
}

/// The same from 0 to 1, whatever the contrast. Noise and a sample far from focus have 1.
fn defocus(field: &Array, part: Rect) -> f64 {
    let slopes = slopes(field, part);
    4.0 * mixedness(slopes) / ((slopes[0] + slopes[1]).powi(2) + 1e-300)
}

/// A cell is a lens, and so sharpest a little beside its own plane. This is where it is least mixed within a few depths
/// of focus of `sharpest`, if there is such a plane.
fn purest(field: &Array, part: Rect, space: FreeSpace, sharpest: f64, host: &Backend) -> Result<f64> {
    const STEPS: i32 = 10;
    let step = 0.4 * space.wavelength / space.aperture.unwrap_or(1.0).powi(2);
    let at = |index: i32| {
        let distance = -sharpest - f64::from(index) * step;
        Ok(mixedness(slopes(&propagated(field, vec![FreeSpace { distance, ..space }], host)?, part)))
    };
    let curve = (-STEPS..=STEPS).map(at).collect::<Result<Vec<f64>>>()?;
    let least = (0..curve.len()).min_by(|&a, &b| curve[a].total_cmp(&curve[b])).unwrap_or(0);
    let Some(&[before, lowest, after]) = curve.get(least.wrapping_sub(1)..least + 2) else { return Ok(sharpest) };
    let between = 0.5 * (before - after) / (before - 2.0 * lowest + after + 1e-300);
    Ok(sharpest + (least as f64 + between - f64::from(STEPS)) * step)
}

impl Offaxis {
    /// Its aperture is the band's.
    fn space(&self, frame: usize, distance: f64) -> FreeSpace {
        let space = self.instrument.free_space(frame, distance, 1);
        FreeSpace { aperture: Some((1.25 * self.band.radius * space.wavelength / space.pitch).min(1.0)), ..space }
    }

    pub(super) fn refocused(&self, field: Array, frame: usize, focus: f64, host: &Backend) -> Result<Array> {
        if focus == 0.0 {
            return Ok(field);
        }
        let plane = field.plane();
        let space = self.space(frame, -focus);
        let margin = Plane::from_fn(|axis| {
            let side = plane.along(axis);
            fast_margin(side, (space.cone() / space.pitch).clamp(4.0, side as f64 / 2.0) as usize, side)
        });
        let moved = propagated(&extended(&field, margin), vec![FreeSpace { aperture: None, ..space }], host)?;
        Ok(moved.cut(0..1, Rect::inside(margin, plane)))
    }

    /// The middle of a hologram's flattened field.
    fn searched(&self, hologram: &Array, host: &Backend) -> Result<Array> {
        let field = self.holograms.flattened(self.band.fields(hologram, self.empty.as_ref(), host)?);
        let size = Plane::from_fn(|axis| self.plane().along(axis).min(SIDE));
        Ok(field.cut(0..1, Rect::whole(self.plane()).middle(size)))
    }

    /// Looks as far to either side as it takes the band's light to spread over half the field. Returns the focus, and
    /// that reach if nothing within it was sharp.
    fn search(&self, field: &Array, frame: usize, host: &Backend) -> Result<(f64, Option<f64>)> {
        let size = field.plane();
        let margin = Plane::from_fn(|axis| fast_margin(size.along(axis), 16, SIDE));
        let field = extended(field, margin);
        let space = self.space(frame, 0.0);
        let reach = size.h.min(size.w) as f64 / 2.0 * space.pitch / space.aperture.unwrap_or(1.0);
        let (_, sharpest) = refocused(&field, Rect::whole(field.plane()), space, reach, host)?;
        let focus = purest(&field, Rect::inside(margin, size), space, sharpest, host)?;
        Ok((focus, (sharpest.abs() > 0.95 * reach).then_some(reach)))
    }

    pub(super) fn find_focus(&mut self, reading: &Reading) -> Result<()> {
        let (frame, hologram) = self.middle()?;
        let (focus, beyond) = self.search(&self.searched(&hologram, reading.host)?, frame, reading.host)?;
        if let Some(reach) = beyond {
            reading.warnings.add(format!(
                "optics.focus: nothing is sharp within {} of the sensor's plane; state the distance",
                about(reach)
            ));
        }
        self.focus = rounded(focus);
        self.findings.push(Finding::Words(format!("the sample is sharpest at optics.focus = {}", about(focus))));
        Ok(())
    }

    /// Blames a refocus that leaves the sample much less sharp than another plane does. A field that is neither refocused
    /// nor weighed may be meant to be focused later.
    pub(super) fn check_focus(&self, fit: &mut Fit, frame: usize, hologram: &Array, host: &Backend) -> Result<()> {
        if self.focus == 0.0 && !self.is_weighed {
            return Ok(());
        }
        let field = self.searched(hologram, host)?;
        let whole = Rect::whole(field.plane());
        let at = |focus: f64| self.refocused(field.clone(), frame, focus, host).map(|field| defocus(&field, whole));
        let own = at(self.focus)?;
        if own <= WORSE[1] {
            return Ok(());
        }
        for other in [self.search(&field, frame, host)?.0, 0.0] {
            let others = at(other)?;
            if own > (WORSE[0] * others).max(others + WORSE[1]) {
                let cause = format!(
                    "the sample is out of focus at optics.focus = {}, and much sharper at {}; that distance is in the \
                     sample's space, where the camera's travel counts over the magnification squared",
                    about(self.focus),
                    about(other)
                );
                fit.blame(Verdict::Doubtful, cause);
                break;
            }
        }
        Ok(())
    }
}
