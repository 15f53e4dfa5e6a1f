//! A recording whose pieces are solved in other processes, in any order, and then joined in order.

use serde_json::json;

use super::{Answer, answer, decoded, parsed};
use crate::error::Result;
use crate::models::Carry;
use crate::run::{Fingerprint, Ready};
use crate::solve::{History, solve};
use crate::warnings::Warnings;
use crate::{Job, Options};

/// A checked job, with what joining its pieces has carried so far.
pub struct Recording {
    ready: Ready,
    carry: Carry,
}

impl Recording {
    /// Decides all that depends on the data; or takes it from `decided`, which [`Self::describe`] gave elsewhere.
    pub fn new(job: &Job, options: &Options, decided: Option<&str>) -> Result<Self> {
        let ready = match decided {
            None => Ready::new(job, options)?,
            Some(decided) => {
                let (text, decisions): (String, Vec<f64>) = parsed(decided)?;
                let job = Job { table: Job::from_toml(&text)?.table, ..job.clone() };
                let mut ready = Ready::fitted(&job, options, |cpu| options.open(cpu))?;
                let host = ready.host();
                ready.resolved.model.adopt(&decisions, &host)?;
                ready.backend.self_test()?;
                ready
            }
        };
        Ok(Self { ready, carry: Carry::new() })
    }

    /// What workers need, and what the result will be.
    pub fn describe(&self) -> Result<String> {
        let Ready { job, resolved, .. } = &self.ready;
        let model = &resolved.model;
        let shape = resolved.model.shape();
        let meaning = resolved.model.meaning();
        let description = json!({
            "decided": json!([resolved.table.to_string(), model.decisions()]).to_string(),
            "job": resolved.table.to_string(),
            "fingerprint": Fingerprint::new(job, &resolved.files)?.digest(),
            "pieces": model.pieces(),
            "shape": [shape.frames, shape.plane.h, shape.plane.w],
            "complex": shape.kind.parts() == 2,
            "quantity": meaning.quantity,
            "pitch_m": meaning.pitch,
            "slice_m": meaning.slice,
            "warnings": resolved.warnings.list(),
        });
        Ok(description.to_string())
    }

    /// One piece by itself, and its warnings. It reads only that piece's frames.
    pub fn solve(&self, piece: usize) -> Result<Answer> {
        let ready = &self.ready;
        let warnings = Warnings::default();
        let problem = ready.resolved.model.problem(piece, &Carry::new(), &ready.host(), &warnings)?;
        let solution = solve(problem, &ready.backend, History::default(), &mut ())?;
        Ok(answer(json!(warnings.list()), [&solution.object]))
    }

    /// Takes the next piece, and returns the frames that it completes.
    pub fn join(&mut self, piece: usize, solved: &[u8]) -> Result<Answer> {
        let ready = &self.ready;
        let mut finished = Vec::new();
        ready.resolved.model.absorb(piece, decoded(solved)?, &mut self.carry, &ready.host(), &mut |frames, _| {
            finished.push(frames);
            Ok(())
        })?;
        Ok(answer(json!(null), &finished))
    }
}
