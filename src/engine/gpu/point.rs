//! WGSL for element-wise steps, and what the kernel of any pass has in common.

use std::fmt::Write;

use super::schedule::{Recipe, Schedule, Use};
use super::shader::{Functions, Literal, wgsl};
use crate::base::C64;
use crate::engine::expr::{Binary, Node, Unary};
use crate::engine::lower::Pass;
use crate::engine::{Frame, Kernel, Point, Program, Scalar, Sweep, View, unique};

/// A dispatch's words from this one on are kept for its tables and pages.
const WORDS_WITH_CONSTANTS: usize = 48;

/// The kernel of one pass.
pub struct PassKernel {
    pub recipe: Recipe,
    pub column_groups: usize,
    /// Whether it writes partial sums.
    pub adds: bool,
    /// The effort of a line beside its bytes.
    pub arithmetic: usize,
    /// Views read, then views written.
    pub(super) touched: Vec<View>,
    /// Bytes of work plane for each line and item.
    pub(super) work_bytes: usize,
    /// Bytes of tables for all items, and for each.
    pub(super) table_bytes: [usize; 2],
}

impl PassKernel {
    /// What a dispatch over `lines` lines of some items moves.
    pub fn bytes(&self, program: &Program, items: &[usize], lines: usize) -> u64 {
        let views = self.touched.iter().map(|view| {
            let spec = &program.arrays[view.array.0];
            let frames = match view.frame {
                Frame::Fixed(_) if !spec.stash => 1,
                Frame::Of(ref frames) if !spec.stash => unique(items.iter().map(|&at| frames[at])).len(),
                _ => items.len(),
            };
            frames * lines * spec.shape.plane.along(self.recipe.across.other()) * spec.shape.kind.parts() * 4
        });
        let [common, each] = self.table_bytes;
        (views.sum::<usize>() + common + items.len() * (each + lines * self.work_bytes)) as u64
    }
}

/// Gathers the functions, arrays and tables of one pass's kernel.
pub struct Context<'a> {
    pub schedule: &'a mut Schedule,
    pub pass: &'a Pass,
    pub functions: Functions,
    program: &'a Program,
    sweep: &'a Sweep,
    views: Vec<&'a View>,
    uses: Vec<Use>,
    reads_sums: bool,
    /// Where its tables lie, and its constants. They follow the views' words, so that the kernel does not depend on them.
    words: Vec<u32>,
    /// The tables that all items read, each with its word; and the bytes that each item reads alone.
    tables: Vec<(Vec<C64>, String)>,
    item_bytes: usize,
}

impl<'a> Context<'a> {
    pub fn new(schedule: &'a mut Schedule, program: &'a Program, sweep: &'a Sweep, pass: &'a Pass) -> Self {
        let writes = pass.writes();
        let views = unique(pass.points().flat_map(Point::reads).chain(writes.iter().copied()));
        let arrays = unique(views.iter().map(|view| view.array)).into_iter().enumerate();
        let uses = arrays.map(|(index, array)| {
            schedule.use_of(format!("array{index}"), array, writes.iter().any(|view| view.array == array))
        });
        let uses = uses.collect();
        let functions = Functions::default();
        Self {
            schedule,
            pass,
            functions,
            program,
            sweep,
            views,
            uses,
            reads_sums: false,
            words: Vec::new(),
            tables: Vec::new(),
            item_bytes: 8,
        }
    }

    /// Adds a word, and returns it in WGSL.
    fn word(&mut self, word: u32) -> String {
        self.words.push(word);
        format!("word({}u)", self.views.len() + self.words.len() - 1)
    }

    /// Adds a table, and returns its offset in WGSL.
    fn offset(&mut self, values: impl Iterator<Item = C64>) -> String {
        let offset = self.schedule.table(values);
        self.word(offset as u32)
    }

    /// The offset, in WGSL, of a table that every item reads.
    pub fn table(&mut self, values: Vec<C64>) -> String {
        if let Some((_, word)) = self.tables.iter().find(|(known, _)| *known == values) {
            return word.clone();
        }
        let word = self.offset(values.iter().copied());
        self.tables.push((values, word.clone()));
        word
    }

    /// The offset, in WGSL, of the item's own `length` entries of a table.
    pub fn item_table(&mut self, values: impl Iterator<Item = C64>, length: usize) -> String {
        self.item_bytes += 8 * length;
        format!("{} + item * {length}u", self.offset(values))
    }

