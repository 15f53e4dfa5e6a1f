//! A video that has grown since it was first solved.

use std::ops::Range;

use toml::Table;

use super::data::LastClear;
use super::keys::Coordinates;
use super::layout::Layout;
use super::{Holography, Keys};
use crate::base::{Result, Warnings, refuse};
use crate::evidence::Trials;
use crate::job::{Reading, Section};
use crate::models::common::{Batch, Batched, Catalogued, Fitting, Live, Model, Refined, Term};
use crate::solve::Notes;

impl Holography {
    /// Some of the measurements, with this layout.
    pub(super) fn narrowed(&self, measurements: &Range<usize>, layout: Layout) -> Result<Self> {
        Ok(Self {
            frames: self.frames.narrowed(measurements)?,
            path: self.path.narrowed(measurements, layout.centred_parts()),
            layout,
            exposure: self.exposure.as_ref().map(|exposure| exposure.narrowed(measurements)),
            last_clear: LastClear::default(),
            ..self.clone()
        })
    }

    /// Which all is decided on. None if there is no other.
    pub(super) fn first_batch(&self) -> Result<Option<Self>> {
        if !self.frames.selection.has_batches() {
            return Ok(None);
        }
        let (measurements, _, layout) = self.layout.of_batches(&self.frames.selection)?.swap_remove(0);
        self.narrowed(&measurements, layout).map(Some)
    }

    /// The result's grid stays that of the first batch.
    pub(super) fn warn_of_a_grid_that_is_left(&self, warnings: &Warnings) {
        let room = [self.result_margin.w, self.result_margin.h].map(|margin| (margin / self.path.upsample) as f64);
        let leaves = |&k: &usize| self.path.total_shift(k).iter().zip(room).any(|(shift, room)| shift.abs() > room);
        if self.frames.selection.has_batches()
            && !self.crop
            && self.coordinates == Coordinates::Sample
            && let Some(k) = (0..self.frames.count()).find(leaves)
        {
            warnings.add(format!(
                "output.crop: from frame {k} on, the stage goes beyond the grid that the first batch set, so part of the \
                 field is left out; solve the recording afresh to keep it"
            ));
        }
    }
}

impl Batched for Holography {
    fn batches(&self) -> Result<Vec<Batch>> {
        let colours = &self.path.instrument.wavelengths;
        let mut pictures = self.start.iter().chain(self.stages.iter().filter_map(|stage| stage.support.as_ref()));
        if colours.iter().any(|colour| *colour != colours[0]) || pictures.any(|own| own.stack.frames() > 1) {
            refuse!("data.batches: it takes one wavelength, support and start for all frames; leave this key out");
        }
        let first_defocus = self.first_batch()?.map(|first| first.defocus());
        let batch = |(measurements, shared, layout)| {
            Ok(Batch { model: Box::new(Self { first_defocus, ..self.narrowed(&measurements, layout)? }), shared })
        };
        self.layout.of_batches(&self.frames.selection)?.into_iter().map(batch).collect()
    }

    fn continued(&self, decided: &Table, new: &Range<usize>, reading: &Reading, trials: &Trials) -> Result<Refined> {
        let mut keys = Keys::read(decided, "")?;
        keys.data.iter_mut().for_each(|data| data.lengthen(new));
        keys.optics.iter_mut().for_each(|optics| optics.path.lengthen(new, &self.path));
        let mut model = Self::resolve(&keys, reading)?;
        let (host, mut fitting) = (&trials.host, Fitting::new(&self.refine, trials));
        if fitting.tries(Term::Exposure, self.fits_exposures()) {
            model.fit_new_exposures(new.start, host)?;
            let exposures = model.frames.stated().camera.exposure.as_deref();
            fitting.finds_exposures(exposures.map_or(&[], |all| &all[new.start - 1..]));
        }
        let before = model.clone();
        fitting.beam_onwards(&mut model.frames, &self.frames, new, &before.clear_frames(host))?;
        if model.refocus.is_none() {
            model.path = fitting.focus_onwards(model.in_line(), new)?;
        }
        model.follow_with_the_sample(&self.path, new, &mut fitting)?;
        Ok(fitting.followed(model.to_table(&Notes::new())))
    }
}
