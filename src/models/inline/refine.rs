//! Fits the camera, the beam and the distance. One hologram does not show a blur or a black level.

use super::Inline;
use super::keys::Keys;
use crate::base::{Result, Warnings};
use crate::job::Section;
use crate::models::common::{Fitting, InLine, Refined, Term};

impl Inline {
    pub(super) fn fit_bench(&self, mut fitting: Fitting, warnings: &Warnings) -> Result<Option<Refined>> {
        let (mut frames, mut path) = (self.frames.clone(), self.path.clone());
        fitting.located(self.located);
        if fitting.is_asked() {
            let no_mask = |_, _| Ok(None);
            fitting.camera(&mut frames, &path, !path.has_heights(), &no_mask)?;
            fitting.beam_from_frames(&mut frames, &no_mask)?;
            let owners: Vec<usize> = (0..frames.count()).collect();
            path = fitting.focus(
                InLine { frames: &frames, path: &path, owners: &owners },
                self.located.is_some(),
                true,
            )?;
            // The model's own gain is the illumination level.
            fitting.tries(Term::Level, true);
        }
        let keys =
            Keys { data: Some(frames.stated().clone()), optics: Some(path.restated_keys()), ..self.stated.clone() };
        Ok(fitting.finish(|| keys.write(), warnings))
    }
}
