//! `optics.path`: the bench from the sample to the sensor, and the margins of its planes.

use crate::array::{Array, Rect};
use crate::engine::{Axis, C64, Plane};
use crate::error::{Result, refuse};
use crate::job::units::metres_in;
use crate::job::{Keys, Range};
use crate::limits;
use crate::models::bench::Bench;
use crate::models::frames::{Frames, Selection};
use crate::models::place::{Placed, moved, moved_back};
use crate::models::{Reading, Warnings};
use crate::optics::fast_margin;

/// Lists have an entry for each measurement.
#[derive(Clone)]
pub enum Element {
    /// `(x, y)` in sensor pixels.
    Shift(Vec<[f64; 2]>),
    Mask(Placed),
    Propagate(Vec<f64>),
}

#[derive(Clone)]
pub struct PathStep {
    pub element: Element,
    /// The sensor pixels dropped on each side afterwards.
    pub margin: Plane,
}

#[derive(Clone)]
pub struct Path {
    pub bench: Bench,
    pub upsample: usize,
    pub steps: Vec<PathStep>,
    pub selection: Selection,
    /// The measurements of each window, if there are several.
    windows: Vec<std::ops::Range<usize>>,
}

impl Path {
    pub fn read(
        optics: &mut Keys,
        frames: &Frames,
        upsample: usize,
        windows: &[std::ops::Range<usize>],
        reading: &Reading,
    ) -> Result<Self> {
        let selection = &frames.selection;
        let bench = Bench::read_with_propagator(optics, selection, reading.warnings)?;
        if !optics.has("path") {
            return Err(optics.missing("path", "[{ propagate = \"2 mm\" }]"));
        }
        let mut this =
            Self { bench, upsample, steps: Vec::new(), selection: selection.clone(), windows: windows.to_vec() };
        let mut sections = optics.sections("path")?;
        if sections.len() > 16 {
            return Err(optics.fault("path", "it has more than 16 steps"));
        }
        let alone = sections.iter().all(|keys| !keys.has("mask"))
            && sections.iter().filter(|keys| keys.has("propagate")).count() == 1;
        for keys in &mut sections {
            if keys.is("propagate", "auto") {
                if !alone {
                    return Err(keys.fault(
                        "propagate",
                        "\"auto\" needs a path with one distance and no mask; measure each with `phasecube focus`",
                    ));
                }
                crate::calibrate::focus::fill_in(keys, frames, &this.bench, reading)?;
            }
            let step =
                PathStep { element: this.element(keys, reading)?, margin: keys.pixels("margin")?.unwrap_or_default() };
            this.steps.push(step);
        }
        this.choose_margins(&mut sections, reading.warnings)?;
        limits::check_plane(this.sample_plane(selection.roi.size)).map_err(|error| {
            crate::Error::input(format!(
                "optics.path: with its margins and upsampling, {error}; check the shifts, margins and sample.upsample"
            ))
        })?;
        optics.attach_all("path", sections);
        Ok(this)
    }

