//! Registers a stack of several heights.
//!
//! A frame's own reconstruction has a twin image that differs with the height. So each frame is compared with what the
//! others predict for it, in rounds.

use toml::Value;

use super::shifts::brief_stage;
use crate::base::{Error, ErrorKind, Plane, Result, Warnings};
use crate::engine::Backend;
use crate::evidence::Trials;
use crate::imaging::register::nearest_shift;
use crate::job::{Job, OrWord, Reading, Source};
use crate::models::common::{Catalogued, Model};
use crate::models::holography::{Holography, Keys, OpticsKeys, OutputKeys, SampleKeys};
use crate::optics::{StepKeys, StepKind};
use crate::run::{Monitor, Progress};

/// The rounds from each of the two starts, and those that follow from the better one.
const TRIAL_ROUNDS: usize = 2;
const FINAL_ROUNDS: usize = 2;

/// Of each propagation.
const MARGIN: Plane = Plane::new(32, 32);

struct Registration<'a, 'b> {
    /// Of a still sample. Its first step is the shift.
    model: Holography,
    host: &'a Backend,
    monitor: Monitor<'b>,
    done: usize,
}

impl Registration<'_, '_> {
    /// Returns how well the frames and their predictions matched in the last round.
    fn rounds(&mut self, shifts: &mut [[f64; 2]], rounds: usize) -> Result<f32> {
        let count = shifts.len();
        let mut matches = vec![0.0; count];
        for k in (0..rounds).flat_map(|_| 0..count) {
            let iterations = (2 * TRIAL_ROUNDS + FINAL_ROUNDS) * count;
            if (self.monitor)(&Progress::new(self.done, iterations, None)).is_break() {
                return Err(Error::new(ErrorKind::Cancelled, "stopped while registering the heights"));
            }
            self.model.path.steps[0].kind = StepKind::Shift(shifts.to_vec());
            let [predicted, measured] = self.model.left_out(k, self.host)?;
            let (further, likeness) = nearest_shift(&predicted, &measured);
            matches[k] = likeness;
            shifts[k] = [shifts[k][0] + f64::from(further.re), shifts[k][1] + f64::from(further.im)];
            self.done += 1;
        }
        Ok(matches.iter().sum())
    }
}

/// `keys` has the data and the optics of `job`, with no shifts. `guess` is tried against no shift at all.
pub fn refine(
    job: &Job,
    keys: Keys,
    mut guess: Vec<[f64; 2]>,
    host: &Backend,
    monitor: Monitor,
) -> Result<Vec<[f64; 2]>> {
    let mut path = keys.optics.unwrap_or_default().path;
    let still = StepKeys {
        shift: Some(Source::Numbers(Value::from(vec![vec![0, 0]]))),
        margin: Some(Plane::default()),
        ..StepKeys::default()
    };
    let propagations = path.path.take().into_iter().flatten().map(|step| StepKeys { margin: Some(MARGIN), ..step });
    path.path = Some([still].into_iter().chain(propagations).collect());
    let keys = Keys {
        data: keys.data,
        optics: Some(OpticsKeys { path, pixel_response: None }),
        sample: Some(SampleKeys { frames: Some(OrWord::Value(1)), ..SampleKeys::default() }),
        stages: brief_stage(25, 3, None, None),
        output: Some(OutputKeys { crop: Some(false), ..OutputKeys::default() }),
    };
    let mut model = Holography::resolve(&keys, &Reading::new(job, host))?;
    model.decide(None, &Trials::unwatched(host), &Warnings::default())?;

    let mut registration = Registration { model, host, monitor, done: 0 };
    let mut none = vec![[0.0; 2]; guess.len()];
    let is_guess_better =
        registration.rounds(&mut guess, TRIAL_ROUNDS)? > registration.rounds(&mut none, TRIAL_ROUNDS)?;
    let mut shifts = if is_guess_better { guess } else { none };
    registration.rounds(&mut shifts, FINAL_ROUNDS)?;
    Ok(shifts.iter().map(|[x, y]| [x - shifts[0][0], y - shifts[0][1]]).collect())
}
