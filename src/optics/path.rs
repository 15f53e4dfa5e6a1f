//! `optics.path`: the bench from the sample to the sensor.

use std::ops::Range;

use super::steps::StepReader;
use super::{Instrument, InstrumentKeys, PathStep, Propagator, StepKeys, StepKind};
use crate::base::{Offset, Plane, Result, Warnings, refuse};
use crate::data::{Frames, Selection};
use crate::job::{NestedList, Number, OrWord, Reading, dotted, missing, section};

const MOST_STEPS: usize = 16;

section! {
    pub struct PathKeys(instrument: InstrumentKeys) {
        numerical_aperture: f64 = Number::Positive,
        propagator: Propagator = Propagator::WORDS,
        path: Vec<StepKeys> = NestedList,
    }
}

impl PathKeys {
    /// All but the path itself.
    pub fn resolve_instrument(&self, selection: &Selection, warnings: &Warnings) -> Result<Instrument> {
        Ok(Instrument {
            propagator: self.propagator.unwrap_or_default(),
            numerical_aperture: self.numerical_aperture,
            ..Instrument::resolve(&self.instrument, selection, warnings)?
        })
    }
}

#[derive(Clone)]
pub struct Path {
    pub instrument: Instrument,
    pub upsample: usize,
    pub steps: Vec<PathStep>,
    pub selection: Selection,
    /// The measurements of each part that is centred on its own shifts; none if the recording is taken whole.
    pub(super) centred: Vec<Range<usize>>,
}

impl Path {
    /// Its margins will do for each of the runs of measurements in `centred`, or without any for all at once.
    pub fn resolve(
        keys: &PathKeys,
        frames: &Frames,
        upsample: usize,
        centred: Vec<Range<usize>>,
        reading: &Reading,
    ) -> Result<Self> {
        let instrument = keys.resolve_instrument(&frames.selection, &reading.warnings)?;
        let stated = keys.path.as_ref().ok_or_else(|| missing("optics.path", "[{ propagate = \"2 mm\" }]"))?;
        if stated.len() > MOST_STEPS {
            refuse!("optics.path: it has more than {MOST_STEPS} steps");
        }
        let distances = stated.iter().filter(|step| step.propagate.is_some()).count();
        if let Some(index) = stated.iter().position(|step| step.propagate == Some(OrWord::Word))
            && (distances > 1 || stated.iter().any(|step| step.mask.is_some()))
        {
            refuse!(
                "optics.path.{index}.propagate: \"auto\" needs a path with one distance and no mask; measure each with `phasecube focus`"
            );
        }
        let step = |(index, keys)| {
            StepReader { name: dotted("optics.path", index), frames, instrument: &instrument, upsample, reading }
                .resolve(keys)
        };
        let steps = stated.iter().enumerate().map(step).collect::<Result<_>>()?;
        let mut path = Self { instrument, upsample, steps, selection: frames.selection.clone(), centred };
        path.choose_margins(&reading.warnings)?;
        Ok(path)
    }

    pub fn to_keys(&self) -> PathKeys {
        let step = |step: &PathStep| {
            let has_margin = step.keys.margin.is_some() || !matches!(step.kind, StepKind::Mask(_));
            StepKeys { margin: has_margin.then_some(step.margin), ..step.keys.clone() }
        };
        PathKeys {
            instrument: self.instrument.keys.clone(),
            numerical_aperture: self.instrument.numerical_aperture,
            propagator: Some(self.instrument.propagator),
            path: Some(self.steps.iter().map(step).collect()),
        }
    }

    /// Metres from one element of its planes to the next.
    pub fn pitch(&self) -> f64 {
        self.instrument.pixel / self.upsample as f64
    }

    /// `(x, y)`, over all steps.
    pub fn total_shift(&self, measurement: usize) -> [f64; 2] {
        self.steps.iter().fold([0.0; 2], |[x, y], step| match &step.kind {
            StepKind::Shift(shifts) => [x + shifts[measurement][0], y + shifts[measurement][1]],
            _ => [x, y],
        })
    }

    /// The shift that whole pixels can be taken out of: the first, if no mask comes before it.
    pub fn centred_step(&self) -> Option<usize> {
        let index = self.steps.iter().position(|step| !matches!(step.kind, StepKind::Propagate(_)))?;
        matches!(self.steps[index].kind, StepKind::Shift(_)).then_some(index)
    }

    /// The middle of that shift's range over some measurements, in whole pixels.
    pub fn centre(&self, measurements: Range<usize>) -> Offset {
        let Some(StepKind::Shift(shifts)) = self.centred_step().map(|index| &self.steps[index].kind) else {
            return Offset::ZERO;
        };
        let [x, y] = [0, 1].map(|axis| {
            let along = || shifts[measurements.clone()].iter().map(|shift| shift[axis]);
            let middle = (along().fold(f64::MAX, f64::min) + along().fold(f64::MIN, f64::max)) / 2.0;
            middle.round() as isize
        });
        Offset { y, x }
    }

    /// A bound on `ρ(AᴴA)`.
    pub fn gain(&self) -> Result<f64> {
        let mut gain = 1.0;
        for (index, step) in self.steps.iter().enumerate() {
            let StepKind::Mask(mask) = &step.kind else { continue };
            let margin = self.margin_from(index).times(self.upsample);
            let plane = self.selection.roi.size.times(self.upsample).grown(margin);
            let mut largest = 0.0;
            for frame in self.selection.frames_of(&mask.stack, 0..self.selection.count())? {
                let part = mask.part(frame..frame + 1, Offset::outwards(margin), plane)?;
                largest = part.values().map(|value| value.norm_sqr()).fold(largest, f64::max);
            }
            if !(1e-12..1e12).contains(&largest) {
                refuse!(
                    "{}: its largest transmission is {:e}; a mask's should be near 1",
                    mask.stack.name,
                    largest.sqrt()
                );
            }
            gain *= largest;
        }
        Ok(gain)
    }

    /// Whether a clear sample may give different frames of one colour.
    pub fn varies_for_a_clear_sample(&self) -> bool {
        let mut from_the_first_mask = self.steps.iter().skip_while(|step| !matches!(step.kind, StepKind::Mask(_)));
        from_the_first_mask.any(|step| match &step.kind {
            StepKind::Mask(mask) => mask.stack.frames() > 1,
            StepKind::Shift(_) => true,
            StepKind::Propagate(distances) => distances.iter().any(|distance| *distance != distances[0]),
        })
    }

    pub fn has_masks(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.kind, StepKind::Mask(_)))
    }

    pub fn has_mask_per_measurement(&self) -> bool {
        self.steps.iter().any(|step| matches!(&step.kind, StepKind::Mask(mask) if mask.stack.frames() > 1))
    }

    /// Whether a distance differs from one measurement to another.
    pub fn has_heights(&self) -> bool {
        self.steps.iter().any(|step| match &step.kind {
            StepKind::Propagate(distances) => distances.iter().any(|&distance| distance != distances[0]),
            _ => false,
        })
    }

    /// The plane that step `index` works on; after the last step, the upsampled sensor.
    pub fn plane_at(&self, index: usize, sensor: Plane) -> Plane {
        sensor.grown(self.margin_from(index)).times(self.upsample)
    }

    pub fn planes(&self, sensor: Plane) -> Vec<(String, Plane)> {
        let steps =
            self.steps.iter().enumerate().map(|(index, step)| (step.kind.name().into(), self.plane_at(index, sensor)));
        steps.chain([("sensor".into(), sensor)]).collect()
    }
}
