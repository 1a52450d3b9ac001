//! Other stacks: aioquic as a client and as an origin, and ngtcp2's client.

use std::process::Command;

use super::{config, proxy};
use crate::support::{Pki, Python, Ringway, noise};

#[test]
#[ignore = "needs aioquic"]
fn aioquic_reaches_aioquic_across_a_key_update_and_a_change_of_port() {
    let origin = Python::serve("quic_peer.py");
    let rest = format!("\n server q quic4@{} verify none", origin.address);
    let ringway = Ringway::start(&config(&Pki::new(), "nbthread 2", &rest));
    assert_eq!(origin.call(ringway.quic()).trim(), "2000000 bytes down and up");
    assert_eq!(ringway.counter("frontend web", "quic-migrations"), 1);
}

#[test]
#[ignore = "needs ngtcp2's client"]
fn ngtcp2_uploads_and_downloads_with_loss() {
    let ((ringway, origin), body) = (proxy("nbthread 2", ""), noise(6, 2 << 20));
    let (folder, address) = (ringway.folder(), ringway.quic());
    std::fs::write(folder.join("up"), &body).unwrap();
    let mut command = Command::new("timeout");
    command.args([
        "60",
        "gtlsclient",
        "-q",
        "--exit-on-all-streams-close",
        "--data=up",
        "--download=.",
    ]);
    command.args([
        "--tx-loss=0.05",
        "--rx-loss=0.05",
        "--http-method=PUT",
        "--handshake-timeout=30s",
        "127.0.0.1",
    ]);
    command.args([address.port().to_string(), "https://a.test/down".into()]).current_dir(folder);
    let mut client = command.spawn().unwrap();
    let mut server = origin.accept();
    assert!(server.head().starts_with("PUT /down HTTP/1.1\r\n"));
    assert!(server.read(body.len()) == body);
    server.send("HTTP/1.1 200 OK\r\n\r\n").send(&body).half_close();
    assert!(client.wait().unwrap().success());
    assert!(std::fs::read(folder.join("down")).unwrap() == body);
    assert!(ringway.counter("frontend web", "quic-packets-lost") > 0);
}