    fn element(&self, keys: &mut Keys, reading: &Reading) -> Result<Element> {
        let kinds: Vec<&str> = ["shift", "mask", "propagate"].into_iter().filter(|kind| keys.has(kind)).collect();
        let [kind] = kinds[..] else { refuse!("{}: a step has exactly one of shift, mask and propagate", keys.name) };
        for (key, owner) in
            [("origin", "mask"), ("values", "mask"), ("scale", "mask"), ("unit", "shift"), ("range", "propagate")]
        {
            if keys.has(key) && kind != owner {
                return Err(keys.fault(key, format!("only a {owner} step has this key")));
            }
        }
        let element = match kind {
            "shift" => {
                let table = reading.sources.table(keys, kind, 2)?.expect("the key is there");
                let unit = keys.get("unit", |unit| match unit.as_str().and_then(metres_in) {
                    Some(metres) => Ok(metres),
                    None => refuse!(
                        "{unit} is not a unit of length; use \"nm\", \"um\" or \"mm\", or leave it out for pixels"
                    ),
                })?;
                let unit = |axis: usize| {
                    table.units[axis].or(table.units[1 - axis]).or(unit).map_or(1.0, |metres| metres / self.bench.pixel)
                };
                let shifts: Vec<[f64; 2]> = table.rows.iter().map(|row| [row[0] * unit(0), row[1] * unit(1)]).collect();
                if shifts.iter().flatten().any(|shift| shift.abs() > limits::SIDE as f64) {
                    return Err(keys.fault(kind, format!("a shift is over {} pixels; check its unit", limits::SIDE)));
                }
                self.selection.spread(&shifts).map(Element::Shift)
            }
            "mask" => {
                let stack = reading.sources.stack(keys, kind)?.expect("the key is there");
                self.selection.frames_of(&stack, 0..1)?;
                let mut mask = Placed::on_sensor(transmission(stack, keys)?, &self.selection, self.upsample);
                if let Some([x, y]) = keys.counts("origin", "[x, y]")? {
                    mask.origin = moved([y as isize, x as isize], self.selection.roi.at.times(self.upsample));
                }
                Ok(Element::Mask(mask))
            }
            _ => self
                .selection
                .spread(&keys.lengths(kind, Range::Finite)?.expect("the key is there"))
                .map(Element::Propagate),
        };
        element.map_err(|error| error.about(keys.key(kind)))
    }

    /// The margin, in sensor pixels, that keeps a step's wrap-around off what follows.
    fn needed(&self, index: usize, axis: Axis) -> usize {
        let sensor = self.selection.roi.size;
        let pixels = match &self.steps[index].element {
            Element::Mask(_) => 0.0,
            Element::Shift(shifts) => {
                let side = usize::from(axis == Axis::Y);
                let reach = |range: std::ops::Range<usize>, centre: isize| {
                    shifts[range].iter().map(|shift| (shift[side] - centre as f64).abs()).fold(0.0, f64::max)
                };
                match self.windows.len() > 1 && self.centred_step() == Some(index) {
                    true => self
                        .windows
                        .iter()
                        .map(|window| reach(window.clone(), self.centre(window.clone())[side]))
                        .fold(0.0, f64::max),
                    false => reach(0..shifts.len(), 0),
                }
            }
            Element::Propagate(distances) => {
                let cones = distances
                    .iter()
                    .enumerate()
                    .map(|(k, &distance)| self.bench.free_space(k, distance, self.upsample).cone());
                (cones.fold(0.0, f64::max) / self.bench.pixel).min((sensor.h.min(sensor.w) / 2) as f64)
            }
        };
        (pixels - 1e-9).ceil() as usize
    }

    /// The sensor pixels by which the masks up to step `index` reach past `window` and the margins after them.
    fn room(&self, index: usize, window: Rect, axis: Axis) -> isize {
        let up = self.upsample as isize;
        let side = usize::from(axis == Axis::X);
        let masks = self.steps[..=index].iter().enumerate().filter_map(|(at, step)| {
            let Element::Mask(mask) = &step.element else { return None };
            let before = mask.origin[side] + window.at.along(axis) as isize * up;
            let after = mask.stack.plane().along(axis) as isize - before - window.size.along(axis) as isize * up;
            Some(before.min(after).div_euclid(up) - self.margin_from(at).along(axis) as isize)
        });
        masks.min().unwrap_or(limits::SIDE as isize)
    }

    /// Widens a step's margin to at least `needed`, and on to a fast plane, as far as the masks before it reach.
    fn widen(&mut self, index: usize, window: Rect, needed: Plane) {
        let [h, w] = [Axis::Y, Axis::X].map(|axis| {
            let own = self.steps[index].margin.along(axis);
            let inner = window.size.grown(self.margin_from(index + 1)).along(axis);
            let room = own + self.room(index, window, axis).max(0) as usize;
            match self.steps[index].element {
                Element::Propagate(_) if inner > 1 => fast_margin(inner, needed.along(axis), room),
                Element::Shift(_) if needed.along(axis) > 0 => fast_margin(inner, needed.along(axis), room),
                _ => needed.along(axis).min(room),
            }
        });
        self.steps[index].margin = Plane::new(h, w);
    }

