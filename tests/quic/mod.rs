//! QUIC and HTTP/3.

mod admission;
mod handshakes;
mod life;
mod limits;
mod messages;
mod peers;
mod servers;

use crate::support::{Origin, Pki, Ringway};

const BIND: &str = "\n bind quic4@127.0.0.1:0 ssl crt a.pem";
const ADMIN: &str = "\n stats socket FOLDER/admin level admin expose-fd listeners\n";

/// The configuration of a QUIC bind. `global` goes into that section, and `rest` follows the bind's options.
fn config(pki: &Pki, global: &str, rest: &str) -> String {
    pki.config(&format!("{ADMIN} {global} LISTEN {BIND} {rest}"))
}

/// Ringway in front of one origin.
fn proxy(global: &str, rest: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let rest = format!("{rest}\n server a {}", origin.address());
    (Ringway::start(&config(&Pki::new(), global, &rest)), origin)
}

/// The rule that answers every request with this log format.
fn says(format: &str) -> String {
    format!("\n http-request return content-type text/plain lf-string '{format}'")
}
