//! Takes one strip, as many lines as there are lanes, through the actions of a pass.

use std::ops::Range;

use super::ahead::{Ahead, Runs};
use super::array::{Operand, Order, Part};
use super::code::Code;
use super::fft::multiply_all;
use super::interpret::Line;
use super::lanes::{Lanes, Pair, V};
use super::plan::{Action, End, PassPlan, StripPlan};
use super::pointwise::{bin, modulus, multiply};
use super::transfer::{Base, Held};
use crate::base::Axis;
use crate::engine::{Scalar, Scalars};

/// One task's share of a pass.
pub struct Strip<'a, 'b, S: Lanes> {
    pub number: usize,
    pub item: usize,
    pub operands: &'a mut [Operand<'b, S>],
    /// A row of the work plane's tiles, or one whole column.
    pub tiles: &'a mut [&'b mut [Pair<S>]],
    pub totals: &'a mut [f64],
}

/// The rows of a plane, of which a strip has as many as there are lanes.
pub struct Rows<'a, S: Lanes> {
    pub count: usize,
    pub length: usize,
    /// The strip's rows of a real field, or none.
    pub field: &'a mut [V<S>],
}

#[derive(Clone, Copy)]
pub struct Context<'a, S: Lanes> {
    pub simd: S,
    pub pass: &'a PassPlan,
    /// Which operands lie in rows, and must be brought into the strip's form.
    in_rows: &'a [bool],
    pub scalars: Scalars<'a>,
}

fn held(length: usize, parts: usize, order: &Order) -> Held<'_> {
    Held { length, parts, slots: order.slots() }
}

/// The vectors of one part in a strip's worth of whole rows.
pub fn rows_size<S: Lanes>(length: usize) -> usize {
    length.next_multiple_of(S::N)
}

impl<S: Lanes> Strip<'_, '_, S> {
    pub fn run(
        &mut self,
        simd: S,
        pass: &PassPlan,
        plan: &StripPlan,
        in_rows: &[bool],
        scratch: &mut [V<S>],
        scalars: Scalars,
    ) {
        let context = Context { simd, pass, in_rows, scalars };
        let (buffer, spare) = scratch.split_at_mut(2 * plan.capacity);
        let buffer = buffer.as_chunks_mut::<2>().0;
        let ahead = &mut self.wanted(context, plan);
        let is_natural = |order: &Option<Order>| matches!(order, Some(Order(None)));
        if pass.axis == Axis::Y
            && is_natural(&plan.load)
            && is_natural(&plan.store)
            && plan.capacity <= self.tiles[0].len()
        {
            // A column is in the strip's form already, and is worked on where it lies.
            let column = std::mem::take(&mut self.tiles[0]);
            if plan.start > 0 {
                column.copy_within(..pass.length, plan.start);
            }
            let line = self.act_all(context, plan, column, spare, ahead);
            if line.start > 0 {
                column.copy_within(line, 0);
            }
            return;
        }

        let length = pass.length;
        let line = &mut buffer[plan.start..][..length];
        match (&plan.load, pass.axis) {
            (Some(order), Axis::X) => held(length, 2, order).load_tiles(simd, self.tiles, line.as_flattened_mut()),
            (Some(order), Axis::Y) => {
                held(length, 2, order).load_column(simd, self.tiles[0].as_flattened(), 2, 2, line.as_flattened_mut());
            }
            (None, _) if matches!(plan.actions.first(), Some(Action::Load { .. } | Action::FromReal(_))) => {}
            (None, _) => line.fill([simd.zero(); 2]),
        }
        let line = self.act_all(context, plan, buffer, spare, ahead);
        let line = &buffer[line];
        match (&plan.store, pass.axis) {
            (Some(order), Axis::X) => held(line.len(), 2, order).store_tiles(simd, line.as_flattened(), self.tiles),
            (Some(order), Axis::Y) => held(line.len(), 2, order).store_column(simd, line, self.tiles[0]),
            (None, _) => {}
        }
    }

    /// Returns where the line lies in `buffer` afterwards.
    fn act_all(
        &mut self,
        context: Context<S>,
        plan: &StripPlan,
        buffer: &mut [Pair<S>],
        spare: &mut [V<S>],
        ahead: &mut Ahead,
    ) -> Range<usize> {
        let simd = context.simd;
        let mut start = plan.start;
        let mut length = context.pass.length;
        let zero = [simd.zero(); 2];
        for action in &plan.actions {
            match *action {
                Action::Resize { to, from } => {
                    let new = start.wrapping_add_signed(from);
                    buffer[new..start.max(new)].fill(zero);
                    buffer[(start + length).min(new + to)..new + to].fill(zero);
                    start = new;
                    length = to;
                }
                Action::FromReal(ref end) => {
                    length = end.fft.length() / 2 + 1;
                    self.begin_real(context, end, &mut buffer[start..][..length], spare, ahead);
                }
                Action::ToReal(ref end) => self.end_real(context, end, &buffer[start..][..length], spare, ahead),
                Action::Bin(side) => {
                    bin(simd, &mut buffer[start..][..length], side);
                    length /= side;
                }
                Action::Repeat(side) => {
                    for index in (0..length).rev() {
                        let value = buffer[start + index];
                        buffer[start + index * side..][..side].fill(value);
                    }
                    length *= side;
                }
                _ => self.act(context, action, &mut buffer[start..][..length], spare, ahead),
            }
        }
        start..start + length
    }

