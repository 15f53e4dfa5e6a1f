//! The two ends of a real sweep. Its rows stay real there, and a kernel runs on them as they lie in memory, so that only
//! the field is transposed and none of its operands.

use super::ahead::Ahead;
use super::lanes::{Lanes, Pair, V};
use super::plan::{Action, End};
use super::strip::{Context, Rows, Strip, rows_size};
use super::transfer::{Base, Held};

impl End {
    fn held(&self) -> Held<'_> {
        Held { length: self.length, parts: 1, slots: None }
    }
}

impl<S: Lanes> Strip<'_, '_, S> {
    /// Makes the real rows, pads them, and leaves half their spectrum in `spectrum`.
    pub fn begin_real(
        &mut self,
        context: Context<S>,
        end: &End,
        spectrum: &mut [Pair<S>],
        spare: &mut [V<S>],
        ahead: &mut Ahead,
    ) {
        let simd = context.simd;
        let (line, spare) = spare.split_at_mut(end.fft.length());
        line[..end.at].fill(simd.zero());
        line[end.at + end.length..].fill(simd.zero());
        match &*end.point {
            Action::Load { from, .. } => self.gather(context, *from, end.held(), &mut line[end.at..]),
            Action::Kernel { code, .. } => {
                let (field, registers) = spare.split_at_mut(rows_size::<S>(end.length));
                field.fill(simd.zero());
                let rows = Rows { count: context.pass.lines, length: end.length, field };
                self.map_rows(simd, code, rows, registers, context.scalars);
                end.held().load_rows(simd, field, 1, &mut line[end.at..]);
            }
            _ => unreachable!("a real sweep begins with a load or a kernel"),
        }
        end.fft.forward(simd, line, spectrum, (spare.as_chunks_mut().0, ahead));
    }

    /// Takes half a spectrum back to real rows, crops them, and uses them.
    pub fn end_real(
        &mut self,
        context: Context<S>,
        end: &End,
        spectrum: &[Pair<S>],
        spare: &mut [V<S>],
        ahead: &mut Ahead,
    ) {
        let simd = context.simd;
        let (line, spare) = spare.split_at_mut(end.fft.length());
        end.fft.inverse(simd, spectrum, line, (spare.as_chunks_mut().0, ahead));
        match &*end.point {
            Action::Store { to, base, scale, .. } => {
                self.store(context, (*to, *base, scale), end.held(), &line[end.at..]);
            }
            Action::Kernel { code, .. } => {
                let (field, registers) = spare.split_at_mut(rows_size::<S>(end.length));
                end.held().store_rows(simd, &line[end.at..], field, 1, Base::Zero, 1.0);
                let rows = Rows { count: context.pass.lines, length: end.length, field };
                self.map_rows(simd, code, rows, registers, context.scalars);
            }
            _ => unreachable!("a real sweep ends with a store or a kernel"),
        }
    }
}
