//! Assembles the kernel of a line pass (see `shaders/line.wgsl`), with as few exchanges as its steps allow.

mod group;
mod pieces;

use std::ops::Range;

pub use self::group::WAVE;
use self::group::{Group, Prime};
use self::pieces::{Piece, pieces};
use super::point::{Context, PassKernel};
use super::schedule::Use;
use super::shader::{Literal, UNROLL, wgsl};
use crate::base::Axis;
use crate::engine::Point;
use crate::engine::lower::{LineStep, Pass};
use crate::engine::radix::root;

/// Up to this many elements an invocation, loops are written out and the line stays in registers.
const REGISTERS: usize = 32;

/// More rounds of an exchange stay a loop. Written out, those of a long line take Mesa and FXC minutes to compile.
const WRITTEN_ROUNDS: usize = 2;

/// The elements that lie side by side in the banks of workgroup memory.
const BANKS: usize = 16;

/// How the line lies in registers: element `q` of butterfly `j` is at `position(j) + q · stride + offset`.
#[derive(Clone, Copy, PartialEq)]
struct Arrangement {
    count: usize,
    radix: usize,
    stride: usize,
    offset: isize,
}

impl Arrangement {
    /// What a level of this radix starts from.
    fn input(length: usize, radix: usize) -> Self {
        Self { count: length / radix, radix, stride: length / radix, offset: 0 }
    }

    /// The elements that are held, with any that have since been cropped.
    fn length(self) -> usize {
        self.count * self.radix
    }

    fn is_exactly(self, length: usize) -> bool {
        self.offset == 0 && self.length() == length
    }
}

/// How a line lies in workgroup memory.
#[derive(Clone, Copy)]
struct Layout {
    /// The elements that each line takes.
    room: usize,
    /// Where its element 0 is.
    start: isize,
    /// After each `block` of elements, `gap` are left out.
    block: usize,
    gap: usize,
}

impl Layout {
    fn dense(room: usize, start: isize) -> Self {
        Self { room, start, block: 1, gap: 0 }
    }
}

pub fn line_kernel(mut context: Context, work: Option<Use>) -> PassKernel {
    let pass = context.pass;
    let group = Group::new(context.schedule.limits, pass);
    let pieces = pieces(&mut context, group);
    let longest = pieces.iter().fold(pass.length, |longest, piece| match *piece {
        Piece::Resize { to, .. } | Piece::Fetch { to, .. } => longest.max(to),
        _ => longest,
    });

    let mut line = Line {
        context,
        group,
        unroll: if longest <= REGISTERS * group.threads { UNROLL } else { "" },
        calls: Vec::new(),
        held: 1,
        room: 0,
        length: pass.length,
        present: 0..pass.length,
        arrangement: None,
        offset: 0,
    };
    for (index, piece) in pieces.iter().enumerate() {
        let next = pieces[index + 1..].iter().find(|piece| !matches!(piece, Piece::Each { .. }));
        line.add(piece, if let Some(&Piece::Butterflies { radix, .. }) = next { Some(radix) } else { None });
    }
    if !pass.last {
        line.store(pieces.iter().any(|piece| matches!(piece, Piece::Resize { .. })));
    }

    let Line { context, calls, held, room, .. } = line;
    let invocations = group.threads * group.lines;
    let main = wgsl!(
        "line",
        THREADS = group.threads,
        LINES = group.lines,
        COLUMNS = pass.axis == Axis::Y,
        WINDOW = (room * group.lines).max(invocations),
        HELD = held,
        STEPS = calls.iter().map(|name| format!("{name}();\n    ")).collect::<String>() + context.ending(),
    );
    let arithmetic = longest * pieces.iter().map(Piece::effort).sum::<usize>();
    PassKernel { arithmetic, ..context.finish(label(pass), main, invocations, group.lines, work) }
}

/// What `bench` calls the kernel.
fn label(pass: &Pass) -> String {
    let steps = pass.steps.iter().filter_map(|step| match step {
        LineStep::Fft { inverse } => Some(if *inverse { "ifft" } else { "fft" }),
        LineStep::Ramp(_) | LineStep::Roll(_) => Some("shift"),
        LineStep::Point(Point::Multiply { .. }) => Some("multiply"),
        LineStep::Point(Point::Modulus { .. }) => Some("modulus"),
        LineStep::Point(Point::Store { .. }) => Some("store"),
        _ => None,
    });
    let axis = if pass.axis == Axis::X { "rows" } else { "columns" };
    format!("{axis} {}: {}", pass.length, steps.collect::<Vec<_>>().join(" "))
}

/// The swizzle that turns a forward level into an inverse one.
fn parts(inverse: bool) -> &'static str {
    if inverse { "yx" } else { "xy" }
}

