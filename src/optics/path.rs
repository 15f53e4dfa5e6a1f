//! `optics.path`: the bench from the sample to the sensor.

use std::f64::consts::PI;
use std::ops::Range;

use super::steps::StepReader;
use super::steps::lengths;
use super::{Instrument, InstrumentKeys, PathStep, Propagator, StepKeys, StepKind};
use crate::base::{Offset, Plane, Result, Warnings, refuse};
use crate::data::{Frames, Selection};
use crate::job::Length;
use crate::job::{Flag, NestedList, Number, OrWord, Reading, dotted, missing, section};

const MOST_STEPS: usize = 16;
/// In sensor pixels.
const MOST_BLUR: f64 = 32.0;

section! {
    pub struct PathKeys(instrument: InstrumentKeys) {
        numerical_aperture: f64 = Number::Positive,
        propagator: Propagator = Propagator::WORDS,
        band_limit: bool = Flag,
        source_distance: f64 = Length(Number::Positive),
        wide_angle: bool = Flag,
        blur: f64 = Number::NotNegative,
        path: Vec<StepKeys> = NestedList,
    }
}

impl PathKeys {
    /// All but the path itself.
    pub fn resolve_instrument(&self, selection: &Selection, warnings: &Warnings) -> Result<Instrument> {
        let mut instrument = Instrument::resolve(&self.instrument, selection, warnings)?;
        instrument.propagator = self.propagator.unwrap_or_default();
        instrument.numerical_aperture = self.numerical_aperture;
        instrument.is_band_limited = self.band_limit.unwrap_or(false);
        instrument.source = self.source_distance;
        Ok(instrument)
    }

    /// As they are stated, before any file is opened.
    pub fn wavelengths(&self) -> &[f64] {
        self.instrument.wavelength.as_deref().unwrap_or_default()
    }
}

#[derive(Clone)]
pub struct Path {
    pub instrument: Instrument,
    pub upsample: usize,
    pub steps: Vec<PathStep>,
    pub selection: Selection,
    /// The standard deviation of the blur of the intensity, in sensor pixels.
    pub blur: f64,
    /// Whether each step is recorded as a table that can be rewritten, and whether the blur is too.
    pub(super) is_adjustable: bool,
    pub(super) has_adjustable_blur: bool,
    /// Whether the default margins before its first mask are the least that will do.
    pub(super) is_trimmed: bool,
    /// The measurements of each part that is centred on its own shifts; none if the recording is taken whole.
    pub(super) centred: Vec<Range<usize>>,
}

/// From the sample to the sensor; 0 under a plane wave, where it does not matter.
fn length_for_a_point_source(steps: &[StepKeys], instrument: &Instrument, selection: &Selection) -> Result<f64> {
    if instrument.source.is_none() {
        return Ok(0.0);
    }
    if steps.iter().filter_map(|step| step.distances(selection)).flatten().any(|distance| distance < 0.0) {
        refuse!("optics.source_distance: under a point source, no distance of optics.path may be negative");
    }
    let lengths = lengths(steps, selection);
    if lengths.iter().any(|length| (length - lengths[0]).abs() > 1e-6 * lengths[0]) {
        refuse!("optics.source_distance: a point source magnifies each height differently; take one with data.range");
    }
    Ok(lengths[0])
}

