//! Fuses a sweep's 2-D steps into line passes, for both fast executors.
//!
//! Every step but a [`Point`] is separable, and work along x commutes with work along y. So between two points the
//! current pass takes all the work along its own axis, and one new pass takes the rest and goes on from there.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::{Frame, Point, Program, Step, Sweep, View, unique};
use crate::base::{Axis, C64, Plane};

/// One step on a line.
#[derive(Clone, Debug)]
pub enum LineStep {
    Point(Point),
    Fft {
        inverse: bool,
    },
    /// Element `i` of the new line, of length `to`, is element `i + from` of the old one, or zero.
    Resize {
        to: usize,
        from: isize,
    },
    Ramp(Ramp),
    /// A circular shift by whole elements, each in `0..length`.
    Roll(Arc<[usize]>),
    Bin(usize),
    Repeat(usize),
}

/// What a spectrum is multiplied by, so that each item is shifted.
#[derive(Clone, Debug)]
pub struct Ramp {
    pub shifts: Arc<[f64]>,
    /// Whether it lies between two transforms of its own, and so carries their `1 / n`.
    is_alone: bool,
}

impl Ramp {
    /// At frequency `k` of a line of `n`.
    pub fn at(&self, item: usize, n: usize, k: usize) -> C64 {
        let signed = if 2 * k < n { k as f64 } else { k as f64 - n as f64 };
        let scale = if self.is_alone { 1.0 / n as f64 } else { 1.0 };
        C64::from_polar(scale, -TAU * signed * self.shifts[item] / n as f64)
    }
}

impl LineStep {
    pub fn length_after(&self, length: usize) -> usize {
        match *self {
            Self::Resize { to, .. } => to,
            Self::Bin(side) => length / side,
            Self::Repeat(side) => length * side,
            _ => length,
        }
    }
}

/// Loads each line once, runs its steps, and stores it once, in place in the item's work plane.
#[derive(Clone, Debug)]
pub struct Pass {
    pub axis: Axis,
    pub lines: usize,
    /// The lines' length before the first step.
    pub length: usize,
    pub steps: Vec<LineStep>,
    /// The first pass starts from zeros, not from the work plane.
    pub first: bool,
    /// The last pass leaves nothing in the work plane.
    pub last: bool,
}

impl Pass {
    pub fn length_after(&self) -> usize {
        self.steps.iter().fold(self.length, |length, step| step.length_after(length))
    }

    pub fn points(&self) -> impl Iterator<Item = &Point> {
        self.steps.iter().filter_map(|step| if let LineStep::Point(point) = step { Some(point) } else { None })
    }

    pub fn writes(&self) -> Vec<&View> {
        unique(self.points().flat_map(Point::writes))
    }

    fn turned(&self) -> Self {
        let lines = self.length_after();
        let length = self.lines;
        Self { axis: self.axis.other(), lines, length, steps: Vec::new(), first: false, last: false }
    }
}

/// What becomes of a [`Step::Travel`].
#[derive(Clone, Copy, PartialEq)]
pub enum Travel {
    /// The least work that its values allow.
    ByValue,
    /// A ramp, whatever its values.
    AsRamp,
}

/// The passes of a sweep. The first, and every one that writes to an array, runs along rows.
pub fn lower(sweep: &Sweep, travel: Travel) -> Vec<Pass> {
    let Plane { h, w } = sweep.plane;
    let mut passes = Vec::new();
    let mut pass = Pass { axis: Axis::X, lines: h, length: w, steps: Vec::new(), first: true, last: false };
    let mut waiting: Vec<&Step> = Vec::new();
    for step in &sweep.steps {
        let Step::Point(point) = step else {
            waiting.push(step);
            continue;
        };
        append(&mut pass, &waiting, travel);
        let mut next = pass.turned();
        append(&mut next, &waiting, travel);
        waiting.clear();
        if !next.steps.is_empty() {
            passes.push(std::mem::replace(&mut pass, next));
        }
        if pass.axis == Axis::Y && !point.writes().is_empty() {
            let next = pass.turned();
            passes.push(std::mem::replace(&mut pass, next));
        }
        pass.steps.push(LineStep::Point(point.clone()));
    }
    pass.last = true;
    passes.push(pass);
    passes
}

