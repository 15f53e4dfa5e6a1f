//! Who may ask: only the page that was opened with the token.

use http::request::Parts;
use http::{StatusCode, header};

use super::reply::{Fault, Result};

/// The most that a request's address and headers may take. A browser sends the cookies of all local servers.
const HEAD_BYTES: usize = 64 << 10;

pub struct Guard {
    port: u16,
    token: String,
    /// Marks the page's own script and style.
    pub nonce: String,
}

fn secret() -> std::result::Result<String, String> {
    let mut bytes = [0u8; 16];
    getrandom::fill(&mut bytes).map_err(|cause| format!("the system gives no random numbers: {cause}"))?;
    Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}

/// In a time that does not tell where they differ.
fn is_same(a: &str, b: &str) -> bool {
    a.len() == b.len() && a.bytes().zip(b.bytes()).fold(0, |differences, (a, b)| differences | (a ^ b)) == 0
}

impl Guard {
    pub fn new(port: u16) -> std::result::Result<Self, String> {
        Ok(Self { port, token: secret()?, nonce: secret()? })
    }

    pub fn address(&self) -> String {
        format!("http://127.0.0.1:{}/?token={}", self.port, self.token)
    }

    /// Another site's name that is made to point at this computer is none of these.
    fn is_own_host(&self, host: &str) -> bool {
        let (name, port) = host.split_once(':').unwrap_or((host, "80"));
        ["127.0.0.1", "localhost"].contains(&name) && port == self.port.to_string()
    }

    pub fn admit(&self, head: &Parts) -> Result<()> {
        let headers = head.headers.iter().map(|(name, value)| name.as_str().len() + value.len());
        if head.uri.to_string().len() + headers.sum::<usize>() > HEAD_BYTES {
            return Err(Fault::new(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "the headers are at most 64 KiB"));
        }
        let host = head.headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
        if !self.is_own_host(host) {
            return Err(Fault::forbidden("the viewer answers only as 127.0.0.1 or localhost, at its own port"));
        }
        if head.headers.get_all(header::ORIGIN).iter().any(|origin| *origin != format!("http://{host}")) {
            return Err(Fault::forbidden("the viewer answers only its own page"));
        }
        let token = head.uri.query().unwrap_or_default().split('&').find_map(|pair| pair.strip_prefix("token="));
        if !token.is_some_and(|token| is_same(token, &self.token)) {
            return Err(Fault::forbidden(
                "the token is missing or old; open the address that `phasecube view` printed",
            ));
        }
        Ok(())
    }
}
