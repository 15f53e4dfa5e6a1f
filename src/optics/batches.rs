//! The path of a recording that has grown.

use std::ops::Range;

use toml::Value;

use super::adjust::thousandths;
use super::{Instrument, Path, PathKeys, PathStep, StepKind};
use crate::data::batches::{lengthen, shortest};
use crate::job::{OrWord, Source};

impl PathKeys {
    /// Gives the lists that were fitted an entry for each `new` measurement: the last distance and the mask's last place,
    /// and the shifts of the `stated` path.
    pub fn lengthen(&mut self, new: &Range<usize>, stated: &Path) {
        for (keys, stated) in self.path.iter_mut().flatten().zip(&stated.steps) {
            keys.offset.iter_mut().for_each(|offsets| lengthen(offsets, new, |_, last| *last));
            match (&mut keys.propagate, &mut keys.shift, &stated.kind) {
                (Some(OrWord::Value(distances)), ..) => lengthen(distances, new, |_, last| *last),
                (_, Some(Source::Numbers(Value::Array(rows))), StepKind::Shift(shifts)) => {
                    lengthen(rows, new, |k, _| shifts[k].map(thousandths).to_vec().into())
                }
                _ => {}
            }
        }
    }
}

impl Instrument {
    pub fn narrowed(&self, measurements: &Range<usize>) -> Self {
        Self { wavelengths: self.wavelengths[measurements.clone()].to_vec(), ..self.clone() }
    }
}

impl Path {
    /// For some of its measurements, with the same margins. `centred` is as for [`Self::resolve`].
    pub fn narrowed(&self, measurements: &Range<usize>, centred: Vec<Range<usize>>) -> Self {
        let step = |step: &PathStep| PathStep {
            kind: match &step.kind {
                StepKind::Shift(shifts) => StepKind::Shift(shifts[measurements.clone()].to_vec()),
                StepKind::Propagate(distances) => StepKind::Propagate(distances[measurements.clone()].to_vec()),
                mask => mask.clone(),
            },
            offsets: shortest(measurements.clone().map(|k| step.offset_in(k)).collect()),
            ..step.clone()
        };
        Self {
            instrument: self.instrument.narrowed(measurements),
            steps: self.steps.iter().map(step).collect(),
            selection: self.selection.narrowed(measurements),
            centred,
            ..*self
        }
    }

    /// Whether the shifts of step `index` are written out in the job, as fitted ones are.
    pub fn lists_shifts(&self, index: usize) -> bool {
        matches!(self.steps[index].keys.shift, Some(Source::Numbers(_)))
    }

    /// Gives the mask of step `index` these places in the last measurements. The others keep theirs.
    pub fn move_mask(&mut self, index: usize, places: &[[f64; 2]]) {
        let step = &mut self.steps[index];
        let earlier = (0..self.selection.count() - places.len()).map(|k| step.offset_in(k));
        step.offsets = earlier.chain(places.iter().map(|place| place.map(thousandths))).collect();
        step.keys.offset = Some(step.offsets.clone());
    }
}
