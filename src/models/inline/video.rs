//! A video, as frames that are solved one after another with the same settings.

use std::ops::Range;

use toml::Table;

use super::Inline;
use super::keys::Keys;
use crate::base::{Rect, Result, Shape, Warnings};
use crate::data::{DARK, Frames, Level, Loaded};
use crate::engine::Backend;
use crate::evidence::Trials;
use crate::job::{Reading, Section};
use crate::models::common::{Batch, Batched, Catalogued, Fitting, InLine, Live, Model, Pieces, Refined, Smaller};
use crate::optics::{Path, StepKind};
use crate::solve::{Notes, Problem};

/// One with light, near the middle.
pub fn typical_frame(frames: &Frames) -> Result<usize> {
    if frames.count() == 1 {
        return Ok(0);
    }
    let all: Vec<usize> = (0..frames.selection.surveyed()).collect();
    let lit = frames.lit_sample(&all, 3, Rect::whole(frames.sensor()), DARK, &Warnings::default())?;
    lit.get(lit.len() / 2).map(|&(k, _)| k).ok_or_else(|| frames.why_unusable())
}

/// One frame, on the scale on which a clear sample is 1.
pub fn levelled(frames: &Frames, k: usize, warnings: &Warnings) -> Result<Loaded> {
    let mut data = frames.load(k..k + 1, Rect::whole(frames.sensor()), warnings)?;
    if frames.needs_level {
        let mut level = Level::default();
        level.add(&data, 0, None);
        data.scales[0] = 1.0 / level.value();
    }
    Ok(data)
}

impl Pieces for Inline {
    fn count(&self) -> usize {
        self.frames.count()
    }

    fn piece_shape(&self, _: usize) -> Shape {
        Shape { frames: 1, ..self.describe().shape }
    }

    fn outline(&self) -> Result<Problem> {
        self.record()
    }

    fn carried_bytes(&self) -> u64 {
        0
    }

    fn smaller(&self, _: f64, _: &dyn Fn(&str) -> bool) -> Option<Smaller> {
        None
    }

    fn piece_problem(&self, index: usize, _: &Backend, warnings: &Warnings) -> Result<Problem> {
        let mut frame = Self { data: levelled(&self.frames, index, warnings)?, ..self.clone() };
        frame.data.is_one_of_many = true;
        if frame.data.largest_weight > 0.0 {
            // The weights and the step are for the typical frame's brightness.
            frame.data.scales[0] *= self.gain() / frame.gain();
        }
        if let StepKind::Propagate(distances) = &self.path.steps[0].kind {
            frame.space = self.path.instrument.free_space(index, distances[index], 1);
        }
        frame.record()
    }
}

impl Live for Inline {
    fn measurements_of(&self, piece: usize) -> Range<usize> {
        piece..piece + 1
    }

    /// Each frame is brought to the typical one's brightness, so no exposure has to be fitted.
    fn grown(&self, reading: &Reading, _: bool) -> Result<Box<dyn Model>> {
        let optics = self.path.to_keys();
        let frames = self.frames.grown(optics.wavelengths(), reading)?;
        let path = Path::resolve(&optics, &frames, 1, Vec::new(), reading)?;
        Ok(Box::new(Self { is_video: frames.count() > 1, frames, path, ..self.clone() }))
    }
}

impl Batched for Inline {
    fn batches(&self) -> Result<Vec<Batch>> {
        let batches = self.frames.selection.batches();
        let first = self.frames.narrowed(&batches[0])?;
        let data = levelled(&first, typical_frame(&first)?, &Warnings::default())?;
        let batch = |own: &Range<usize>| {
            let (frames, path) = (self.frames.narrowed(own)?, self.path.narrowed(own, Vec::new()));
            Ok(Batch::alone(Self { frames, path, data: data.clone(), is_video: own.end > 1, ..self.clone() }))
        };
        batches.iter().map(batch).collect()
    }

    fn continued(&self, decided: &Table, new: &Range<usize>, reading: &Reading, trials: &Trials) -> Result<Refined> {
        let mut keys = Keys::read(decided, "")?;
        keys.data.iter_mut().for_each(|data| data.lengthen(new));
        keys.optics.iter_mut().for_each(|optics| optics.lengthen(new, &self.path));
        let mut model = Self::resolve(&keys, reading)?;
        let mut fitting = Fitting::new(&self.refine, trials);
        fitting.beam_onwards(&mut model.frames, &self.frames, new, &|_, _| Ok(None))?;
        let owners: Vec<usize> = (0..new.end).collect();
        model.path =
            fitting.focus_onwards(InLine { frames: &model.frames, path: &model.path, owners: &owners }, new)?;
        Ok(fitting.followed(model.to_table(&Notes::new())))
    }
}
