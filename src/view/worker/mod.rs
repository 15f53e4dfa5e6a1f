//! The page's home within the browser: a worker that answers one request at a time. `assets/web/worker.js` calls it.
//!
//! A run takes up a whole worker, which cannot be asked how far it is. So it tells the page as it goes.

mod files;

use std::cell::{Cell, OnceCell};
use std::path::Path;
use std::time::Duration;

use serde_json::json;
use wasm_bindgen::prelude::*;

use super::reach::Reach;
use super::reply::{Aspect, Encoded, Reply, Result};
use super::running::Status;
use super::{Viewer, parsed};
use crate::Options;
use crate::platform::{Instant, threads};

/// Where the page puts the files that it is given.
const FOLDER: &str = "/dropped";

const TELL_EVERY: Duration = Duration::from_millis(100);

#[wasm_bindgen]
extern "C" {
    /// A part of the request that is to be answered: its `name`, its `body`, or the `device` for this worker.
    #[wasm_bindgen(js_namespace = page)]
    fn asked(part: &str) -> String;
    /// Hands over the `reply`, a run's `status`, or the `amplitude` or `phase` of its last picture.
    #[wasm_bindgen(js_namespace = page)]
    fn give(what: &str, status: u16, kind: &str, body: &[u8]);
    #[wasm_bindgen(js_namespace = page)]
    fn panicked(message: &str);
}

thread_local! {
    static VIEWER: OnceCell<Viewer> = const { OnceCell::new() };
    /// When the page was last told of the run, and how many pictures it has had.
    static TOLD: Cell<Option<(Instant, usize)>> = const { Cell::new(None) };
}

fn hand_over(what: &str, outcome: Result<Reply>) {
    let Encoded { status, kind, body } = outcome.map_or_else(Encoded::from, Encoded::from);
    give(what, status.as_u16(), kind, &body);
}

fn tell(status: &Status) {
    let (is_due, pictures) = TOLD.get().map_or((true, 0), |(then, pictures)| (then.elapsed() >= TELL_EVERY, pictures));
    if status.pictures > pictures {
        hand_over("amplitude", status.drawing(Aspect::Amplitude)());
        hand_over("phase", status.drawing(Aspect::Phase)());
    } else if !is_due {
        return;
    }
    hand_over("status", Ok(Reply::Json(json!(status))));
    TOLD.set(Some((Instant::now(), status.pictures)));
}

fn viewer() -> Viewer {
    std::panic::set_hook(Box::new(|panic| panicked(&panic.to_string())));
    threads::pool(None).expect("it needs no new thread");
    let options = Options { device: asked("device").as_str().into(), ..Options::default() };
    Viewer::new(Reach::round(Path::new(FOLDER)).expect("the page has made the folder"), None, options, tell)
}

/// It has no arguments and no result, so that the worker can call it directly, and it can be suspended.
#[wasm_bindgen]
pub fn answer() {
    let (name, body) = (asked("name"), asked("body").into_bytes());
    let call = |viewer: &Viewer| match &name[..] {
        "/example" => viewer.example(parsed(&body)?),
        "/pack" => viewer.pack(parsed(&body)?),
        _ => viewer.call(&name, &body),
    };
    hand_over("reply", VIEWER.with(|own| call(own.get_or_init(viewer))));
}
