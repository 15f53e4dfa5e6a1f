//! The margins of a path's planes.
//!
//! A shift or a propagation is circular, so its plane needs a margin that the wrapped light stays within, and which is
//! dropped afterwards. Margins are chosen from the sensor backwards, each rounded up to a plane that transforms fast,
//! and limited by any mask before it, since a mask has to cover its plane.

use std::ops::Range;

use super::{Path, Piece, StepKind, fast_margin, is_fast};
use crate::base::{Axis, Offset, Plane, Rect, Result, Warnings, limits, refuse};
use crate::job::fault;

/// Before a mask, the unknown sample stands in for what lies further out. It reaches this far past the mask's plane,
/// unless that takes it further than the second number past the sensor.
const BEFORE_A_MASK: usize = 16;
const PAST_THE_SENSOR: usize = 48;
/// A part that a mask's edge leaves too little room gives up this much more of its margin for a fast plane.
const SLACK: usize = 6;
/// A live run chooses its margins before it knows the later shifts. It leaves room for a stage that moves this many
/// times as fast as at first, and for this many pixels to either side if the sensor is at least eight times that.
const LIVE_SPEED_FACTOR: f64 = 1.5;
const LIVE_SHIFT: usize = 32;

impl Path {
    /// The margins of step `index` and all after it, in sensor pixels.
    pub fn margin_from(&self, index: usize) -> Plane {
        let margins = self.steps[index..].iter().map(|step| step.margin);
        margins.fold(Plane::default(), |sum, margin| Plane::new(sum.h + margin.h, sum.w + margin.w))
    }

    /// How far the sample's plane reaches past the sensor, on the upsampled grid.
    pub fn sample_margin(&self) -> Plane {
        self.margin_from(0).times(self.upsample)
    }

    pub fn sample_plane(&self, sensor: Plane) -> Plane {
        self.plane_at(0, sensor)
    }

    /// The largest of step `index`'s shifts along an axis, once each centred part has its own centre taken out.
    fn largest_shift(&self, index: usize, shifts: &[[f64; 2]], axis: Axis) -> f64 {
        let along = |shift: &[f64; 2]| if axis == Axis::X { shift[0] } else { shift[1] };
        let largest = |part: Range<usize>, centre: Offset| {
            shifts[part].iter().map(|shift| (along(shift) - centre.along(axis) as f64).abs()).fold(0.0, f64::max)
        };
        if self.centred.is_empty() || self.centred_step() != Some(index) {
            return largest(0..shifts.len(), Offset::ZERO);
        }
        // A first batch that is solved whole is not centred.
        let is_whole = |part: &Range<usize>| self.selection.has_batches() && *part == (0..self.selection.surveyed());
        let of_part = |part: &Range<usize>| {
            let is_centred = !is_whole(part) || self.selection.lead.is_some();
            largest(part.clone(), if is_centred { self.centre(part.clone()) } else { Offset::ZERO })
        };
        let floor = LIVE_SHIFT.min(self.selection.roi.size.along(axis) / 8) as f64;
        let unknown = self.selection.lead.map_or(0.0, |_| (LIVE_SPEED_FACTOR * of_part(&self.centred[0])).max(floor));
        self.centred.iter().map(of_part).fold(unknown, f64::max)
    }

    /// The margin, in sensor pixels, that keeps a step's wrap-around off what follows.
    fn needed(&self, index: usize) -> Plane {
        let sensor = self.selection.roi.size;
        let along = |axis: Axis| match &self.steps[index].kind {
            StepKind::Mask(_) => 0.0,
            StepKind::Shift(shifts) => self.largest_shift(index, shifts, axis),
            StepKind::Propagate(distances) => {
                let cone = |(k, &distance)| self.instrument.free_space(k, distance, self.upsample).cone();
                let widest = distances.iter().enumerate().map(cone).fold(0.0, f64::max);
                // With this much, light can cross the whole sensor within the band limit.
                let side = if self.instrument.is_band_limited { sensor.along(axis) } else { sensor.h.min(sensor.w) };
                (widest / self.instrument.pixel).min((side / 2) as f64)
            }
        };
        Plane::from_fn(|axis| (along(axis) - 1e-9).ceil() as usize)
    }

    /// Whether a step is a propagation before the first mask. After one, no margin is to spare: the cut at the plane's
    /// edge sends light at all angles, however smooth the mask is.
    fn leads_to_a_mask(&self, index: usize) -> bool {
        Some(index) < self.first_mask() && matches!(self.steps[index].kind, StepKind::Propagate(_))
    }

    /// Whether a step is a shift just before such a propagation. If the two share a plane, they share their transforms.
    fn may_share_a_plane(&self, index: usize) -> bool {
        matches!(self.steps[index].kind, StepKind::Shift(_)) && self.leads_to_a_mask(index + 1)
    }

    pub(super) fn may_be_trimmed(&self, index: usize) -> bool {
        self.leads_to_a_mask(index) || self.may_share_a_plane(index)
    }