/// Appends what `steps` do along the pass's axis.
fn append(pass: &mut Pass, steps: &[&Step], travel: Travel) {
    let axis = pass.axis;
    for step in steps {
        let length = pass.length_after();
        match step {
            Step::Point(_) => unreachable!("points are not separable"),
            Step::Fft { inverse } if length > 1 => match &mut pass.steps[..] {
                // A shift just before a transform stays in the spectrum.
                [.., LineStep::Ramp(ramp), LineStep::Fft { inverse: true }] if ramp.is_alone && !inverse => {
                    ramp.is_alone = false;
                    pass.steps.pop();
                }
                _ => pass.steps.push(LineStep::Fft { inverse: *inverse }),
            },
            Step::Crop { to, at } if to.along(axis) != length => {
                pass.steps.push(LineStep::Resize { to: to.along(axis), from: at.along(axis) as isize });
            }
            Step::Pad { to, at } if to.along(axis) != length => {
                pass.steps.push(LineStep::Resize { to: to.along(axis), from: -(at.along(axis) as isize) });
            }
            Step::Shift(shifts) | Step::Travel(shifts) if length > 1 => {
                let by: Vec<f64> = shifts.iter().map(|shift| shift[usize::from(axis == Axis::Y)]).collect();
                let is_any = matches!(step, Step::Travel(_)) && travel == Travel::AsRamp;
                if is_any || by.iter().any(|shift| shift.fract() != 0.0) {
                    // And one just after an inverse transform comes before it.
                    let is_alone = pass.steps.pop_if(|last| matches!(last, LineStep::Fft { inverse: true })).is_none();
                    pass.steps.extend(is_alone.then_some(LineStep::Fft { inverse: false }));
                    let ramp = Ramp { shifts: by.into(), is_alone };
                    pass.steps.extend([LineStep::Ramp(ramp), LineStep::Fft { inverse: true }]);
                } else if by.iter().any(|&shift| shift != 0.0) {
                    pass.steps
                        .push(LineStep::Roll(by.iter().map(|by| by.rem_euclid(length as f64) as usize).collect()));
                }
            }
            Step::Bin(side) if *side > 1 => pass.steps.push(LineStep::Bin(*side)),
            Step::Repeat(side) if *side > 1 => pass.steps.push(LineStep::Repeat(*side)),
            _ => {}
        }
    }
}

/// The largest plane that lies between two passes.
pub fn work_plane(passes: &[Pass]) -> Plane {
    passes.iter().filter(|pass| !pass.last).fold(Plane::default(), |most, pass| {
        let (h, w) = match pass.axis {
            Axis::X => (pass.lines, pass.length_after()),
            Axis::Y => (pass.length_after(), pass.lines),
        };
        Plane::new(most.h.max(h), most.w.max(w))
    })
}

/// Splits `items` into waves, to be run in turn, within which no two write one frame.
pub fn waves(program: &Program, items: std::ops::Range<usize>, writes: &[&View]) -> Vec<Vec<usize>> {
    let may_share =
        |view: &&&View| !program.arrays[view.array.0].stash && matches!(view.frame, Frame::Fixed(_) | Frame::Of(_));
    let shared: Vec<&Frame> = writes.iter().filter(may_share).map(|view| &view.frame).collect();
    if shared.is_empty() {
        return vec![items.collect()];
    }
    let clash = |a: usize, b: usize| shared.iter().any(|frame| frame.of(a, &[]) == frame.of(b, &[]));
    let mut waves: Vec<Vec<usize>> = Vec::new();
    for item in items {
        let after = waves.iter().rposition(|wave| wave.iter().any(|&other| clash(item, other)));
        let wave = after.map_or(0, |wave| wave + 1);
        waves.resize(waves.len().max(wave + 1), Vec::new());
        waves[wave].push(item);
    }
    waves
}