    /// Runs a kernel on each of the strip's rows. Its operands lie in rows.
    pub fn map_rows(&mut self, simd: S, code: &Code, rows: Rows<S>, registers: &mut [V<S>], scalars: Scalars) {
        code.prepare(simd, registers, scalars, self.item);
        let length = rows.length.div_ceil(S::N);
        let lanes = (rows.length - 1) % S::N + 1;
        let mut fields = rows.field.chunks_mut(length);
        // Operands count strips, but for now they count rows.
        self.operands.iter_mut().for_each(|operand| operand.first *= S::N);
        for number in (self.number * S::N..rows.count).take(S::N) {
            let line = Line { number, count: rows.count, length, lanes, is_row: true, field_parts: 1 };
            code.run(simd, registers, line, self.operands, fields.next().unwrap_or_default(), self.totals);
        }
        self.operands.iter_mut().for_each(|operand| operand.first /= S::N);
    }

    /// What this strip reads after it is loaded, and then what the next one is loaded from.
    fn wanted(&self, context: Context<S>, plan: &StripPlan) -> Ahead {
        let mut ahead = Ahead::default();
        let strips = context.pass.lines.div_ceil(S::N);
        let own = |index: usize| match &self.operands[index].part {
            Part::Own(strip) => Runs::of(strip),
            Part::Shared(frame) => Runs::of(&frame[self.number * (frame.len() / strips)..][..frame.len() / strips]),
        };
        let source = match plan
            .actions
            .first()
            .map(|first| if let Action::FromReal(End { point, .. }) = first { &**point } else { first })
        {
            Some(&Action::Load { from, .. }) => Some(from),
            _ => None,
        };
        for index in (0..self.operands.len()).rev().filter(|&index| Some(index) != source) {
            if context.pass.axis == Axis::X || !context.in_rows[index] {
                ahead.push(own(index));
            }
        }
        let tiles = match &self.tiles[..] {
            [first, second, ..] => Runs {
                stride: second.as_ptr().addr() - first.as_ptr().addr(),
                count: self.tiles.len(),
                ..Runs::of(first)
            },
            [only] => Runs::of(only),
            [] => Runs::default(),
        };
        if plan.load.is_none() {
            ahead.push(tiles);
        }
        if self.number + 1 < strips {
            ahead.push(source.map_or(tiles, own).following());
        }
        ahead
    }

    /// An action that keeps the line's length.
    fn act(
        &mut self,
        context: Context<S>,
        action: &Action,
        line: &mut [Pair<S>],
        mut spare: &mut [V<S>],
        ahead: &mut Ahead,
    ) {
        let simd = context.simd;
        let length = line.len();
        match action {
            Action::Load { from, order } => {
                if self.operands[*from].parts == 1 {
                    line.fill([simd.zero(); 2]);
                }
                self.gather(context, *from, held(length, 2, order), line.as_flattened_mut());
            }
            Action::Store { to, base, scale, order } => {
                self.store(context, (*to, *base, scale), held(length, 2, order), line.as_flattened());
            }
            Action::Multiply { table, conjugate, order } => {
                let factors = self.fetch(context, *table, length, order, &mut spare);
                multiply(simd, line, factors, self.operands[*table].parts, *conjugate);
            }
            Action::Modulus { amplitude, weights, order } => {
                let amplitude = self.fetch(context, *amplitude, length, order, &mut spare);
                modulus(
                    simd,
                    line,
                    amplitude,
                    weights.map(|weights| self.fetch(context, weights, length, order, &mut spare)),
                );
            }
            Action::SpectralModulus { amplitude, weights, order } => {
                let amplitude = self.fetch(context, *amplitude, length, order, &mut spare);
                let weights = weights.map(|weights| self.fetch(context, weights, length, order, &mut spare));
                let fft = order.0.as_ref().expect("a spectrum is in slot order");
                fft.convolve(simd, line, (spare.as_chunks_mut().0, ahead), &mut |slot, block| {
                    modulus(simd, block, &amplitude[slot..], weights.map(|weights| &weights[slot..]));
                });
            }
            Action::Kernel { code, order } => self.kernel(context, code, order, line, spare),
            Action::Transform { fft, inverse } => fft.transform(simd, line, (spare.as_chunks_mut().0, ahead), *inverse),
            Action::Convolve { order, table, conjugate, ramps } => {
                let factors = self.fetch(context, *table, length, order, &mut spare);
                let parts = self.operands[*table].parts;
                let fft = order.0.as_ref().expect("a convolution's table is in slot order");
                fft.convolve(simd, line, (spare.as_chunks_mut().0, ahead), &mut |slot, block| {
                    multiply(simd, block, &factors[slot * parts..], parts, *conjugate);
                    if let Some(ramps) = ramps {
                        multiply_all(simd, block, &ramps[self.item][slot..]);
                    }
                });
            }
            Action::Shift { fft, ramps } => {
                fft.convolve(simd, line, (spare.as_chunks_mut().0, ahead), &mut |slot, block| {
                    multiply_all(simd, block, &ramps[self.item][slot..]);
                })
            }
            Action::Ramp(ramps) => multiply_all(simd, line, &ramps[self.item]),
            Action::Reorder { from, to } => {
                let natural = &mut spare.as_chunks_mut().0[..length];
                held(length, 2, from).store_column(simd, line, natural);
                held(length, 2, to).load_column(simd, natural.as_flattened(), 2, 2, line.as_flattened_mut());
            }
            Action::Roll(by) => line.rotate_right(by[self.item]),
            Action::Resize { .. } | Action::FromReal(_) | Action::ToReal(_) | Action::Bin(_) | Action::Repeat(_) => {
                unreachable!("these change the length")
            }
        }
    }

