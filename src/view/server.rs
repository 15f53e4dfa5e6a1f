//! The page's home under `phasecube view`: a server that only this computer can reach.

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::response::Response;
use axum::serve::ListenerExt;
use http::{Method, StatusCode, header};

use super::document::Named;
use super::guard::Guard;
use super::reach::Reach;
use super::reply::{Encoded, Fault, Result};
use super::{Viewer, page};
use crate::Options;

/// The most that a request may send.
const BODY_BYTES: usize = 1 << 20;

const HOME: &str = include_str!("../../assets/view/server.js");

struct Site {
    guard: Guard,
    viewer: Viewer,
}

impl Site {
    fn page(&self) -> Encoded {
        let nonce = &self.guard.nonce;
        let style = format!("<style nonce=\"{nonce}\">{}</style>", page::STYLE);
        let script = format!("<script nonce=\"{nonce}\">{}{HOME}</script>", page::SCRIPT);
        Encoded { status: StatusCode::OK, kind: "text/html; charset=utf-8", body: page::html(&style, &script).into() }
    }

    async fn answer(self: Arc<Self>, request: Request) -> Result<Encoded> {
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
        let reply = tokio::task::spawn_blocking(move || self.viewer.call(head.uri.path(), &body));
        Ok(reply.await.map_err(failed)??.into())
    }
}

async fn respond(State(site): State<Arc<Site>>, request: Request) -> Response {
    let Encoded { status, kind, body } = site.clone().answer(request).await.unwrap_or_else(Encoded::from);
    let mut policy = "default-src 'none'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'".to_string();
    if kind.starts_with("text/html") {
        let nonce = &site.guard.nonce;
        policy +=
            &format!("; connect-src 'self'; img-src data:; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'");
    }
    Response::builder()
        .status(status)
        .header(header::CONTENT_TYPE, kind)
        .header(header::CONTENT_SECURITY_POLICY, policy)
        .header(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
        .header(header::REFERRER_POLICY, "same-origin")
        .header(header::CACHE_CONTROL, "no-store")
        .body(body.into())
        .expect("the headers are valid")
}

pub struct Server {
    listener: TcpListener,
    site: Site,
}

impl Server {
    /// Listens on 127.0.0.1, at any free port unless one is given.
    pub fn new(path: Option<&Path>, port: Option<u16>, options: Options) -> std::result::Result<Self, String> {
        let first = path.map(std::path::absolute).transpose().map_err(|cause| cause.to_string())?;
        let here = std::env::current_dir().map_err(|cause| format!("the working directory is gone: {cause}"))?;
        let reach = Reach::round(first.as_ref().unwrap_or(&here))?;
        let port = port.unwrap_or(0);
        let taken = |cause| format!("--port {port}: cannot listen there ({cause}); choose another, or leave it out");
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(taken)?;
        let guard = Guard::new(listener.local_addr().map_err(taken)?.port())?;
        let viewer = Viewer::new(reach, first, options, |_| ());
        // What cannot be read at all is refused here, and not only in the page.
        if let Some(first) = &viewer.first {
            viewer.open(Named { path: viewer.name_to_open(first) }).map_err(|fault| fault.message)?;
        }
        Ok(Self { listener, site: Site { guard, viewer } })
    }

    /// With the token.
    pub fn address(&self) -> String {
        self.site.guard.address()
    }

    /// Until the process ends.
    pub fn serve(self) -> io::Result<()> {
        let Self { listener, site } = self;
        listener.set_nonblocking(true)?;
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let listener = tokio::net::TcpListener::from_std(listener)?.tap_io(|stream| drop(stream.set_nodelay(true)));
            axum::serve(listener, axum::Router::new().fallback(respond).with_state(Arc::new(site))).await
        })
    }
}