    fn choose_margins(&mut self, sections: &mut [Keys], warnings: &Warnings) -> Result<()> {
        let window = Rect::whole(self.selection.roi.size);
        for (index, step) in self.steps.iter().enumerate() {
            if let Element::Mask(mask) = &step.element
                && [Axis::X, Axis::Y].into_iter().any(|axis| self.room(index, window, axis) < 0)
            {
                let plane = window.size.grown(self.margin_from(index)).times(self.upsample);
                let advice = if sections[index].has("origin") {
                    "check its origin"
                } else {
                    "it must cover the upsampled sensor"
                };
                refuse!(
                    "{}: it is {} but has to cover a plane of {plane}; {advice}, and any margins stated after it",
                    mask.stack.name,
                    mask.stack.plane()
                );
            }
        }
        for (index, keys) in sections.iter_mut().enumerate().rev() {
            let PathStep { element, margin } = &self.steps[index];
            let needed = Plane::new(self.needed(index, Axis::Y), self.needed(index, Axis::X));
            let mut default = self.clone();
            default.widen(index, window, needed);
            let limited = default.steps[index].margin;
            let [x, y] = [needed.w.min(limited.w), needed.h.min(limited.h)];
            if !keys.has("margin") {
                if !matches!(element, Element::Mask(_)) {
                    keys.put_pixels("margin", limited);
                }
                *self = default;
            } else if margin.w < x || margin.h < y {
                warnings.add(format!(
                    "{} is [{}, {}], smaller than the default [{}, {}], so light wraps round the plane's edges",
                    keys.key("margin"),
                    margin.w,
                    margin.h,
                    limited.w,
                    limited.h
                ));
            }
        }
        Ok(())
    }

    /// The margins of step `index` and all after it, in sensor pixels.
    pub fn margin_from(&self, index: usize) -> Plane {
        self.steps[index..]
            .iter()
            .fold(Plane::default(), |sum, step| Plane::new(sum.h + step.margin.h, sum.w + step.margin.w))
    }

    /// How far the sample's plane reaches past the sensor, on the upsampled grid.
    pub fn sample_margin(&self) -> Plane {
        self.margin_from(0).times(self.upsample)
    }

    pub fn sample_plane(&self, sensor: Plane) -> Plane {
        sensor.times(self.upsample).grown(self.sample_margin())
    }

    pub fn total_shift(&self, measurement: usize) -> [f64; 2] {
        self.steps.iter().fold([0.0; 2], |[x, y], step| match &step.element {
            Element::Shift(shifts) => [x + shifts[measurement][0], y + shifts[measurement][1]],
            _ => [x, y],
        })
    }

    /// The shift that whole pixels can be taken out of: the first, if no mask comes before it.
    pub fn centred_step(&self) -> Option<usize> {
        self.steps
            .iter()
            .position(|step| !matches!(step.element, Element::Propagate(_)))
            .filter(|&index| matches!(self.steps[index].element, Element::Shift(_)))
    }

