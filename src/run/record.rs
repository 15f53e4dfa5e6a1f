//! What is said of a run once its pieces are solved.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Ready;
use super::ledger::Ledger;
use crate::base::{Array, Result};
use crate::engine::{Backend, unique};
use crate::evidence::Trials;
use crate::models::common::{BroadPhase, Meaning, Model, Verdict};
use crate::models::{Resolved, sources_of};
use crate::output::{Record, Summary, Timing};
use crate::platform::Instant;

impl Ready {
    /// `model` has the whole recording, and `shown` a measurement beside what the result predicts for it.
    pub(super) fn record(
        &self,
        model: Arc<dyn Model>,
        ledger: Ledger,
        shown: Array,
        device: String,
        mut timing: Timing,
    ) -> Result<Record> {
        let history = ledger.solved.expect("there is at least one piece");
        let Resolved { warnings, extras, files, .. } = &self.resolved;
        let clock = Instant::now();
        let mut fit = ledger.delivered.fit;
        let trials = Trials::new(&self.host(), self.evidence, &|_| ControlFlow::Continue(()));
        match &mut fit {
            Some(fit) if !history.is_brief(model.enough_iterations()) => {
                // Of a live recording, only the first frames are sure to be at hand.
                self.resolved.model.review(fit, &trials)?;
                fit.causes.iter().for_each(|cause| warnings.add(cause));
            }
            Some(fit) if fit.verdict != Verdict::Good => {
                fit.blame(
                    fit.verdict,
                    format!("{} iterations may be too few; raise solver.iterations", history.iterations),
                );
            }
            _ => {}
        }
        fit.iter_mut().for_each(|fit| fit.assumed = unique([&ledger.assumed[..], &fit.assumed].concat()));
        timing.trials = trials.evidence().solves;
        timing.judging += clock.elapsed().as_secs_f64();
        timing.whole = self.began.elapsed().as_secs_f64();
        if let Backend::Gpu(gpu) = &self.backend {
            let counts = *gpu.counts();
            timing.compiling = counts.compiling;
            timing.gpu = Some(counts);
        }

        let description = model.describe();
        let times = model.times();
        let lacks_broad_phase = model.broad_phase() != BroadPhase::Whole && extras.dry_mass.is_none();
        let mut whole = self.resolved.clone();
        whole.model = model;
        let mut job = whole.job(&history.notes)?;
        if let Some(count) = ledger.ended_with {
            // The camera may go on.
            job.set("data.range", &format!("[0, {}]", count - 1))?;
        }
        let Meaning { model, quantity, pitch, slice, wavelength } = description.meaning;
        let first_frame = if slice.is_some() { 0 } else { job.first_frame(description.shape.frames) };
        Ok(Record {
            job,
            summary: Summary {
                first_frame,
                times,
                model,
                quantity,
                shape: description.shape.lengths(),
                pitch,
                slice,
                wavelength,
                device,
                iterations: history.iterations,
                pieces: ledger.piece,
                solve_seconds: history.seconds,
                objective: history.objective,
                refocus: ledger.delivered.refocused,
                peak_bytes: self.peak_bytes,
                warnings: warnings.list(),
                fit,
                fitted: ledger.findings,
                timing: Some(timing),
                lacks_broad_phase,
                fingerprint: None,
                origin: None,
            },
            fit: shown,
            comparison: description.comparison,
            flow: description.follows_motion,
            extras: *extras,
            inputs: files.clone(),
            stated_paths: sources_of(&self.job)?.into_iter().flat_map(|(_, names)| names).collect(),
            threads: self.cpu.threads(),
        })
    }
}
