//! `phasecube view`: one page for the browser, and the answers to its requests. It uses only what is public.
//!
//! Every request and every answer names the document that it is about. The page keeps each document's text, and sends
//! it along. The server keeps only the run that is going on, and the files that were last read.

mod cells;
mod document;
mod follow;
mod guard;
mod jobs;
mod looking;
mod reach;
mod reply;
mod results;
mod running;

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::response::Response;
use axum::serve::ListenerExt;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use self::guard::Guard;
use self::reach::Reach;
use self::reply::{Fault, Reply, Result};
use crate::Options;

/// The most that a request may send.
const BODY_BYTES: usize = 1 << 20;

const PAGE: &str = include_str!("../../assets/view/page.html");
const STYLE: &str = include_str!("../../assets/view/style.css");
const SCRIPT: &str = concat!(
    include_str!("../../assets/view/base.js"),
    include_str!("../../assets/view/document.js"),
    include_str!("../../assets/view/plots.js"),
    include_str!("../../assets/view/stage.js"),
    include_str!("../../assets/view/job.js"),
    include_str!("../../assets/view/pictures.js"),
    include_str!("../../assets/view/focus.js"),
    include_str!("../../assets/view/measure.js"),
    include_str!("../../assets/view/cells.js"),
    include_str!("../../assets/view/run.js"),
    include_str!("../../assets/view/files.js"),
);

/// What every request has.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Tag {
    document: String,
}

struct Viewer {
    guard: Guard,
    reach: Reach,
    /// What the command line named.
    first: Option<PathBuf>,
    options: Options,
    opened: Mutex<looking::Opened>,
    follower: Mutex<follow::Follower>,
    runs: Arc<Mutex<running::Status>>,
}

/// A request that has panicked leaves nothing half done that a later one could not replace.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn parsed<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body).map_err(|cause| Fault::new(StatusCode::BAD_REQUEST, format!("bad request: {cause}")))
}

impl Viewer {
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

    fn page(&self) -> Reply {
        let html = PAGE.replace("/* style */", STYLE).replace("/* script */", SCRIPT);
        Reply::Page { html: html.replace("$NONCE", &self.guard.nonce), nonce: self.guard.nonce.clone() }
    }

    async fn answer(self: Arc<Self>, request: Request) -> Result<Reply> {
        let (head, body) = request.into_parts();
        self.guard.admit(&head)?;
        match (head.method, head.uri.path()) {
            (Method::GET, "/") => return Ok(self.page()),
            (Method::POST, _) => {}
            _ => return Err(Fault::new(StatusCode::NOT_FOUND, "there is no such page")),
        }
        let too_large =
            |_| Fault::new(StatusCode::PAYLOAD_TOO_LARGE, "a request is at most 1 MiB; put long lists into files");
        let body = axum::body::to_bytes(body, BODY_BYTES).await.map_err(too_large)?;
        let failed = |cause| Fault::new(StatusCode::INTERNAL_SERVER_ERROR, format!("phasecube has a fault: {cause}"));
        tokio::task::spawn_blocking(move || self.call(head.uri.path(), &body)).await.map_err(failed)?
    }
}

async fn respond(State(viewer): State<Arc<Viewer>>, request: Request) -> Response {
    reply::response(viewer.answer(request).await)
}

pub struct Server {
    listener: TcpListener,
    viewer: Viewer,
}

impl Server {
    /// Listens on 127.0.0.1, at any free port unless one is given.
    pub fn new(path: Option<&Path>, port: Option<u16>, options: Options) -> std::result::Result<Self, String> {
        let first = path.map(std::path::absolute).transpose().map_err(|cause| cause.to_string())?;
        let reach = Reach::round(first.as_deref())?;
        let port = port.unwrap_or(0);
        let taken = |cause| format!("--port {port}: cannot listen there ({cause}); choose another, or leave it out");
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(taken)?;
        let guard = Guard::new(listener.local_addr().map_err(taken)?.port())?;
        let viewer = Viewer {
            guard,
            reach,
            first,
            options,
            opened: Mutex::default(),
            follower: Mutex::default(),
            runs: Arc::default(),
        };
        // What cannot be read at all is refused here, and not only in the page.
        if let Some(first) = &viewer.first {
            viewer.open(document::Named { path: viewer.name_to_open(first) }).map_err(|fault| fault.message)?;
        }
        Ok(Self { listener, viewer })
    }

    /// With the token.
    pub fn address(&self) -> String {
        self.viewer.guard.address()
    }

    /// Until the process ends.
    pub fn serve(self) -> io::Result<()> {
        let Self { listener, viewer } = self;
        listener.set_nonblocking(true)?;
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let listener = tokio::net::TcpListener::from_std(listener)?.tap_io(|stream| drop(stream.set_nodelay(true)));
            axum::serve(listener, axum::Router::new().fallback(respond).with_state(Arc::new(viewer))).await
        })
    }
}
