//! Fits the camera, the beam and the distance. One hologram does not show a blur or a black level.

use super::Inline;
use super::keys::Keys;
use crate::base::{Rect, Result, Warnings};
use crate::data::survey::{SHOTS, Shot, block_samples};
use crate::job::Section;
use crate::models::common::{Fitting, Refined, Term};

impl Inline {
    pub(super) fn fit_bench(&self, mut fitting: Fitting, warnings: &Warnings) -> Result<Option<Refined>> {
        let mut frames = self.frames.clone();
        let mut path = self.path.clone();
        let no_mask = |_, _| Ok(None);
        fitting.camera(&mut frames, &path, !path.has_heights(), &no_mask)?;
        fitting.focus(&frames, &mut path)?;
        if fitting.tries_the_beam(&frames) {
            let shots = Shot::sample(&frames, SHOTS, Rect::whole(frames.sensor()), &no_mask)?;
            let samples = block_samples(&shots, &frames.selection);
            fitting.beam(&mut frames, &samples)?;
        }
        // The model's own gain is the level.
        fitting.tries(Term::Level, true);
        let keys =
            Keys { data: Some(frames.stated().clone()), optics: Some(path.restated_keys()), ..self.stated.clone() };
        Ok(fitting.finish(|| keys.write(), warnings))
    }
}
