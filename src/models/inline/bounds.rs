//! Bounds that may differ from pixel to pixel, with the support folded in.

use std::sync::Arc;

use toml::Value;

use super::Inline;
use crate::base::{Array, C64, Fill, Offset, Plane, Result, Shape, changed, constant, refuse};
use crate::data::Placed;
use crate::engine::Program;
use crate::io::Stack;
use crate::job::{File, Form, Interval, NumberOrFile, PerPixel, Reading, Source, dotted};
use crate::solve::Limits;

/// Stands for infinity in an array.
const HUGE: f64 = 1e30;

/// As a job states them.
#[derive(Clone)]
pub enum StatedBounds {
    Numbers([f64; 2]),
    /// `[low, high]`, of which at least one is a file.
    Ends([PerPixel; 2]),
    /// One array of two frames.
    Both(Source),
}

pub struct BoundsForm;

impl Form<StatedBounds> for BoundsForm {
    fn parse(&self, value: &Value) -> Result<StatedBounds> {
        match value.as_array().map(Vec::as_slice) {
            None if value.is_str() => File.parse(value).map(StatedBounds::Both),
            Some([low, high]) if low.is_str() || high.is_str() => {
                Ok(StatedBounds::Ends([NumberOrFile.parse(low)?, NumberOrFile.parse(high)?]))
            }
            _ => Interval.parse(value).map(StatedBounds::Numbers),
        }
    }

    fn write(&self, bounds: &StatedBounds) -> Value {
        match bounds {
            StatedBounds::Numbers(ends) => Interval.write(ends),
            StatedBounds::Ends(ends) => Value::Array(ends.iter().map(|end| NumberOrFile.write(end)).collect()),
            StatedBounds::Both(source) => File.write(source),
        }
    }

    fn sources(&self, bounds: &StatedBounds, key: &str) -> Vec<(String, Source)> {
        match bounds {
            StatedBounds::Numbers(_) => Vec::new(),
            StatedBounds::Ends(ends) => {
                (0..2).flat_map(|side| NumberOrFile.sources(&ends[side], &dotted(key, side))).collect()
            }
            StatedBounds::Both(source) => File.sources(source, key),
        }
    }
}

#[derive(Clone)]
enum End {
    Number(f64),
    /// With the value that it has where it ends: its loosest.
    Array(Placed, f64),
}

#[derive(Clone)]
pub struct Bounds {
    ends: [End; 2],
    negated: bool,
}

impl Bounds {
    pub fn numbers(ends: [f64; 2]) -> Self {
        Self { ends: ends.map(End::Number), negated: false }
    }

    /// The bounds of `−o`.
    pub fn negated(self) -> Self {
        Self { negated: true, ..self }
    }

    pub fn resolve(key: &str, stated: &StatedBounds, model: &Inline, reading: &Reading) -> Result<Self> {
        let from_array = |name: &str, array: Array, loosest: fn(f64, f64) -> f64| -> Result<End> {
            let values: Vec<f64> = array.values().map(|value| value.re.clamp(-HUGE, HUGE)).collect();
            let outside = values.iter().copied().reduce(loosest).unwrap_or_default();
            Ok(End::Array(model.place(Stack::from(Array::stack(array.plane(), values)).named(name))?, outside))
        };
        let from_end = |side: usize, end: &PerPixel, loosest| match end {
            PerPixel::Number(number) => Ok(End::Number(*number)),
            PerPixel::Array(source) => {
                let stack = reading.stack(&dotted(key, side), source)?;
                from_array(&stack.name, stack.whole()?, loosest)
            }
        };
        let ends = match stated {
            StatedBounds::Numbers(ends) => return Ok(Self::numbers(*ends)),
            StatedBounds::Ends([low, high]) => [from_end(0, low, f64::min)?, from_end(1, high, f64::max)?],
            StatedBounds::Both(source) => {
                let stack = reading.stack(key, source)?;
                if stack.frames() != 2 {
                    refuse!(
                        "{}: it must hold two frames, the low and the high bound; or write [low, high]",
                        stack.name
                    );
                }
                [
                    from_array(&stack.name, stack.frame(0)?, f64::min)?,
                    from_array(&stack.name, stack.frame(1)?, f64::max)?,
                ]
            }
        };
        let bounds = Self { ends, negated: false };
        let plane = model.plane();
        let fill = bounds.fill(None, model.corner(), plane)?;
        let mut row = vec![C64::ZERO; plane.w];
        for y in 0..plane.h {
            fill(0, y, &mut row);
            if row.iter().any(|ends| ends.re > ends.im) {
                refuse!("{key}: at some pixels the low bound lies above the high one");
            }
        }
        Ok(bounds)
    }

    /// The low end in the real part, and the high end in the imaginary.
    fn fill(&self, support: Option<&Placed>, corner: Offset, plane: Plane) -> Result<Fill> {
        let fill = |end: &End| match end {
            End::Number(number) => Ok(constant(number.clamp(-HUGE, HUGE))),
            End::Array(placed, loosest) => placed.fill(0..1, corner, plane, *loosest),
        };
        let low = fill(&self.ends[0])?;
        let high = fill(&self.ends[1])?;
        let support = support.map_or(Ok(constant(1.0)), |support| support.indicator(0..1, corner, plane))?;
        let both: Fill = Arc::new(move |frame, y, row| {
            let mut highs = row.to_vec();
            let mut inside = row.to_vec();
            low(frame, y, row);
            high(frame, y, &mut highs);
            support(frame, y, &mut inside);
            row.iter_mut()
                .zip(highs)
                .zip(inside)
                .for_each(|((ends, high), inside)| *ends = C64::new(ends.re, high.re) * inside.re);
        });
        Ok(if self.negated { changed(both, |ends| C64::new(-ends.im, -ends.re)) } else { both })
    }

    pub fn record(
        &self,
        program: &mut Program,
        support: Option<&Placed>,
        corner: Offset,
        plane: Plane,
    ) -> Result<Limits> {
        Ok(match (&self.ends, support) {
            (&[End::Number(low), End::Number(high)], None) => {
                Limits::Numbers(if self.negated { [-high, -low] } else { [low, high] })
            }
            _ => Limits::Array(
                program.filled("bounds", Shape::complex(1, plane), self.fill(support, corner, plane)?).frame(0),
            ),
        })
    }
}
