//! One step of `optics.path`: a shift, a mask or a propagation.

use crate::io::table;
use toml::Value;

use super::Instrument;
use crate::base::units::metres_in;
use crate::base::{Array, C64, Offset, Plane, Position, Result, limits, refuse};
use crate::data::Selection;
use crate::data::{Frames, Placed};
use crate::io::Stack;
use crate::job::Numbers;
use crate::job::{
    Counts, File, Form, Lengths, Number, OrWord, Pixels, Reading, Source, WordOr, Words, dotted, section,
};

/// What the numbers in a real mask's file are.
#[derive(Clone, Copy, PartialEq)]
pub enum MaskValues {
    Amplitude,
    Phase,
    Intensity,
}

/// The form of a unit of length, by its name.
struct Unit;

impl Form<String> for Unit {
    fn parse(&self, value: &Value) -> Result<String> {
        match value.as_str().filter(|unit| metres_in(unit).is_some()) {
            Some(unit) => Ok(unit.into()),
            None => {
                refuse!("{value} is not a unit of length; use \"nm\", \"um\" or \"mm\", or leave it out for pixels")
            }
        }
    }

    fn write(&self, unit: &String) -> Value {
        unit.as_str().into()
    }
}

/// The form of `[x, y]`, or of a list with one for each measurement.
struct Offsets;

impl Form<Vec<[f64; 2]>> for Offsets {
    fn parse(&self, value: &Value) -> Result<Vec<[f64; 2]>> {
        let list = value.as_array().filter(|list| list.first().is_some_and(Value::is_array));
        list.map_or(std::slice::from_ref(value), Vec::as_slice)
            .iter()
            .map(|pair| Numbers(Number::Finite).parse(pair))
            .collect()
    }

    fn write(&self, offsets: &Vec<[f64; 2]>) -> Value {
        match offsets[..] {
            [only] => only.to_vec().into(),
            _ => offsets.iter().map(|offset| offset.to_vec()).collect::<Vec<_>>().into(),
        }
    }
}

section! {
    pub struct StepKeys {
        shift: Source = File,
        unit: String = Unit,
        mask: Source = File,
        origin: [usize; 2] = Counts("[x, y]"),
        offset: Vec<[f64; 2]> = Offsets,
        values: MaskValues = Words(&[
            ("amplitude", MaskValues::Amplitude),
            ("phase", MaskValues::Phase),
            ("intensity", MaskValues::Intensity),
        ]),
        scale: f64 = Number::Finite,
        propagate: OrWord<Vec<f64>> = WordOr("auto", Lengths(Number::Finite)),
        range: Vec<f64> = Lengths(Number::Finite),
        margin: Plane = Pixels,
    }
}

/// Lists have an entry for each measurement.
#[derive(Clone)]
pub enum StepKind {
    /// `(x, y)` in sensor pixels.
    Shift(Vec<[f64; 2]>),
    Mask(Placed),
    Propagate(Vec<f64>),
}

#[derive(Clone)]
pub struct PathStep {
    pub kind: StepKind,
    /// How far a mask has moved from where it lies in its file: `(x, y)` in sensor pixels, once or for each measurement.
    pub offsets: Vec<[f64; 2]>,
    /// The sensor pixels dropped on each side afterwards.
    pub margin: Plane,
    /// With all filled in but the margin, which is as stated.
    pub(super) keys: StepKeys,
}

impl PathStep {
    pub fn offset_in(&self, measurement: usize) -> [f64; 2] {
        self.offsets[measurement.min(self.offsets.len() - 1)]
    }
}

impl StepKeys {
    /// Of a propagation: its distance on the bench in each measurement.
    pub(super) fn distances(&self, selection: &Selection) -> Option<Vec<f64>> {
        let Some(OrWord::Value(distances)) = &self.propagate else { return None };
        selection.spread(distances).ok()
    }
}

impl StepKind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Shift(_) => "shift",
            Self::Mask(_) => "mask",
            Self::Propagate(_) => "propagate",
        }
    }
}

/// What resolving the step called `name` needs.
pub(super) struct StepReader<'a> {
    pub name: String,
    pub frames: &'a Frames,
    pub instrument: &'a Instrument,
    pub upsample: usize,
    pub reading: &'a Reading<'a>,
}

