//! A recording that grows while it is solved.

use std::ops::Range;

use super::Holography;
use super::layout::Layout;
use crate::base::Result;
use crate::data::survey::exposures;
use crate::engine::{Backend, unique};
use crate::imaging::statistics::median;
use crate::job::Reading;
use crate::models::common::{Live, Model, Term};
use crate::optics::Path;

/// The first frames of a colour, which the exposures of later ones are measured against.
const ANCHORS: usize = 4;

impl Holography {
    /// Of the measurements from `first` on.
    pub(super) fn fit_new_exposures(&mut self, first: usize, host: &Backend) -> Result<()> {
        let colours = &self.path.instrument.wavelengths;
        let mut found = Vec::new();
        for colour in unique(&colours[first..]) {
            let is_own = |k: &usize| colours[*k] == *colour;
            let lead = 0..first.min(self.frames.selection.surveyed());
            let anchors: Vec<usize> = lead.filter(is_own).take(ANCHORS).collect();
            let own: Vec<usize> = anchors.iter().copied().chain((first..colours.len()).filter(is_own)).collect();
            let Some(relative) = host.install(|| exposures(&self.frames, &own, &self.clear_frames(host)))? else {
                continue;
            };
            let usual = if anchors.is_empty() { 1.0 } else { median(relative[..anchors.len()].to_vec()) };
            found.extend(own.into_iter().zip(relative).skip(anchors.len()).map(|(k, own)| (k, own / usual)));
        }
        let count = colours.len();
        self.frames.set_exposures(|list| {
            for (k, exposure) in found {
                list.get_or_insert_with(|| vec![1.0; count])[k] = (exposure * 1e4).round() / 1e4;
            }
        })
    }
}

impl Live for Holography {
    fn measurements_of(&self, piece: usize) -> Range<usize> {
        self.layout.whole_window(piece / self.layout.tiles.len())
    }

    fn fits_exposures(&self) -> bool {
        self.refine.has(Term::Exposure) && self.frames.stated().camera.exposure.is_none()
    }

    fn grown(&self, reading: &Reading, fits_exposures: bool) -> Result<Box<dyn Model>> {
        let optics = self.path.to_keys();
        let frames = self.frames.grown(optics.wavelengths(), reading)?;
        let mut layout = Layout::resolve(&self.layout.keys, &frames.selection, self.is_recipe, &reading.warnings)?;
        let path = Path::resolve(&optics, &frames, self.path.upsample, layout.centred_parts(), reading)?;
        layout.cut_into_tiles(self.layout.keys.tile, &path)?;
        let exposure = self.exposure.as_ref().map(|exposure| exposure.extended(&path.instrument.wavelengths));
        let mut grown = Self { frames, layout, path, exposure, ..self.clone() };
        if fits_exposures {
            grown.fit_new_exposures(self.frames.count(), reading.host)?;
        }
        Ok(Box::new(grown))
    }
}
