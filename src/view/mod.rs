//! The viewer: one page, and the answers to its requests. It uses only what is public, and the platform.
//!
//! The page has two homes. `server.rs` answers it for `phasecube view`, and `worker/` within the browser itself.
//!
//! Every request and every answer names the document that it is about. The page keeps each document's text, and sends
//! it along. The viewer keeps only the run that is going on, and the files that were last read.

mod cells;
mod document;
mod follow;
#[cfg(feature = "viewer")]
mod guard;
mod jobs;
mod looking;
#[cfg(feature = "viewer")]
mod page;
mod reach;
mod reply;
mod results;
mod running;
#[cfg(feature = "viewer")]
mod server;
#[cfg(target_family = "wasm")]
mod worker;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use http::StatusCode;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use self::reach::Reach;
use self::reply::{Fault, Reply, Result};
#[cfg(feature = "viewer")]
pub use self::server::Server;
use crate::Options;

/// What every request has.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Tag {
    document: String,
}

struct Viewer {
    reach: Reach,
    /// What the command line named.
    first: Option<PathBuf>,
    options: Options,
    opened: Mutex<looking::Opened>,
    follower: Mutex<follow::Follower>,
    runs: Arc<Mutex<running::Status>>,
    /// Is told of each step of a run.
    tell: fn(&running::Status),
}

/// A request that has panicked leaves nothing half done that a later one could not replace.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn parsed<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body).map_err(|cause| Fault::new(StatusCode::BAD_REQUEST, format!("bad request: {cause}")))
}

impl Viewer {
    fn new(reach: Reach, first: Option<PathBuf>, options: Options, tell: fn(&running::Status)) -> Self {
        Self { reach, first, options, opened: Mutex::default(), follower: Mutex::default(), runs: Arc::default(), tell }
    }

    fn call(&self, name: &str, body: &[u8]) -> Result<Reply> {
        let Tag { document } = parsed::<Option<Tag>>(body)?.unwrap_or_default();
        let document = &self.document(&document)?;
        let reply = match name {
            "/start" => self.start(),
            "/list" => self.list(parsed(body)?),
            "/open" => self.open(parsed(body)?),
            "/edit" => jobs::edit(parsed(body)?),
            "/check" => self.check(document, parsed(body)?),
            "/place" => self.place_to_save(document),
            "/save" => self.save(document, parsed(body)?),
            "/picture" => self.picture(document, parsed(body)?),
            "/focus" => self.focus(document, parsed(body)?),
            "/run" => self.run(document, parsed(body)?),
            "/stop" => self.stop(document),
            "/status" => self.status(),
            "/live" => self.live(parsed(body)?),
            "/results" => self.results(document, parsed(body)?),
            "/result" => self.result(parsed(body)?),
            "/slice" => self.slice(parsed(body)?),
            "/measure" => self.measure(parsed(body)?),
            "/find-cells" => self.find_cells(parsed(body)?),
            "/outlines" => self.outlines(parsed(body)?),
            "/track" => self.track(parsed(body)?),
            _ => Err(Fault::new(StatusCode::NOT_FOUND, "there is no such address")),
        };
        Ok(reply?.about(&document.name))
    }
}
