//! Bounds that may differ from pixel to pixel, with the support folded in.

use std::sync::Arc;

use toml::Value;

use super::Inline;
use crate::array::Array;
use crate::engine::{Builder, C64, Expr, Fill, Plane, Program, Shape, View};
use crate::error::{Result, refuse};
use crate::io::Stack;
use crate::job::Keys;
use crate::models::Reading;
use crate::models::place::{Offset, Placed, changed, constant};

/// Stands for infinity in an array.
const HUGE: f64 = 1e30;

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

/// Bounds in a program.
pub enum Limits {
    Numbers([f64; 2]),
    /// The low end in the real part, and the high end in the imaginary.
    Array(View),
}

impl Limits {
    pub fn ends<'a>(&self, k: &'a Builder) -> [Expr<'a>; 2] {
        match self {
            Self::Numbers(ends) => ends.map(|end| k.constant(end)),
            Self::Array(view) => [k.complex(view).re, k.complex(view).im],
        }
    }

    /// Soft thresholding, and then the bounds.
    pub fn shrink<'a>(&self, k: &'a Builder, value: Expr<'a>, threshold: f64) -> Expr<'a> {
        let [low, high] = self.ends(k);
        (value - value.max(-threshold).min(threshold)).max(low).min(high)
    }
}

impl Bounds {
    pub fn numbers(ends: [f64; 2]) -> Self {
        Self { ends: ends.map(End::Number), negated: false }
    }

    /// The bounds of `−o`.
    pub fn negated(self) -> Self {
        Self { negated: true, ..self }
    }

    /// `[low, high]`, where either may be a file, or one array of two frames.
    pub fn read(prior: &mut Keys, key: &str, model: &Inline, reading: &Reading) -> Result<Option<Self>> {
        let end = |side: usize, name: &str, array: Array| -> Result<End> {
            let values: Vec<f64> = array.values().map(|value| value.re.clamp(-HUGE, HUGE)).collect();
            let loosest = values.iter().copied().reduce([f64::min, f64::max][side]).unwrap_or_default();
            let stack = Stack::from(Array::stack(array.plane(), values)).named(name);
            Ok(End::Array(Placed::on_sample(stack, &model.path.selection, 1, model.path.sample_margin(), 1)?, loosest))
        };
        let ends = match prior.table.get(key).cloned() {
            Some(Value::String(_)) => {
                let stack = reading.sources.stack(prior, key)?.expect("the key is there");
                if stack.frames() != 2 {
                    refuse!(
                        "{}: it must hold two frames, the low and the high bound; or write [low, high]",
                        stack.name
                    );
                }
                [end(0, &stack.name, stack.frame(0)?)?, end(1, &stack.name, stack.frame(1)?)?]
            }
            Some(Value::Array(list)) if list.len() == 2 && list.iter().any(Value::is_str) => {
                let mut keys =
                    Keys { name: prior.key(key), table: ["0", "1"].map(String::from).into_iter().zip(list).collect() };
                let mut side = |side: usize| match keys.get(&side.to_string(), Keys::as_number) {
                    Ok(Some(number)) if !number.is_nan() => Ok(End::Number(number)),
                    _ => {
                        let stack = reading.sources.stack(&mut keys, &side.to_string())?.expect("the key is there");
                        end(side, &stack.name, stack.whole()?)
                    }
                };
                let ends = [side(0)?, side(1)?];
                prior.put(key, keys.table.values().cloned().collect::<Vec<_>>());
                ends
            }
            _ => return Ok(prior.bounds(key)?.map(Self::numbers)),
        };
        let bounds = Self { ends, negated: false };
        let plane = model.plane();
        let fill = bounds.fill(None, model.corner(), plane)?;
        let mut row = vec![C64::ZERO; plane.w];
        for y in 0..plane.h {
            fill(0, y, &mut row);
            if row.iter().any(|ends| ends.re > ends.im) {
                return Err(prior.fault(key, "at some pixels the low bound lies above the high one"));
            }
        }
        Ok(Some(bounds))
    }

    fn fill(&self, support: Option<&Placed>, corner: Offset, plane: Plane) -> Result<Fill> {
        let fill = |end: &End| match end {
            End::Number(number) => Ok(constant(number.clamp(-HUGE, HUGE))),
            End::Array(placed, loosest) => placed.fill(0..1, corner, plane, *loosest).map(|(_, fill)| fill),
        };
        let low = fill(&self.ends[0])?;
        let high = fill(&self.ends[1])?;
        let support = support
            .map_or(Ok(constant(1.0)), |support| support.indicator(0..1, corner, plane).map(|(_, fill)| fill))?;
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
            _ => Limits::Array(program.filled(Shape::complex(1, plane), self.fill(support, corner, plane)?).frame(0)),
        })
    }
}