    /// `to ← base + scale · line`, for this strip of operands that lie in rows.
    pub fn store(
        &mut self,
        context: Context<S>,
        (to, base, scale): (usize, Option<usize>, &Scalar),
        held: Held,
        line: &[V<S>],
    ) {
        let size = rows_size::<S>(held.length);
        let (to, base) = match base {
            None => (&mut self.operands[to], Base::Zero),
            Some(base) if base == to => (&mut self.operands[to], Base::Itself),
            Some(base) => {
                let [to, base] = self.operands.get_disjoint_mut([to, base]).expect("two operands");
                (to, Base::Other(base.line(self.number, size)))
            }
        };
        let parts = to.parts;
        let scale = context.scalars.get(scale, self.item) as f32;
        held.store_rows(context.simd, line, to.line_mut(self.number, size), parts, base, scale);
    }

    /// Copies this strip of an operand that lies in rows.
    pub fn gather(&self, context: Context<S>, operand: usize, held: Held, to: &mut [V<S>]) {
        let operand = &self.operands[operand];
        let parts = operand.parts;
        if context.pass.axis == Axis::X {
            held.load_rows(context.simd, operand.line(self.number, rows_size::<S>(held.length)), parts, to);
        } else {
            let pitch = context.pass.lines.div_ceil(S::N) * parts;
            held.load_column(context.simd, &operand.all()[self.number * parts..], pitch, parts, to);
        }
    }

    /// This strip of an operand in the line's own form: where it lies, or else copied to the front of `spare`.
    fn fetch<'a, 'b: 'a>(
        &'a self,
        context: Context<S>,
        operand: usize,
        length: usize,
        order: &Order,
        spare: &mut &'b mut [V<S>],
    ) -> &'a [V<S>] {
        if !context.in_rows[operand] {
            return self.operands[operand].line(self.number, length);
        }
        let parts = self.operands[operand].parts;
        let copy = spare.split_off_mut(..length * parts).expect("the plan reserves room for each operand");
        self.gather(context, operand, held(length, parts, order), copy);
        copy
    }

    fn kernel(&mut self, context: Context<S>, code: &Code, order: &Order, line: &mut [Pair<S>], spare: &mut [V<S>]) {
        let simd = context.simd;
        let length = line.len();
        let number = self.number;
        let (registers, mut spare) = spare.split_at_mut(code.scratch());
        let mut copies: Vec<Option<&mut [V<S>]>> = Vec::with_capacity(self.operands.len());
        for (index, operand) in self.operands.iter().enumerate() {
            let read = code.reads.contains(&index);
            let copied = context.in_rows[index] && (read || code.writes.contains(&index));
            let mut copy = if copied { spare.split_off_mut(..length * operand.parts) } else { None };
            if let Some(copy) = copy.as_mut().filter(|_| read) {
                self.gather(context, index, held(length, operand.parts, order), copy);
            }
            copies.push(copy);
        }
        let stand_ins = self.operands.iter_mut().zip(&mut copies).map(|(operand, copy)| {
            let (part, first) = match (copy, &mut operand.part) {
                (Some(copy), _) => (Part::Own(copy), number),
                (None, Part::Own(data)) => (Part::Own(data), operand.first),
                (None, Part::Shared(data)) => (Part::Shared(data), operand.first),
            };
            Operand { part, parts: operand.parts, plane: operand.plane, first }
        });
        let mut stand_ins: Vec<Operand<S>> = stand_ins.collect();
        let lanes = S::N.min(context.pass.lines - number * S::N);
        let place = Line { number, count: number + 1, length, lanes, is_row: false, field_parts: 2 };
        code.prepare(simd, registers, context.scalars, self.item);
        code.run(simd, registers, place, &mut stand_ins, line.as_flattened_mut(), self.totals);
        for &index in &code.writes {
            if let Some(copy) = &copies[index] {
                let parts = self.operands[index].parts;
                let rows = self.operands[index].line_mut(number, rows_size::<S>(length));
                held(length, parts, order).store_rows(simd, copy, rows, parts, Base::Zero, 1.0);
            }
        }
    }
}