    fn scalar(&mut self, scalar: &Scalar) -> String {
        self.reads_sums |= matches!(scalar, Scalar::Sum(_));
        let has_room = self.views.len() + self.words.len() < WORDS_WITH_CONSTANTS;
        match scalar {
            // A weight that was chosen for one recording must not make the kernel unfit for the next. Whole numbers
            // and halves belong to the formula, and a compiler can fold them.
            Scalar::Const(value) if has_room && value.is_finite() && (2.0 * value).fract() != 0.0 => {
                format!("bitcast<f32>({})", self.word((*value as f32).to_bits()))
            }
            Scalar::PerItem(values) => format!("tables[{} + item].x", self.offset(values.iter().map(C64::from))),
            _ => scalar.wgsl(),
        }
    }

    /// The array's name, and the frame in WGSL.
    fn name(&mut self, view: &View) -> (&mut Use, String) {
        let frame = self.views.iter().position(|known| *known == view).expect("every view is listed");
        let used = self.uses.iter_mut().find(|used| used.home == view.array.into()).expect("every array is listed");
        (used, format!("frames[{frame}]"))
    }

    fn load(&mut self, view: &View, dy: isize, dx: isize) -> String {
        let plane = self.program.shape(view.array).plane;
        let near = |name: &str, by: isize, length: usize| match by {
            0 => name.to_string(),
            ..0 => format!("max({name}, 1u) - 1u"),
            1.. => format!("min({name} + 1u, {}u)", length - 1),
        };
        let (used, frame) = self.name(view);
        if dy != 0 {
            used.halo[usize::from(dy > 0)] = used.halo[usize::from(dy > 0)].max(1);
        }
        format!("load_{}({frame}, {}, {})", used.name, near("y", dy, plane.h), near("x", dx, plane.w))
    }

    /// Adds a function `(value, y, x) → value` and returns its name.
    pub fn point(&mut self, point: &Point) -> String {
        let mut load = |view: Option<&View>, absent: &str| view.map_or(absent.into(), |view| self.load(view, 0, 0));
        let text = match point {
            Point::Load(view) => function(&format!("    return {};\n", load(Some(view), ""))),
            Point::Multiply { table, conjugate } => {
                wgsl!("multiply", TABLE = load(Some(table), ""), CONJUGATE = *conjugate)
            }
            Point::Modulus { amplitude, weights } => {
                wgsl!("modulus", AMPLITUDE = load(Some(amplitude), ""), WEIGHTS = load(weights.as_ref(), "vec2f(1.0)"))
            }
            Point::Store { to, base, scale } => {
                let base = load(base.as_ref(), "vec2f()");
                let scale = self.scalar(scale);
                let (used, frame) = self.name(to);
                wgsl!("store", TO = used.name, FRAME = frame, BASE = base, SCALE = scale)
            }
            Point::Kernel(kernel) => function(&self.kernel(kernel)),
        };
        self.functions.add(text)
    }

    fn kernel(&mut self, kernel: &Kernel) -> String {
        let mut text = String::new();
        for (index, node) in kernel.nodes.iter().enumerate() {
            let value = match *node {
                Node::Scalar(ref scalar) => self.scalar(scalar),
                Node::Field { part } => format!("value[{part}]"),
                Node::Load { ref view, part, dy, dx } => format!("{}[{part}]", self.load(view, dy, dx)),
                Node::Gather { ref view, part, dy, dx, reach } => {
                    let plane = self.program.shape(view.array).plane;
                    let (used, frame) = self.name(view);
                    used.halo = used.halo.map(|halo| halo.max(reach));
                    let gather = wgsl!("gather", NAME = used.name, HEIGHT = plane.h, WIDTH = plane.w);
                    format!("{}({frame}, y + u32(i32(n{dy})), x + u32(i32(n{dx})))[{part}]", self.functions.add(gather))
                }
                Node::Unary(Unary::Floor, a) => format!("floor(n{a})"),
                Node::Unary(Unary::Neg, a) => format!("-n{a}"),
                Node::Unary(Unary::Abs, a) => format!("abs(n{a})"),
                Node::Unary(Unary::Sqrt, a) => format!("sqrt(n{a})"),
                Node::Unary(Unary::InverseRoot, a) => format!("inverseSqrt(n{a})"),
                Node::Unary(Unary::Cos, a) => format!("phasor(n{a}).x"),
                Node::Unary(Unary::Sin, a) => format!("phasor(n{a}).y"),
                Node::Binary(Binary::Add, a, b) => format!("n{a} + n{b}"),
                Node::Binary(Binary::Sub, a, b) => format!("n{a} - n{b}"),
                Node::Binary(Binary::Mul, a, b) => format!("n{a} * n{b}"),
                Node::Binary(Binary::Div, a, b) => format!("n{a} / n{b}"),
                Node::Binary(Binary::Min, a, b) => format!("min(n{a}, n{b})"),
                Node::Binary(Binary::Max, a, b) => format!("max(n{a}, n{b})"),
                Node::Select(test, then, otherwise) => format!("select(n{otherwise}, n{then}, n{test} > 0.0)"),
            };
            let _ = writeln!(text, "    let n{index} = {value};");
        }
        let complex = |parts: &[usize]| match parts {
            [re, im] => format!("vec2f(n{re}, n{im})"),
            _ => format!("vec2f(n{}, 0.0)", parts[0]),
        };
        for store in &kernel.stores {
            let (used, frame) = self.name(&store.to);
            let _ = writeln!(text, "    store_{}({frame}, y, x, {});", used.name, complex(&store.parts));
        }
        for (sum, node) in &kernel.sums {
            let index = self.sweep.sums().iter().position(|known| known == sum).expect("every sum is listed");
            let _ = writeln!(text, "    totals[{index}] += n{node};");
        }
        text + &format!("    return {};\n", kernel.field.map_or("value".into(), |parts| complex(&parts)))
    }