    /// The middle of that shift's range over some measurements, in whole pixels `(x, y)`.
    pub fn centre(&self, measurements: std::ops::Range<usize>) -> [isize; 2] {
        let Some(Element::Shift(shifts)) = self.centred_step().map(|index| &self.steps[index].element) else {
            return [0; 2];
        };
        [0, 1].map(|axis| {
            let (low, high) = shifts[measurements.clone()]
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), shift| (low.min(shift[axis]), high.max(shift[axis])));
            ((low + high) / 2.0).round() as isize
        })
    }

    /// With margins for one piece alone: those of propagations at most `widest`, and all planes fast.
    pub fn fitted(&self, piece: &super::holography::Piece, widest: usize) -> Self {
        let mut path = Self { windows: vec![piece.measurements.clone(); 2], ..self.clone() };
        path.steps.iter_mut().for_each(|step| step.margin = Plane::default());
        for (index, step) in self.steps.iter().enumerate().rev() {
            let [h, w] = [Axis::Y, Axis::X].map(|axis| match step.element {
                Element::Shift(_) => path.needed(index, axis),
                // Over the whole sensor the job's own plane stays, since the light may wrap round it.
                _ if piece.window.size == self.selection.roi.size => step.margin.along(axis).min(widest),
                _ => path.needed(index, axis).min(widest),
            });
            path.widen(index, piece.window, Plane::new(h, w));
            if piece.window.size == self.selection.roi.size
                && step.margin.h.max(step.margin.w) <= widest
                && !matches!(step.element, Element::Shift(_))
            {
                path.steps[index].margin = step.margin;
            }
        }
        path
    }

    /// The sensor pixels over which one propagation spreads the light, at most.
    pub fn spread(&self) -> usize {
        let cones = (0..self.steps.len()).filter(|&index| matches!(self.steps[index].element, Element::Propagate(_)));
        cones.map(|index| self.needed(index, Axis::X)).max().unwrap_or(0)
    }

    /// A bound on `ρ(AᴴA)`.
    pub fn gain(&self) -> Result<f64> {
        let mut gain = 1.0;
        for (index, step) in self.steps.iter().enumerate() {
            let Element::Mask(mask) = &step.element else { continue };
            let margin = self.margin_from(index).times(self.upsample);
            let mut largest = 0.0;
            for frame in self.selection.frames_of(&mask.stack, 0..self.selection.count())? {
                let (part, _) = mask.fill(
                    frame..frame + 1,
                    moved_back([0, 0], margin),
                    self.selection.roi.size.times(self.upsample).grown(margin),
                    0.0,
                )?;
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
        self.steps.iter().skip_while(|step| !matches!(step.element, Element::Mask(_))).any(|step| match &step.element {
            Element::Mask(mask) => mask.stack.frames() > 1,
            Element::Shift(_) => true,
            Element::Propagate(distances) => distances.iter().any(|distance| *distance != distances[0]),
        })
    }

    pub fn has_masks(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.element, Element::Mask(_)))
    }

    pub fn has_mask_per_measurement(&self) -> bool {
        self.steps.iter().any(|step| matches!(&step.element, Element::Mask(mask) if mask.stack.frames() > 1))
    }

    pub fn planes(&self, sensor: Plane) -> Vec<(String, Plane)> {
        let steps = self.steps.iter().enumerate().map(|(index, step)| {
            let name = match step.element {
                Element::Shift(_) => "shift",
                Element::Mask(_) => "mask",
                Element::Propagate(_) => "propagate",
            };
            (name.to_string(), sensor.grown(self.margin_from(index)).times(self.upsample))
        });
        steps.chain([("sensor".into(), sensor)]).collect()
    }
}

/// A mask's transmission from the numbers in its file.
fn transmission(stack: crate::io::Stack, keys: &mut Keys) -> Result<crate::io::Stack> {
    if !stack.is_picture && !keys.has("values") && !keys.has("scale") {
        return Ok(stack);
    }
    type Meaning = fn(C64) -> C64;
    let meanings: [(&str, Meaning); 3] =
        [("amplitude", |z| z), ("phase", |z| C64::cis(z.re)), ("intensity", |z| z.re.max(0.0).sqrt().into())];
    let meaning = keys.choice("values", &meanings)?;
    let is_phase = keys.is("values", "phase");
    if stack.complex && !keys.is("values", "amplitude") {
        refuse!("{}: it is complex, so it has its phase already; remove the step's values", stack.name);
    }
    // White in a picture is full transmission, or a full turn. One of zeros and ones is taken as it is.
    let default = match stack.ceiling.filter(|_| stack.is_picture) {
        Some(white) if is_phase => std::f64::consts::TAU / white,
        Some(white) if stack.frame(0)?.values().any(|value| value.re > 1.0) => 1.0 / white,
        _ => 1.0,
    };
    let scale = keys.number_or("scale", default, Range::Finite)?;
    let name = stack.name.clone();
    let shape = stack.shape.clone();
    let convert = move |frame: usize| {
        let stored = stack.frame(frame)?;
        let values = stored.values().map(|value| meaning(value * scale));
        Ok(if is_phase || stack.complex {
            Array::stack(stack.plane(), values.collect())
        } else {
            Array::stack(stack.plane(), values.map(|value| value.re).collect())
        })
    };
    Ok(crate::io::Stack::lazy(&shape, convert)?.named(name))
}
