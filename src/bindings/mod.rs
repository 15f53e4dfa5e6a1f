//! What the Python package needs beyond the public API. It is built from the same checkout, so none of this is
//! promised. Arrays cross as the bytes of `.npy` files, jobs as TOML, and everything else as JSON.

mod recording;
mod tools;

use std::ops::ControlFlow;
use std::sync::Arc;

use serde_json::{Value, json};

pub use self::recording::Recording;
pub use self::tools::call;
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::io::npy;
use crate::solve::Denoiser;
use crate::{Array, Job, Options, Progress, Reconstruction};

/// Takes the progress, and says whether to go on.
pub type Monitor<'a> = &'a mut dyn FnMut(&Progress) -> ControlFlow<()>;

/// JSON, and `.npy` files.
pub type Answer = (String, Vec<Vec<u8>>);

fn answer<'a>(values: Value, arrays: impl IntoIterator<Item = &'a Array>) -> Answer {
    (values.to_string(), arrays.into_iter().map(npy::bytes).collect())
}

fn decoded(mut file: &[u8]) -> Result<Array> {
    npy::Header::read(&mut file)?.array(file)
}

fn parsed<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| Error::input(format!("an argument has the wrong form: {cause}")))
}

/// A job file if there is one, with dotted keys set to values (in TOML) and to arrays.
pub fn job(file: Option<&std::path::Path>, values: &str, arrays: &[(String, &[u8])]) -> Result<Job> {
    let mut job = file.map_or_else(|| Job::from_toml(""), Job::from_file)?;
    for (key, value) in Job::from_toml(values)?.table {
        job.set_value(&key, value)?;
    }
    for (key, file) in arrays {
        job.set_array(key, decoded(file).map_err(|error| error.about(key))?)?;
    }
    Ok(job)
}

/// Puts a function of `.npy` files in place of the prior. It returns nothing if it failed.
pub fn set_denoiser(job: &mut Job, denoise: impl Fn(&[u8]) -> Option<Vec<u8>> + Send + Sync + 'static) -> Result<()> {
    let failed = || Error::new(ErrorKind::Cancelled, "the denoiser failed");
    job.denoiser = Some(Denoiser(Arc::new(move |array| decoded(&denoise(&npy::bytes(&array)).ok_or_else(failed)?))));
    job.set("prior.denoiser", "true").map(drop)
}

/// As `--device`, `--threads` and `--memory`.
pub fn options(device: &str, threads: Option<usize>, memory: Option<&str>) -> Result<Options> {
    let memory = memory.map(crate::job::units::bytes).transpose().map_err(|error| error.about("memory"))?;
    Ok(Options { device: device.into(), threads, memory })
}

/// One part of a result.
pub fn inspect(result: &Reconstruction, part: &str) -> Result<Answer> {
    let object = &result.object;
    let record = &result.record;
    Ok(match part {
        "object" => answer(Value::Null, [object]),
        "flow" => answer(Value::Null, &result.flow()),
        "preview" => {
            ("null".into(), vec![crate::output::preview::draw(&object.clone().into(), &record.meaning)?.png()])
        }
        "summary" => answer(crate::output::summary(record, object.frames(), object.plane()), []),
        "job" => answer(json!(record.job.to_toml()), []),
        _ => refuse!("a result has no {part}"),
    })
}