impl StepReader<'_> {
    fn key(&self, key: &str) -> String {
        dotted(&self.name, key)
    }

    pub fn resolve(&self, stated: &StepKeys) -> Result<PathStep> {
        let misplaced = [
            ("origin", "mask", stated.origin.is_some() && stated.mask.is_none()),
            ("offset", "mask", stated.offset.is_some() && stated.mask.is_none()),
            ("values", "mask", stated.values.is_some() && stated.mask.is_none()),
            ("scale", "mask", stated.scale.is_some() && stated.mask.is_none()),
            ("unit", "shift", stated.unit.is_some() && stated.shift.is_none()),
            ("range", "propagate", stated.range.is_some() && stated.propagate.is_none()),
        ];
        if let Some((key, owner, _)) = misplaced.into_iter().find(|&(.., is_misplaced)| is_misplaced) {
            refuse!("{}: only a {owner} step has this key", self.key(key));
        }
        let (kind, keys) = match (&stated.shift, &stated.mask, &stated.propagate) {
            (Some(source), None, None) => self.shift(source, stated)?,
            (None, Some(source), None) => self.mask(source, stated)?,
            (None, None, Some(OrWord::Value(distances))) => self.propagation(distances, stated)?,
            _ => refuse!("{}: a step has exactly one of shift, mask and propagate", self.name),
        };
        let mut offsets = stated.offset.clone().unwrap_or(vec![[0.0; 2]]);
        if offsets.len() > 1 {
            offsets = self.frames.selection.spread(&offsets).map_err(|error| error.about(self.key("offset")))?;
        }
        if offsets.iter().flatten().any(|by| by.abs() > 1000.0) {
            refuse!("{}: it is in pixels, and at most 1000; use origin for more", self.key("offset"));
        }
        Ok(PathStep { kind, offsets, margin: stated.margin.unwrap_or_default(), keys })
    }

    fn shift(&self, source: &Source, stated: &StepKeys) -> Result<(StepKind, StepKeys)> {
        let key = self.key("shift");
        let table = self.reading.shifts(&key, source)?;
        let stated_unit =
            stated.unit.as_deref().map(|unit| metres_in(unit).map_or(table::Unit::Pixels, table::Unit::Length));
        if matches!(stated_unit, Some(table::Unit::Length(_)))
            && table.units.iter().any(|own| own.is_some() && *own != stated_unit)
        {
            self.reading.warnings.idle(&self.key("unit"), "the table states another unit, which is the one used");
        }
        let [x, y] = [0, 1].map(|axis| match table.units[axis].as_ref().or(stated_unit.as_ref()) {
            Some(table::Unit::Length(metres)) => metres / self.instrument.pixel,
            _ => 1.0,
        });
        let shifts: Vec<[f64; 2]> = table.rows.iter().map(|row| [row[0] * x, row[1] * y]).collect();
        let largest = shifts.iter().flatten().fold(0.0, |largest: f64, shift| largest.max(shift.abs()));
        if largest > limits::SIDE as f64 {
            refuse!("{key}: a shift is over {} pixels; check its unit", limits::SIDE);
        }
        if shifts.len() > 1 && largest > 0.0 && largest < 0.05 {
            self.reading.warnings.add(format!("{key}: no shift is above {largest:.1e} pixels; if they are in metres or mm, state that with unit = \"m\""));
        }
        let shifts = self.frames.selection.spread(&shifts).map_err(|error| error.about(key))?;
        let unit = stated.unit.clone().filter(|_| table.units[0].is_none());
        Ok((StepKind::Shift(shifts), StepKeys { unit, ..stated.clone() }))
    }

    fn mask(&self, source: &Source, stated: &StepKeys) -> Result<(StepKind, StepKeys)> {
        let selection = &self.frames.selection;
        let mut stack = self.reading.stack(&self.key("mask"), source)?;
        let mut keys = stated.clone();
        selection.frames_of(&stack, 0..1)?;
        if stack.facts.is_picture || stated.values.is_some() || stated.scale.is_some() {
            let values = *keys.values.get_or_insert(MaskValues::Amplitude);
            let scale = stated.scale.map_or_else(|| usual_scale(&stack, values), Ok)?;
            keys.scale = Some(scale);
            stack = transmission(stack, values, scale)?;
        }
        let mut mask = Placed::on_sensor(stack, selection, self.upsample);
        if let Some([x, y]) = stated.origin {
            mask.origin = Offset::from(Position::new(y, x)) + selection.roi.at.times(self.upsample);
        }
        Ok((StepKind::Mask(mask), keys))
    }

    fn propagation(&self, distances: &[f64], stated: &StepKeys) -> Result<(StepKind, StepKeys)> {
        if stated.range.is_some() {
            self.reading.warnings.idle(&self.key("range"), "it is for propagate = \"auto\"");
        }
        let each = self.frames.selection.spread(distances).map_err(|error| error.about(self.key("propagate")))?;
        Ok((StepKind::Propagate(each), StepKeys { range: None, ..stated.clone() }))
    }
}

/// White in a picture is full transmission, or a full turn. A picture of zeros and ones is taken as it is.
fn usual_scale(stack: &Stack, values: MaskValues) -> Result<f64> {
    Ok(match stack.ceiling.filter(|_| stack.facts.is_picture) {
        Some(white) if values == MaskValues::Phase => std::f64::consts::TAU / white,
        Some(white) if stack.frame(0)?.values().any(|value| value.re > 1.0) => 1.0 / white,
        _ => 1.0,
    })
}

/// A mask's transmission from the numbers in its file.
fn transmission(stack: Stack, values: MaskValues, scale: f64) -> Result<Stack> {
    if stack.complex && values != MaskValues::Amplitude {
        refuse!("{}: it is complex, so it has its phase already; remove the step's values", stack.name);
    }
    let name = stack.name.clone();
    let shape = stack.shape.clone();
    let convert = move |frame: usize| {
        let stored = stack.frame(frame)?;
        let scaled = stored.values().map(|value| value * scale);
        let plane = stack.plane();
        Ok(match values {
            MaskValues::Amplitude if stack.complex => Array::stack(plane, scaled.collect()),
            MaskValues::Amplitude => Array::stack(plane, scaled.map(|value| value.re).collect()),
            MaskValues::Phase => Array::stack(plane, scaled.map(|value| C64::cis(value.re)).collect()),
            MaskValues::Intensity => Array::stack(plane, scaled.map(|value| value.re.max(0.0).sqrt()).collect()),
        })
    };
    Ok(Stack::lazy(&shape, convert)?.named(name))
}

/// The sum of the steps' distances, in each measurement.
pub(super) fn lengths<'a>(steps: impl IntoIterator<Item = &'a StepKeys>, selection: &Selection) -> Vec<f64> {
    let mut lengths = vec![0.0; selection.count()];
    for distances in steps.into_iter().filter_map(|step| step.distances(selection)) {
        lengths.iter_mut().zip(distances).for_each(|(length, distance)| *length += distance);
    }
    lengths
}