    /// How far past the sensor the sample has to reach for a propagation that leads to a mask, and for no more than
    /// `widest` past the mask's plane. Samples send next to no light into the outer quarter of a cone.
    fn reach(&self, index: usize, axis: Axis, widest: usize) -> usize {
        let cone = self.needed(index).along(axis);
        let after = self.margin_from(index + 1).along(axis);
        let near = (after + cone.min(BEFORE_A_MASK)).min(PAST_THE_SENSOR);
        (3 * cone.max(after) / 4).max(near).min(after.saturating_add(widest))
    }

    /// The margin of such a propagation, which also has to hold a shift by `shift`.
    fn lean_margin(&self, index: usize, shift: Plane, widest: usize) -> Plane {
        let after = self.margin_from(index + 1);
        Plane::from_fn(|axis| (shift.along(axis) + self.reach(index, axis, widest)).saturating_sub(after.along(axis)))
    }

    /// The margin that will do for a solve. Before a mask, those after it count too.
    fn least(&self, index: usize) -> Plane {
        let needed = self.needed(index);
        if self.leads_to_a_mask(index) {
            return self.lean_margin(index, Plane::default(), usize::MAX);
        }
        if !self.may_share_a_plane(index) {
            return needed;
        }
        let spare = |axis: Axis| {
            self.margin_from(index + 1).along(axis).saturating_sub(self.reach(index + 1, axis, usize::MAX))
        };
        Plane::from_fn(|axis| needed.along(axis).saturating_sub(spare(axis)))
    }

    /// The largest shift of the step before `index`, if they may share a plane.
    fn shift_before(&self, index: usize) -> Option<Plane> {
        index.checked_sub(1).filter(|&before| self.may_share_a_plane(before)).map(|before| self.needed(before))
    }

    /// The least margin, with room for a shift before it whose own margin is open.
    fn trimmed_margin(&self, index: usize) -> Plane {
        match self.shift_before(index).filter(|_| self.steps[index - 1].keys.margin.is_none()) {
            Some(shift) => self.lean_margin(index, shift, usize::MAX),
            None => self.least(index),
        }
    }

    /// The sensor pixels by which the masks up to step `index` reach past `window` and the margins after them.
    fn room(&self, index: usize, window: Rect, axis: Axis) -> isize {
        let up = self.upsample as isize;
        let masks = self.steps[..=index].iter().enumerate().filter_map(|(at, step)| {
            let StepKind::Mask(mask) = &step.kind else { return None };
            let before = mask.origin.along(axis) + window.at.along(axis) as isize * up;
            let after = mask.stack.plane().along(axis) as isize - before - window.size.along(axis) as isize * up;
            Some(before.min(after).div_euclid(up) - self.margin_from(at).along(axis) as isize)
        });
        masks.min().unwrap_or(limits::SIDE as isize)
    }

    /// A step's margin of at least `needed`, and on to a fast plane, as far as the masks before it reach.
    fn widened(&self, index: usize, window: Rect, needed: Plane) -> Plane {
        Plane::from_fn(|axis| {
            let needed = needed.along(axis);
            let inner = window.size.grown(self.margin_from(index + 1)).along(axis);
            let room = self.steps[index].margin.along(axis) + self.room(index, window, axis).max(0) as usize;
            match self.steps[index].kind {
                StepKind::Propagate(_) if inner > 1 => fast_margin(inner, needed, room),
                StepKind::Shift(_) if needed > 0 => fast_margin(inner, needed, room),
                _ => needed.min(room),
            }
        })
    }

    fn check_masks_cover(&self, window: Rect) -> Result<()> {
        for (index, step) in self.steps.iter().enumerate() {
            if let StepKind::Mask(mask) = &step.kind
                && [Axis::X, Axis::Y].into_iter().any(|axis| self.room(index, window, axis) < 0)
            {
                let advice =
                    if step.keys.origin.is_some() { "check its origin" } else { "it must cover the upsampled sensor" };
                refuse!(
                    "{}: it is {} but has to cover a plane of {}; {advice}, and any margins stated after it",
                    mask.stack.name,
                    mask.stack.plane(),
                    self.plane_at(index, window.size)
                );
            }
        }
        Ok(())
    }

    fn check_size(&self) -> Result<()> {
        limits::check_plane(self.sample_plane(self.selection.roi.size)).map_err(|error| {
            fault(
                "optics.path",
                format!("with its margins and upsampling, {error}; check the shifts, margins and sample.upsample"),
            )
        })
    }

    /// Fills in the margins that are not stated, and warns of stated ones that are too small.
    pub(super) fn choose_margins(&mut self, warnings: &Warnings) -> Result<()> {
        let window = Rect::whole(self.selection.roi.size);
        self.check_masks_cover(window)?;
        for index in (0..self.steps.len()).rev() {
            let needed = self.least(index);
            let wanted = if self.is_trimmed { self.trimmed_margin(index) } else { self.needed(index) };
            let default = self.widened(index, window, wanted);
            match self.steps[index].keys.margin {
                None => self.steps[index].margin = default,
                Some(Plane { h, w }) if w < needed.w.min(default.w) || h < needed.h.min(default.h) => warnings.add(format!(
                    "optics.path.{index}.margin is [{w}, {h}], smaller than the default [{}, {}], so light wraps round the plane's edges",
                    default.w, default.h
                )),
                Some(_) => {}
            }
        }
        self.check_size()
    }

