//! A recording, as runs of frames that go through the device one after another.

use std::ops::Range;

use super::Offaxis;
use crate::base::{Fill, Plane, Rect, Result, Shape, Warnings, constant};
use crate::data::Selection;
use crate::engine::{Backend, Program};
use crate::job::Reading;
use crate::models::common::{Batch, Batched, Emit, Joined, Live, Model, Pieces, Smaller};
use crate::optics::Instrument;
use crate::optics::offaxis::HologramKeys;
use crate::solve::{Harvest, Problem};

/// The pixels in a run, unless one frame has more.
const PIXELS: usize = 1 << 23;

/// The largest side of the part that is compared with its model. Fringes would not show in a larger one.
const COMPARED: usize = 128;

impl Offaxis {
    fn run_length(&self) -> usize {
        // A live run holds no frame back.
        if self.holograms.selection.lead.is_some() {
            1
        } else {
            self.window.unwrap_or((PIXELS / self.plane().area()).max(1))
        }
    }

    pub(super) fn frames_of(&self, piece: usize) -> Range<usize> {
        piece * self.run_length()..((piece + 1) * self.run_length()).min(self.holograms.selection.count())
    }

    fn record(&self, count: usize, holograms: Fill) -> Problem {
        let mut program = Program::default();
        let whole = Rect::whole(self.plane());
        let frames = program.filled("frames", Shape::complex(count, whole.size), holograms);
        let part = whole.middle(Plane::from_fn(|axis| whole.size.along(axis).min(COMPARED)));
        let fit = program.zeros("fit", Shape::real(2, part.size));
        let mut ops = vec![self.band.compare(&mut program, frames, part, fit)];
        ops.extend(self.band.record(&mut program, frames, self.empty.as_ref()));
        let harvest = Harvest::new(program.routine(ops), frames, whole, fit);
        Problem::new(program, Vec::new(), harvest)
    }
}

impl Pieces for Offaxis {
    fn count(&self) -> usize {
        self.holograms.selection.count().div_ceil(self.run_length())
    }

    fn piece_shape(&self, index: usize) -> Shape {
        Shape::complex(self.frames_of(index).len(), self.plane())
    }

    fn outline(&self) -> Result<Problem> {
        Ok(self.record(self.frames_of(0).len(), constant(0.0)))
    }

    /// With no solver's arrays beside them, the holograms on the host count: those that are read, and their copy less its
    /// mean. A single run's result counts here too.
    fn carried_bytes(&self) -> u64 {
        let run = self.piece_shape(0).bytes();
        if Pieces::count(self) > 1 { run } else { 2 * run }
    }

    fn smaller(&self, share: f64, stated: &dyn Fn(&str) -> bool) -> Option<Smaller> {
        let now = self.frames_of(0).len();
        let fewer = || ((now as f64 * share) as usize).clamp(1, now - 1) as i64;
        (now > 1 && !stated("sample.window")).then(|| ("sample.window", fewer().into()))
    }

    fn piece_problem(&self, index: usize, _: &Backend, warnings: &Warnings) -> Result<Problem> {
        let holograms = self.holograms.load(self.frames_of(index), Some(self.band.carrier), warnings)?;
        Ok(self.record(holograms.frames(), holograms.fill()))
    }

    fn present(&self, Joined { piece, frames: fields, .. }: Joined, host: &Backend, emit: Emit) -> Result<()> {
        for (own, frame) in self.frames_of(piece).enumerate() {
            let field = fields.cut(own..own + 1, Rect::whole(self.plane()));
            emit(self.refocused(self.holograms.flattened(field), frame, self.focus, host)?, None)?;
        }
        Ok(())
    }
}

impl Batched for Offaxis {
    fn batches(&self) -> Result<Vec<Batch>> {
        let batch = |own: &Range<usize>| {
            let mut holograms = self.holograms.clone();
            holograms.selection = holograms.selection.narrowed(own);
            Batch::alone(Self { holograms, instrument: self.instrument.narrowed(own), ..self.clone() })
        };
        Ok(self.holograms.selection.batches().iter().map(batch).collect())
    }
}

impl Live for Offaxis {
    fn measurements_of(&self, piece: usize) -> Range<usize> {
        piece..piece + 1
    }

    fn grown(&self, reading: &Reading, _: bool) -> Result<Box<dyn Model>> {
        let keys = &self.instrument.keys;
        let wavelengths = keys.wavelength.as_deref().unwrap_or_default();
        let HologramKeys { selection, mut channel, .. } = self.holograms.keys.clone();
        let (selection, _) = Selection::of_one_colour(&selection, &mut channel, wavelengths, reading)?;
        let instrument = Instrument::resolve(keys, &selection, &reading.warnings)?;
        let mut holograms = self.holograms.clone();
        holograms.selection = selection;
        Ok(Box::new(Self { holograms, instrument, ..self.clone() }))
    }
}