/// A line on its way through the kernel.
struct Line<'a> {
    context: Context<'a>,
    group: Group,
    unroll: &'static str,
    calls: Vec<String>,
    /// The most elements that an invocation holds.
    held: usize,
    /// The most elements of workgroup memory that a line has taken.
    room: usize,
    length: usize,
    /// Elements outside this range are zero, whatever is held for them.
    present: Range<usize>,
    /// None until the line is loaded.
    arrangement: Option<Arrangement>,
    /// Until then, how far resizing has moved it.
    offset: isize,
}

impl Line<'_> {
    fn call(&mut self, text: String) {
        self.calls.push(self.context.functions.add(text));
    }

    /// The butterflies of each invocation.
    fn each(&mut self, arrangement: Arrangement) -> usize {
        let each = arrangement.count.div_ceil(self.group.threads);
        self.held = self.held.max(each * arrangement.radix);
        each
    }

    /// `next_radix` is that of the next level, if only element-wise steps come before it.
    fn add(&mut self, piece: &Piece, next_radix: Option<usize>) {
        match *piece {
            Piece::Each { ref action, writes } => {
                self.gather(next_radix);
                self.apply(action, writes);
            }
            Piece::Butterflies { radix, stride, inverse } => self.level(radix, stride, inverse),
            Piece::Prime { prime, inverse } => self.prime_level(prime, inverse, next_radix),
            Piece::Resize { to, from } => {
                let moved = |index: usize| index.saturating_add_signed(-from).min(to);
                self.present = moved(self.present.start)..moved(self.present.end);
                self.length = to;
                *self.arrangement.as_mut().map_or(&mut self.offset, |arrangement| &mut arrangement.offset) -= from;
            }
            Piece::Fetch { to, ref source, terms } => {
                let old = self.gather(None);
                self.exchange_in_rounds(old, Arrangement::input(to, next_radix.unwrap_or(1)), source, terms);
                self.length = to;
                self.present = 0..to;
            }
        }
    }

    fn level(&mut self, radix: usize, stride: usize, inverse: bool) {
        let arrangement = self.gather(Some(radix));
        let twiddles = (0..radix * stride).map(|index| root(index / stride * (index % stride), radix * stride));
        let text = wgsl!(
            "stockham",
            EACH = self.each(arrangement),
            UNROLL = self.unroll,
            RADIX = radix,
            STRIDE = stride,
            PARTS = parts(inverse),
            TWIDDLES = self.context.table(twiddles.collect()),
            DFT = self.butterfly(radix),
        );
        self.call(text);
        self.arrangement = Some(Arrangement { stride, ..arrangement });
    }

    fn butterfly(&mut self, radix: usize) -> String {
        let roots =
            (0..radix).map(|k| root(k, radix)).map(|root| format!("vec2f({}, {})", root.re.wgsl(), root.im.wgsl()));
        let roots = roots.collect::<Vec<_>>().join(", ");
        let text = match radix % 2 {
            0 => {
                wgsl!("butterfly_even", RADIX = radix, HALF = radix / 2, ROOTS = roots, DFT = self.butterfly(radix / 2))
            }
            _ => wgsl!("butterfly_odd", RADIX = radix, UPPER = radix / 2 + 1, ROOTS = roots),
        };
        self.context.functions.add(text)
    }

    fn prime_level(&mut self, Prime { radix, pairs }: Prime, inverse: bool, next_radix: Option<usize>) {
        let mut old = self.gather(None);
        if old.length() > self.group.room {
            old = self.exchange(old, Arrangement::input(self.length, 1));
        }
        let layout = Layout::dense(old.length().max(self.length + 1), -old.offset);
        self.scatter(old, layout);
        let upper = radix / 2 + 1;
        let roots = (0..upper * upper).map(|index| root(index / upper * (index % upper), radix));
        let text = wgsl!(
            "prime",
            RADIX = radix,
            UPPER = upper,
            PAIRS = pairs,
            COUNT = self.length / radix,
            START = layout.start,
            ROOM = layout.room,
            PARTS = parts(inverse),
            ROOTS = self.context.table(roots.collect()),
        );
        self.call(text);
        self.fetch(Arrangement::input(self.length, next_radix.unwrap_or(1)), Layout { start: 0, ..layout });
    }

    /// Sees that every element is held, and arranged for `radix` if there is one.
    fn gather(&mut self, radix: Option<usize>) -> Arrangement {
        let wanted = Arrangement::input(self.length, radix.unwrap_or(1));
        let is_padded = self.present.len() < self.length;
        let will_do =
            |now: Arrangement| now == wanted || radix.is_none() && (!is_padded || now.is_exactly(self.length));
        let arrangement = match self.arrangement {
            None => self.load(wanted),
            Some(now) if will_do(now) => now,
            Some(now) => self.exchange(now, wanted),
        };
        if is_padded {
            let Range { start, end } = std::mem::replace(&mut self.present, 0..self.length);
            self.apply(&format!("select(vec2f(), value, i - {start}u < {}u)", end - start), false);
        }
        arrangement
    }

    fn load(&mut self, arrangement: Arrangement) -> Arrangement {
        self.arrangement = Some(arrangement);
        self.each(arrangement);
        if !self.context.pass.first {
            let stored = format!("place(i + {})", (-self.offset).wgsl());
            self.apply(&format!("load_work(slot, {stored}.y, {stored}.x)"), false);
        }
        arrangement
    }

    fn exchange(&mut self, old: Arrangement, new: Arrangement) -> Arrangement {
        if old.length() > self.group.room {
            self.exchange_in_rounds(old, new, "i", 1);
            return new;
        }
        let block = old.radix * old.stride;
        let gapped = Layout { room: old.length() + old.count, start: 0, block, gap: old.stride };
        let side_by_side = old.stride * if self.context.pass.axis == Axis::Y { self.group.lines } else { 1 };
        let would_clash = old.radix.is_multiple_of(2) && side_by_side < BANKS;
        let may_have_gaps =
            old.is_exactly(new.length()) && new.count.is_multiple_of(block) && gapped.room <= self.group.room;
        let layout = if would_clash && may_have_gaps { gapped } else { Layout::dense(old.length(), -old.offset) };
        self.scatter(old, layout);
        self.fetch(new, layout);
        new
    }

    fn scatter(&mut self, old: Arrangement, layout: Layout) {
        let text = wgsl!(
            "scatter",
            EACH = self.each(old),
            UNROLL = self.unroll,
            RADIX = old.radix,
            STRIDE = old.stride,
            COUNT = old.count,
            GAP = layout.gap,
            ROOM = layout.room,
        );
        self.call(text);
        self.room = self.room.max(layout.room);
    }

    fn fetch(&mut self, new: Arrangement, layout: Layout) {
        let text = wgsl!(
            "fetch",
            EACH = self.each(new),
            UNROLL = self.unroll,
            RADIX = new.radix,
            COUNT = new.count,
            START = layout.start,
            BLOCK = layout.block,
            GAP = layout.gap,
            ROOM = layout.room,
        );
        self.call(text);
        self.arrangement = Some(new);
    }

    /// As [`Piece::Fetch`] says.
    fn exchange_in_rounds(&mut self, old: Arrangement, new: Arrangement, source: &str, terms: usize) {
        let span = old.length().min(self.group.room - 1);
        let rounds = old.length().div_ceil(span);
        let each = self.each(new);
        let text = wgsl!(
            "exchange",
            NEXT = each * new.radix,
            ROUNDS = rounds,
            UNROLL_ROUNDS = if rounds <= WRITTEN_ROUNDS { UNROLL } else { "" },
            SPAN = span,
            UNROLL = self.unroll,
            OLD_EACH = self.each(old),
            OLD_RADIX = old.radix,
            OLD_STRIDE = old.stride,
            OLD_COUNT = old.count,
            START = -old.offset,
            EACH = each,
            RADIX = new.radix,
            COUNT = new.count,
            TERMS = terms,
            SOURCE = source,
        );
        self.call(text);
        self.room = self.room.max(span + 1);
        self.arrangement = Some(new);
    }

    fn apply(&mut self, action: &str, writes: bool) {
        let now = self.arrangement.expect("only a loaded line is changed");
        let text = wgsl!(
            "each",
            EACH = self.each(now),
            UNROLL = self.unroll,
            RADIX = now.radix,
            STRIDE = now.stride,
            OFFSET = now.offset,
            COUNT = now.count,
            LENGTH = self.length,
            CROPPED = !now.is_exactly(self.length),
            WRITES = writes,
            ACTION = action,
        );
        self.call(text);
    }

    fn store(&mut self, moved: bool) {
        let now = self.gather(None);
        // The store is in place, so an element may move only once the whole line is known to have been read.
        let has_been_exchanged = self.room > 0;
        if moved && !has_been_exchanged && !self.context.pass.first {
            self.exchange(now, Arrangement::input(self.length, 1));
        }
        let text = wgsl!("store", TO = "work", FRAME = "slot", BASE = "vec2f()", SCALE = 1.0);
        let store = self.context.functions.add(text);
        self.apply(&format!("{store}(value, at.y, at.x)"), true);
    }
}
