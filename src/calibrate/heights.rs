//! Registers a stack of several heights.
//!
//! A frame's own reconstruction has a twin image that differs with the height. So each frame is compared with what the
//! others predict for it, in rounds.

use super::register::nearest_shift;
use crate::Complex32;
use crate::engine::Backend;
use crate::error::{Error, ErrorKind, Result};
use crate::job::Job;
use crate::models::Model;
use crate::models::holography::Holography;
use crate::run::{Monitor, Progress};

/// The rounds from each start, and those that follow from the better one.
const ROUNDS: [usize; 2] = [2, 2];

/// `job` has the data and the optics, with no shifts. `found` is a first guess, which is tried against no shift at all.
pub fn refine(mut job: Job, found: Vec<[f64; 2]>, host: &Backend, monitor: Monitor) -> Result<Vec<[f64; 2]>> {
    job.set("optics.path.margin", "32")?;
    let still: toml::Table = "shift = [[0, 0]]\nmargin = 0".parse().expect("this is TOML");
    super::shifts::steps(&mut job).into_iter().for_each(|steps| steps.insert(0, still.clone().into()));
    job.set("sample", "{ frames = 1 }")?.set("output.crop", "false")?.set("prior", "{ tv = 0.01 }")?;
    job.set("solver", "{ algorithm = 'fista', iterations = 25, subiterations = 3 }")?;
    job.table["optics"].as_table_mut().map(|optics| optics.remove("pixel_response"));
    let mut model = Holography::resolve(&job, host)?.model;
    model.decide(host, &Default::default())?;

    let count = found.len();
    let mut iteration = 0;
    // Returns how well the frames and their predictions matched in the last round.
    let mut rounds = |shifts: &mut [[f64; 2]], rounds: usize| -> Result<f32> {
        let mut matches = vec![0.0; count];
        for k in (0..rounds).flat_map(|_| 0..count) {
            let progress = Progress { iteration, iterations: (2 * ROUNDS[0] + ROUNDS[1]) * count, objective: None };
            if monitor(&progress).is_break() {
                return Err(Error::new(ErrorKind::Cancelled, "stopped while registering the heights"));
            }
            let [predicted, measured] = model.left_out(k, shifts, host)?;
            let (Complex32 { re, im }, likeness) = nearest_shift(&predicted, &measured);
            matches[k] = likeness;
            shifts[k] = [shifts[k][0] + f64::from(re), shifts[k][1] + f64::from(im)];
            iteration = iteration + 1;
        }
        Ok(matches.iter().sum())
    };
    let mut found = found;
    let mut none = vec![[0.0; 2]; count];
    let mut shifts = if rounds(&mut found, ROUNDS[0])? > rounds(&mut none, ROUNDS[0])? { found } else { none };
    rounds(&mut shifts, ROUNDS[1])?;
    Ok(shifts.iter().map(|[x, y]| [x - shifts[0][0], y - shifts[0][1]]).collect())
}
