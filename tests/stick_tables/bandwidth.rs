//! Bandwidth limits. A busy machine only makes a transfer slower, so these check that it is slow enough.

use std::thread;
use std::time::{Duration, Instant};

use super::config;
use crate::support::{GET, OK, Origin, Peer, Ringway, noise};

const LEN: usize = 300_000;

fn head() -> String {
    format!("HTTP/1.1 200 OK\r\ncontent-length: {LEN}\r\n\r\n")
}

/// The time from the first byte that is sent until each receiver has `start` and the body.
fn transfer(start: &str, pairs: Vec<(Peer, Peer)>) -> Duration {
    let (began, body) = (Instant::now(), &noise(1, LEN));
    thread::scope(|scope| {
        for (mut from, mut to) in pairs {
            scope.spawn(move || _ = from.send(start).send(body).rest());
            scope.spawn(move || {
                assert!(to.expect(start).read(LEN) == *body);
                to.reset();
            });
        }
    });
    began.elapsed()
}

#[test]
fn downloads_that_share_a_key_share_its_limit_on_any_core() {
    let origin = Origin::new();
    let lines = format!(
        "stick-table type ip size 10 store bytes_out_rate(200ms)\n filter bwlim-out all limit 300k key src\n \
         option splice-auto\n http-reuse never\n http-response set-bandwidth-limit all\n server a {}",
        origin.address()
    );
    let ringway = Ringway::start(&config(8, &lines));
    let pair = |_| {
        let mut client = ringway.connect();
        client.send(GET);
        let mut server = origin.accept();
        server.expect(GET);
        (server, client)
    };
    let time = transfer(&head(), (0..5).map(pair).collect());
    assert!(time > Duration::from_millis(800), "{time:?}");
}

#[test]
fn an_upload_has_the_limit_of_its_rule() {
    let origin = Origin::new();
    let lines = format!(
        "filter bwlim-in own default-limit 1 default-period 1h min-size 1000\n \
         http-request set-bandwidth-limit own limit req.hdr(n) period 100ms\n server a {}",
        origin.address()
    );
    let ringway = Ringway::start(&config(1, &lines));
    let (mut client, body, began) = (ringway.connect(), noise(2, LEN), Instant::now());
    let head = format!("PUT / HTTP/1.1\r\nhost: a\r\nn: 50000\r\ncontent-length: {LEN}\r\n\r\n");
    let mut writer = client.writer();
    thread::scope(|scope| {
        scope.spawn(|| _ = writer.send(&head).send(&body));
        let mut server = origin.accept();
        assert!(server.expect(&head).read(LEN) == body);
        server.send(OK);
        client.expect(OK);
    });
    assert!(began.elapsed() > Duration::from_millis(500));
}

#[test]
fn a_tcp_stream_is_limited_in_the_direction_of_its_filter() {
    let origin = Origin::new();
    let lines = format!(
        "mode tcp\n filter bwlim-out own default-limit 500k default-period 1s\n \
         tcp-request content set-bandwidth-limit own\n server a {}",
        origin.address()
    );
    let ringway = Ringway::start(&config(1, &lines));
    let client = ringway.connect();
    assert!(transfer("", vec![(origin.accept(), client)]) > Duration::from_millis(500));
}
