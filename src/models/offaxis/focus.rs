//! From the plane that the sensor sees to the sample's own.

use super::Offaxis;
use crate::base::{Array, Plane, Rect, Result, places, widen};
use crate::engine::Backend;
use crate::imaging::Grid;
use crate::job::Reading;
use crate::models::common::{about, rounded};
use crate::optics::refocus::refocused;
use crate::optics::{FreeSpace, fast_margin, propagated};

/// The largest side that the search looks at.
const SIDE: usize = 512;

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

/// How far a field's amplitude and phase vary independently: the determinant of their slopes' covariance. It is 0 for a
/// thin sample of one material in focus, whether that absorbs or delays.
fn mixedness(field: &Array, part: Rect) -> f64 {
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
    sums[0] * sums[1] - sums[2] * sums[2]
}

/// A cell is a lens, and so sharpest a little beside its own plane. This is where it is least mixed within a few depths
/// of focus of `sharpest`, if there is such a plane.
fn purest(field: &Array, part: Rect, space: FreeSpace, sharpest: f64, host: &Backend) -> Result<f64> {
    const STEPS: i32 = 10;
    let step = 0.4 * space.wavelength / space.aperture.unwrap_or(1.0).powi(2);
    let at = |index: i32| {
        let distance = -sharpest - f64::from(index) * step;
        Ok(mixedness(&propagated(field, vec![FreeSpace { distance, ..space }], host)?, part))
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

    pub(super) fn refocused(&self, field: Array, frame: usize, host: &Backend) -> Result<Array> {
        if self.focus == 0.0 {
            return Ok(field);
        }
        let plane = field.plane();
        let space = self.space(frame, -self.focus);
        let margin = Plane::from_fn(|axis| {
            let side = plane.along(axis);
            fast_margin(side, (space.cone() / space.pitch).clamp(4.0, side as f64 / 2.0) as usize, side)
        });
        let moved = propagated(&extended(&field, margin), vec![FreeSpace { aperture: None, ..space }], host)?;
        Ok(moved.cut(0..1, Rect::inside(margin, plane)))
    }

    /// Looks as far to either side as it takes the band's light to spread over half the frame.
    pub(super) fn find_focus(&mut self, reading: &Reading) -> Result<()> {
        let frame = self.holograms.selection.count() / 2;
        let hologram = self.holograms.load(frame..frame + 1, &reading.warnings)?;
        let field = self.holograms.flattened(self.band.fields(&hologram, self.empty.as_ref(), reading.host)?);
        let part = Rect::whole(self.plane()).middle(Plane::from_fn(|axis| self.plane().along(axis).min(SIDE)));
        let margin = Plane::from_fn(|axis| fast_margin(part.size.along(axis), 16, SIDE));
        let field = extended(&field.cut(0..1, part), margin);
        let space = self.space(frame, 0.0);
        let reach = part.size.h.min(part.size.w) as f64 / 2.0 * space.pitch / space.aperture.unwrap_or(1.0);
        let (_, focus) = refocused(&field, Rect::whole(field.plane()), space, reach, reading.host)?;
        if focus.abs() > 0.95 * reach {
            reading.warnings.add(format!(
                "optics.focus: nothing is sharp within {} of the sensor's plane; state the distance",
                about(reach)
            ));
        }
        let focus = purest(&field, Rect::inside(margin, part.size), space, focus, reading.host)?;
        self.focus = rounded(focus);
        self.findings.push(format!("the sample is sharpest at optics.focus = {}", about(focus)));
        Ok(())
    }
}