impl Path {
    /// Its keys have a number for every distance. Its margins will do for each of the runs of measurements in `centred`, or without any for all at once.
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
        let blur = keys.blur.unwrap_or(0.0);
        if blur > MOST_BLUR {
            refuse!("optics.blur: it is in pixels, and at most {MOST_BLUR}");
        }
        // A point source's magnification follows from the distances, and shifts in a unit of length from that.
        let magnified = instrument.behind(length_for_a_point_source(stated, &instrument, &frames.selection)?);
        let step = |(index, keys)| {
            StepReader { name: dotted("optics.path", index), frames, instrument: &magnified, upsample, reading }
                .resolve(keys)
        };
        let steps = stated.iter().enumerate().map(step).collect::<Result<_>>()?;
        let mut path = Self {
            instrument: magnified,
            upsample,
            steps,
            selection: frames.selection.clone(),
            blur,
            is_trimmed: false,
            is_adjustable: false,
            has_adjustable_blur: false,
            centred,
        };
        path.scale_to_a_plane_wave();
        path.instrument.is_wide_angle = keys.wide_angle == Some(true) && path.why_not_wide_angles().is_none();
        path.choose_margins(&reading.warnings)?;
        Ok(path)
    }

    /// One propagation, in all measurements.
    pub fn in_line(instrument: &Instrument, selection: &Selection, distance: f64) -> Result<Self> {
        let keys = StepKeys { propagate: Some(OrWord::Value(vec![distance])), ..StepKeys::default() };
        let kind = StepKind::Propagate(Vec::new());
        let mut path = Self {
            instrument: instrument.clone(),
            upsample: 1,
            steps: vec![PathStep { kind, offsets: vec![[0.0; 2]], margin: Plane::default(), keys }],
            selection: selection.clone(),
            blur: 0.0,
            is_trimmed: false,
            is_adjustable: false,
            has_adjustable_blur: false,
            centred: Vec::new(),
        };
        path.follow_the_keys();
        path.choose_margins(&Warnings::default()).map(|()| path)
    }

    /// Takes the distances, and with them a point source's magnification, from the steps' keys.
    pub(super) fn follow_the_keys(&mut self) {
        for step in &mut self.steps {
            step.kind = step.keys.distances(&self.selection).map_or(step.kind.clone(), StepKind::Propagate);
        }
        self.instrument = self.instrument.behind(self.lengths()[0]);
        self.scale_to_a_plane_wave();
    }

    fn scale_to_a_plane_wave(&mut self) {
        let mut behind = vec![0.0; self.selection.count()];
        for step in &mut self.steps {
            let StepKind::Propagate(distances) = &mut step.kind else { continue };
            for (distance, from) in distances.iter_mut().zip(&mut behind) {
                let length = *distance;
                *distance = self.instrument.as_plane_wave(*from, length);
                *from += length;
            }
        }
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
            band_limit: Some(self.instrument.is_band_limited),
            source_distance: self.instrument.source,
            wide_angle: self.instrument.is_wide_angle.then_some(true),
            blur: (self.blur > 0.0).then_some(self.blur),
            path: Some(self.steps.iter().map(step).collect()),
        }
    }

    /// Metres from one element of its planes to the next.
    pub fn pitch(&self) -> f64 {
        self.instrument.pixel / self.upsample as f64
    }

    /// The whole path's defocus delays a wave of `f` cycles a sensor pixel by `lag · f²` radians.
    pub fn lag(&self, measurement: usize) -> f64 {
        self.lag_from(0, measurement)
    }

    /// The same for the steps from `first` on.
    pub fn lag_from(&self, first: usize, measurement: usize) -> f64 {
        let distance = |step: &PathStep| match &step.kind {
            StepKind::Propagate(distances) => distances[measurement],
            _ => 0.0,
        };
        let space = self.instrument.free_space(measurement, self.steps[first..].iter().map(distance).sum(), 1);
        PI * space.wavelength * space.distance / space.pitch.powi(2)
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
            StepKind::Mask(mask) => mask.stack.frames() > 1 || step.offsets.len() > 1,
            StepKind::Shift(_) => true,
            StepKind::Propagate(distances) => distances.iter().any(|distance| *distance != distances[0]),
        })
    }

    /// Without the steps before the first mask, which leave a clear sample's light as it is.
    pub fn for_a_clear_sample(&self) -> Self {
        Self { steps: self.steps[self.first_mask().unwrap_or(0)..].to_vec(), ..self.clone() }
    }

    /// Whether a clear sample gives the same frame in all of these measurements.
    pub fn is_alike_when_clear(&self, measurements: Range<usize>) -> bool {
        let colours = &self.instrument.wavelengths[measurements];
        !self.varies_for_a_clear_sample() && colours.iter().all(|colour| *colour == colours[0])
    }

    pub fn first_mask(&self) -> Option<usize> {
        self.steps.iter().position(|step| matches!(step.kind, StepKind::Mask(_)))
    }

    pub fn has_masks(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.kind, StepKind::Mask(_)))
    }

    pub fn has_shifts(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.kind, StepKind::Shift(_)))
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
