//! ACME, against Pebble and against an authority that the test plays.

mod challenges;
mod keeping;
mod pebble;
mod played;

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::support::{Peer, Ringway};

/// A certificate in `site.pem`, by the section `ca`.
const SITE: &str = "ssl-f-use crt site.pem acme ca domains a.test,b.test";
const EXPORTER: &str =
    "\nfrontend metrics\n bind FOLDER/metrics\n http-request use-service prometheus-exporter\n";

/// Waits for the end of the next order, which must succeed.
#[track_caller]
fn await_issue(ringway: &Ringway) {
    let line =
        ringway.await_line(|line| line.contains(": issued, ") || line.contains("next attempt"));
    assert!(line.contains(": issued, "), "{}", ringway.log());
}

/// The columns of the first certificate in `acme status`.
fn status(ringway: &Ringway) -> Vec<String> {
    ringway.ask("acme status").lines().nth(1).unwrap().split('\t').map(str::to_owned).collect()
}

fn renew(ringway: &Ringway) {
    assert_eq!(ringway.ask(&format!("acme renew {}", status(ringway)[0])), "");
}

/// Checks that no order is running, or due for a day.
#[track_caller]
fn assert_at_rest(ringway: &Ringway) {
    let status = status(ringway);
    assert!(status[2] == "Scheduled" && !status[6].starts_with("0d"), "{status:?}");
}

/// From the frontend of [`EXPORTER`].
fn metric(ringway: &Ringway, name: &str) -> u64 {
    let mut peer =
        Peer::connect(socket2::SockAddr::unix(ringway.folder().join("metrics")).unwrap());
    peer.send(crate::support::GET).head();
    let text = String::from_utf8(peer.chunked_body().0).unwrap();
    text.lines()
        .find(|line| line.starts_with(name))
        .unwrap()
        .rsplit(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

fn mode(path: impl AsRef<Path>) -> u32 {
    std::fs::metadata(path).unwrap().permissions().mode() & 0o777
}
