//! Fits the detector from the pattern alone, and states what was found in the job's own keys. Each flaw would mislead
//! the search for the next, so they are taken out in turn: gaps, the black level, struck pixels, the centre, the blur.

use super::centre::{Centre, Found};
use super::floor::Floor;
use super::keys::PatternKeys;
use super::pattern::{Measured, Pixels, lit};
use super::{Farfield, coherence, gaps, struck};
use crate::base::{Kind, Position, Rect, Result};
use crate::data::Values;
use crate::job::PerPixel;
use crate::models::common::{Finding, Fitting, Term, percent};

impl Farfield {
    pub(super) fn fit_detector(&self, data: &mut PatternKeys, fitting: &mut Fitting) -> Result<()> {
        let mut pixels = self.pixels.clone();
        if fitting.tries(Term::Gaps, data.gaps.is_none()) {
            self.fit_gaps(data, &mut pixels, fitting)?;
        }
        let may_have_a_level = data.frames.dark.is_none() && self.frames.values == Values::Intensity;
        let floor = Floor::of(&pixels);
        if fitting.tries(Term::Black, may_have_a_level)
            && let Some((level, share)) = floor.black
        {
            let level = format!("{level:.4e}").parse().unwrap_or(level);
            data.frames.dark = Some(PerPixel::Number(level));
            pixels = pixels.map(|(light, weight)| (light - level, weight));
            fitting.found(Finding::Undecided {
                found: Finding::Black(level, share).to_string(),
                assumed: format!(
                    "an even floor of {level}, or {} of the light, is the camera's and not that of a point in the \
                     object; data.dark = 0 keeps it",
                    percent(share)
                ),
            });
        }
        if fitting.tries(Term::Pixels, data.frames.camera.bad_pixels.is_none()) {
            let bad = struck::struck_in(&pixels, floor.noise.max(floor.photon), self.kind);
            bad.iter().for_each(|Position { y, x }| pixels.values[y * pixels.plane.w + x] = (0.0, 0.0));
            let corner = self.frames.selection.roi.at;
            let bad: Vec<_> = bad.iter().map(|at| Position::new(corner.y + at.y, corner.x + at.x)).collect();
            if !bad.is_empty() {
                fitting.found(Finding::BadPixels(bad.clone()));
                data.frames.camera.bad_pixels = Some(bad);
            }
        }

        let pixels = lit(&pixels);
        let centre = if self.finds_the_centre { Found::in_pattern(&pixels, self.kind).centre } else { self.centre };
        let [x, y] = centre.place(pixels.plane);
        if data.centre.replace(centre) != Some(centre) && centre != Centre::Middle {
            let found = format!("zero frequency lies at [{x}, {y}], not in the middle");
            let assumed = format!(
                "the object's phase has no overall tilt, which would move its pattern, so zero frequency lies at \
                 [{x}, {y}]; data.centre states it"
            );
            fitting.found(match self.kind {
                Kind::Real => Finding::Words(found),
                Kind::Complex => Finding::Undecided { found, assumed },
            });
        }
        if fitting.tries(Term::Blur, data.blur.is_none())
            && let Some(blur) = coherence::blur_of(&Measured::new(&pixels, [x, y], 0.0).centred())
        {
            data.blur = Some(blur);
            fitting.found(Finding::Words(format!("the pattern is blurred by {blur} px, as by partial coherence")));
        }
        Ok(())
    }

    fn fit_gaps(&self, data: &mut PatternKeys, pixels: &mut Pixels, fitting: &mut Fitting) -> Result<()> {
        let selection = &self.frames.selection;
        let stored = selection.load(0..1, Rect::whole(pixels.plane))?;
        let weighed = stored.values().zip(&pixels.values);
        let values = weighed.map(|(stored, &(_, weight))| (if weight > 0.0 { stored.re } else { 0.0 }, weight));
        let found = gaps::gaps_in(&Pixels { plane: pixels.plane, values: values.collect() });
        let found: Vec<Rect> = found.into_iter().map(|gap| selection.roi.within(gap)).collect();
        if !found.is_empty() {
            gaps::leave_out(&found, pixels, selection)?;
            let count: usize = found.iter().map(|gap| gap.size.area()).sum();
            let words = format!("{count} pixels that hold 0 amid light are gaps or a beamstop, and are ignored");
            fitting.found(Finding::Words(words));
            data.gaps = Some(found);
        }
        Ok(())
    }
}
