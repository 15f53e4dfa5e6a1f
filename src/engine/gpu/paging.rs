//! Where arrays lie in device memory. One that is larger than a binding is cut into pages.

use std::ops::Range;

use super::schedule::Use;
use super::shader::{fill, values, wgsl};
use crate::base::{Axis, Kind, Plane, Result, Shape, refuse};
use crate::engine::ArrayId;

/// A set of buffers, one for each page.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Home {
    Array(usize),
    /// Memory that operations take turns to use: the work planes, and the dual between TV dispatches.
    Scratch(usize),
}

impl From<ArrayId> for Home {
    fn from(array: ArrayId) -> Self {
        Self::Array(array.0)
    }
}

/// Each page is `[frame][y][x]` over a band of `span` lines.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Paging {
    pub shape: Shape,
    /// The axis that is cut: y for bands of rows, x for bands of columns.
    pub cut: Axis,
    pub span: usize,
}

/// Rows start on 32-byte sectors.
const ALIGN: usize = 8;

impl Paging {
    pub fn new(shape: Shape, cut: Axis, binding: u64) -> Result<Self> {
        let length = shape.plane.along(cut);
        let step = if cut == Axis::X { ALIGN } else { 1 };
        let most = (binding / Self { shape, cut, span: step }.page_bytes()) as usize * step;
        if most == 0 {
            refuse!("{}", too_large(shape));
        }
        Ok(Self { shape, cut, span: length.div_ceil(length.div_ceil(most)).next_multiple_of(step) })
    }

    pub fn pages(self) -> usize {
        self.shape.plane.along(self.cut).div_ceil(self.span)
    }

    /// One frame of a page, padding included.
    pub fn page(self) -> Plane {
        match self.cut {
            Axis::X => Plane::new(self.shape.plane.h, self.span),
            Axis::Y => Plane::new(self.span, self.shape.plane.w.next_multiple_of(ALIGN)),
        }
    }

    pub fn page_bytes(self) -> u64 {
        Shape { plane: self.page(), ..self.shape }.bytes()
    }

    /// The pages that hold these lines.
    pub fn covering(self, lines: Range<usize>) -> Range<usize> {
        let last = self.pages() - 1;
        (lines.start / self.span).min(last)..((lines.end - 1) / self.span).min(last) + 1
    }

    /// `load_NAME`, and `store_NAME` if it is written, over `pages` bindings from `binding`.
    pub fn accessors(self, used: &Use, binding: usize, pages: usize, start_word: usize) -> String {
        let Use { name, written, is_packed, .. } = used;
        let (element, widened, narrowed) = if *is_packed { PACKED } else { element(self.shape.kind) };
        let page = self.page();
        let template = if pages > 1 { wgsl!("pages") } else { wgsl!("array") };
        let values = values!(
            NAME = *name,
            ACCESS = if *written { "read_write" } else { "read" },
            TYPE = element,
            WIDENED = widened,
            NARROWED = narrowed,
            ALONG = if self.cut == Axis::X { "x" } else { "y" },
            LINE = if self.cut == Axis::X { 1 } else { page.w },
            START = start_word,
            SPAN = self.span,
            PITCH = page.w,
        );
        let text = fill(&template, &values);
        let wanted = text.lines().take_while(|line| *written || !line.starts_with("// If written"));
        let repeated = wanted.flat_map(|line| {
            let count = if line.ends_with("// for each page") { pages } else { 1 };
            (0..count).map(move |page| {
                fill(line, &[("PAGE", page.to_string()), ("BINDING", (binding + page).to_string())]) + "\n"
            })
        });
        repeated.collect()
    }
}

/// An element's type in WGSL, `value` of that type as a `vec2f`, and the way back.
pub fn element(kind: Kind) -> (&'static str, &'static str, &'static str) {
    if kind == Kind::Real { ("f32", "vec2f(value, 0.0)", "value.x") } else { ("vec2f", "value", "value") }
}

/// The same for a complex number within ±1 that takes the room of a real one.
const PACKED: (&str, &str, &str) = ("u32", "unpack2x16snorm(value)", "pack2x16snorm(value)");

pub fn too_large(shape: Shape) -> String {
    format!(
        "{} frames of {} need more storage bindings than this GPU has; use --device cpu, or solve less at once with \
         data.range or data.roi",
        shape.frames, shape.plane
    )
}