    fn adds(&self) -> bool {
        self.pass.points().any(|point| !point.sums().is_empty())
    }

    /// The statement that ends a kernel.
    pub fn ending(&self) -> &'static str {
        if self.adds() { "write_partial_sums(group, groups, local);" } else { "" }
    }

    /// `main` runs in workgroups of `invocations` that cover `lines_in_group` lines each.
    pub fn finish(
        mut self,
        label: String,
        main: String,
        invocations: usize,
        lines_in_group: usize,
        work: Option<Use>,
    ) -> PassKernel {
        let mut words = Vec::new();
        let mut frames = String::new();
        for (index, view) in self.views.iter().enumerate() {
            let (word, frame) = match &view.frame {
                Frame::Fixed(frame) => (*frame, format!("word({index}u)")),
                Frame::Picked(first) => (first.0, format!("u32(host_input(word({index}u) + item))")),
                Frame::Item => (0, "item".into()),
                Frame::Of(frames) => (
                    self.schedule.table(frames.iter().map(|&frame| C64::from(frame as f64))),
                    format!("u32(tables[word({index}u) + item].x)"),
                ),
            };
            let spec = &self.program.arrays[view.array.0];
            let copy = if spec.stash { format!(" + slot * {}u", spec.shape.frames) } else { String::new() };
            let _ = writeln!(frames, "frames[{index}] = {frame}{copy};");
            words.push(word as u32);
        }
        words.extend(&self.words);
        let mut body = wgsl!("items", VIEWS = self.views.len().max(1), FRAMES = frames);
        let adds = self.adds();
        if adds {
            let reach = invocations.next_power_of_two() / 2;
            body += &wgsl!("partial", SUMS = self.sweep.sums().len(), REACH = reach, INVOCATIONS = invocations);
        }
        body += &(self.functions.text() + &main);

        let pass = self.pass;
        let reads = unique(pass.points().flat_map(Point::reads));
        self.uses.extend(work);
        let across = pass.axis.other();
        let sums = adds || self.reads_sums;
        PassKernel {
            recipe: Recipe { label, body, across, lines_in_group, uses: self.uses, words, tables: true, sums },
            column_groups: 1,
            adds,
            arithmetic: pass.length * pass.points().map(effort).sum::<usize>(),
            touched: reads.into_iter().chain(pass.writes()).cloned().collect(),
            work_bytes: 8
                * (if pass.first { 0 } else { pass.length } + if pass.last { 0 } else { pass.length_after() }),
            table_bytes: [self.tables.iter().map(|(values, _)| 8 * values.len()).sum(), self.item_bytes],
        }
    }
}

/// For one element, as [`Dispatch::effort`](super::schedule::Dispatch::effort) counts.
fn effort(point: &Point) -> usize {
    let of_node = |node: &Node| if matches!(node, Node::Gather { .. }) { 8 } else { 1 };
    if let Point::Kernel(kernel) = point { kernel.nodes.iter().map(of_node).sum::<usize>() / 2 } else { 1 }
}

fn function(body: &str) -> String {
    format!("fn $SELF(value: vec2f, y: u32, x: u32) -> vec2f {{\n{body}}}\n")
}

pub fn map_kernel(mut context: Context, point: &Point) -> PassKernel {
    const TURNS: usize = 4;
    let limits = context.schedule.limits;
    let width = context.pass.length;
    let across = 32usize;
    let down = (limits.invocations / 32).clamp(1, 8);
    let step = context.point(point);
    let main = wgsl!(
        "map",
        ACROSS = across,
        DOWN = down,
        TURNS = TURNS,
        WIDTH = width,
        STEP = step,
        FINISH = context.ending()
    );
    let kernel = context.finish("map".into(), main, across * down, down * TURNS, None);
    PassKernel { column_groups: width.div_ceil(2 * across).min(limits.groups), ..kernel }
}