    /// Whether [`Self::trimmed`] would change a margin.
    pub fn has_margins_to_spare(&self) -> bool {
        let is_open = |&index: &usize| self.steps[index].keys.margin.is_none();
        (0..self.steps.len()).filter(is_open).any(|index| self.trimmed_margin(index) != self.needed(index))
    }

    /// With the least margins that will do, where none are stated.
    pub fn trimmed(mut self) -> Result<Self> {
        self.is_trimmed = true;
        for step in &mut self.steps {
            step.margin = step.keys.margin.unwrap_or_default();
        }
        self.choose_margins(&Warnings::default()).map(|()| self)
    }

    /// With a margin for all shifts at once, where it was sized for parts that are each centred.
    pub fn for_all_at_once(mut self) -> Result<Self> {
        let was_centred = !std::mem::take(&mut self.centred).is_empty();
        if let Some(index) = self.centred_step().filter(|_| was_centred) {
            let own = self.steps[index].margin;
            let needed = self.needed(index);
            let needed = Plane::new(needed.h.max(own.h), needed.w.max(own.w));
            if needed != own {
                self.steps[index].margin = self.widened(index, Rect::whole(self.selection.roi.size), needed);
            }
        }
        self.check_size().map(|()| self)
    }

    /// With margins for one piece alone: those of propagations at most `widest`, and all planes fast.
    pub fn for_piece(&self, piece: &Piece, widest: usize) -> Self {
        self.with_margins_of_at_most(piece, |_| widest)
    }

    /// With margins for one piece alone, and little before a mask.
    pub fn lean_for(&self, piece: &Piece) -> Self {
        self.with_margins_of_at_most(piece, |index| if self.leads_to_a_mask(index) { BEFORE_A_MASK } else { 80 })
    }

    pub(super) fn has_blur(&self) -> bool {
        self.blur > 0.0 || self.has_adjustable_blur
    }

    /// The pixels of the last margin that are kept until the intensity has been blurred.
    pub(super) fn rim(&self, sensor: Plane) -> Plane {
        let needed = if self.has_adjustable_blur { 6 } else { (3.0 * self.blur).ceil() as usize };
        let room = self.margin_from(self.steps.len() - 1);
        Plane::from_fn(
            |axis| if self.has_blur() { fast_margin(sensor.along(axis), needed, room.along(axis)) } else { 0 },
        )
    }

    fn with_margins_of_at_most(&self, piece: &Piece, widest: impl Fn(usize) -> usize) -> Self {
        let mut path = Self { centred: vec![piece.measurements.clone()], ..self.clone() };
        for step in &mut path.steps {
            step.margin = Plane::default();
        }

        let is_whole_sensor = piece.window.size == self.selection.roi.size;
        let mut was_kept = false;
        for (index, step) in self.steps.iter().enumerate().rev() {
            let at_most = |margin: Plane| Plane::new(margin.h.min(widest(index)), margin.w.min(widest(index)));
            let is_kept = is_whole_sensor && at_most(step.margin) == step.margin;
            path.steps[index].margin = match step.kind {
                // A propagation that is not kept has made room for it.
                StepKind::Shift(_) if path.may_share_a_plane(index) && !was_kept => Plane::default(),
                StepKind::Shift(_) => path.widened(index, piece.window, path.least(index)),
                // Over the whole sensor the job's own plane stays, since the light may wrap round it.
                _ if is_kept => step.margin,
                _ if path.leads_to_a_mask(index) => {
                    let shift = path.shift_before(index).unwrap_or_default();
                    path.widened(index, piece.window, path.lean_margin(index, shift, widest(index)))
                }
                _ if is_whole_sensor => path.widened(index, piece.window, at_most(step.margin)),
                _ => path.fast_within_the_room(index, piece.window, at_most(path.needed(index))),
            };
            was_kept = is_kept;
        }
        path
    }

    /// As [`Self::widened`], but where a mask ends too soon for a fast plane, a little less if that gives one.
    fn fast_within_the_room(&self, index: usize, window: Rect, needed: Plane) -> Plane {
        let widened = self.widened(index, window, needed);
        let inner = window.size.grown(self.margin_from(index + 1));
        Plane::from_fn(|axis| {
            let most = widened.along(axis);
            let mut lesser = (most - SLACK.min(most / 4)..=most).rev();
            lesser.find(|margin| is_fast(inner.along(axis) + 2 * margin)).unwrap_or(most)
        })
    }

    /// The sensor pixels over which one propagation spreads the light, at most.
    pub fn spread(&self) -> usize {
        let propagations =
            (0..self.steps.len()).filter(|&index| matches!(self.steps[index].kind, StepKind::Propagate(_)));
        propagations.map(|index| self.needed(index).w).max().unwrap_or(0)
    }
}
