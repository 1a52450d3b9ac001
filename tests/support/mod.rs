//! What the tests stand on: the process under test, and hand-driven clients and origins.

pub mod dns;
pub mod h2;
#[cfg(feature = "http3")]
pub mod h3;
mod origin;
mod peer;
mod pki;
mod process;
mod python;
mod secure;

use std::time::{Duration, Instant};

pub use origin::{Origin, Responder, refusing_address};
pub use peer::Peer;
pub use pki::{Holder, Pki, as_authority, as_expired};
pub use process::{Ringway, own_memory_kib};
pub use python::Python;
pub use secure::{Secure, TLS12, TLS13, fetch};

/// How long any one event may take before its test fails.
pub const DEADLINE: Duration = Duration::from_secs(30);

/// The numbers of data cores for a test of something that they must agree on.
pub const CORES: [usize; 3] = [1, 2, 8];

pub const GET: &str = "GET / HTTP/1.1\r\nhost: a\r\n\r\n";
pub const OK: &str = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";

/// The start of a haproxy.cfg for [`Ringway::ask`], in HTTP mode. `global` may be opened again.
pub const ADMIN: &str = "global\n nbthread 2\n stats socket FOLDER/admin level admin expose-fd listeners\n\
    defaults base\n mode http\n timeout connect 30s\n timeout client 30s\n timeout server 30s\n";

/// A configuration with one `listen` section named `web`, on any free port.
pub fn listen(mode: &str, threads: usize, settings: &str) -> String {
    format!(
        "[global]\nnbthread = {threads}\n[listen.web]\nmode = '{mode}'\nbind = '127.0.0.1:0'\n{settings}\n"
    )
}

/// Ringway on one core in HTTP mode, in front of one origin.
pub fn http_proxy(settings: &str) -> (Ringway, Origin) {
    proxy("http", settings)
}

pub fn proxy(mode: &str, settings: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let settings = format!("server.a = '{}'\n{settings}", origin.address());
    (Ringway::start(&listen(mode, 1, &settings)), origin)
}

/// Ringway on one core, on a haproxy.cfg that goes on from inside `listen web`. In `text`, `ORIGIN`
/// stands for the origin's address.
pub fn ruled(mode: &str, text: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let start = "global\n nbthread 1\n expose-experimental-directives\ndefaults\n timeout connect 30s\n timeout client 30s\n timeout server 30s";
    let config =
        format!("{start}\n mode {mode}\nlisten web\n bind 127.0.0.1:0\n server a ORIGIN\n{text}\n");
    (Ringway::start(&config.replace("ORIGIN", &origin.address().to_string())), origin)
}

/// A client and the origin's side of its connection, after one complete exchange.
pub fn warm_pair(ringway: &Ringway, origin: &Origin) -> (Peer, Peer) {
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    server.expect(GET).send(OK);
    client.expect(OK);
    (client, server)
}

/// Asks `condition` again and again until it holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < DEADLINE, "timed out waiting until {what}");
        std::thread::yield_now();
    }
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
