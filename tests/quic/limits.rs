//! What one client can make a QUIC bind hold or send.

use super::{config, says};
use crate::support::h3::{H3, connected, frame};
use crate::support::{Pki, Ringway, eventually};

const MAX_GROWTH_KIB: u64 = 12 << 10;

fn start(rules: &str) -> Ringway {
    Ringway::start(&config(&Pki::new(), "", &format!("{rules}{}", says("ok"))))
}

#[test]
fn a_client_is_granted_only_so_many_streams() {
    let ringway = start("\n option http-buffer-request");
    let mut client = H3::connect(&ringway);
    (0..100).for_each(|n| _ = client.request(4 * n, "POST /", "", false));
    ringway.await_counter("frontend web", "h3-streams", 100);
    assert_eq!(client.quic.stream_send(400, b"a", false), Err(quiche::Error::StreamLimit));
    assert_eq!(client.quic.stream_send(2 + 4 * 8, b"a", false), Err(quiche::Error::StreamLimit));
    assert_eq!(H3::connect(&ringway).fetch(0), "ok");
}

#[test]
fn rapid_resets_and_empty_frames_leave_nothing_behind() {
    let ringway = start("\n http-request pause 1h if METH_POST");
    let (mut client, mut other) = (H3::connect(&ringway), H3::connect(&ringway));
    let before = ringway.peak_memory_kib();
    for stream in (0..2000).map(|n| 4 * n) {
        client.request(stream, "POST /", "", false);
        for half in [quiche::Shutdown::Read, quiche::Shutdown::Write] {
            let _ = client.quic.stream_shutdown(stream, half, 0x10c);
        }
    }
    client.flush();
    let empty = frame(0x21, b"").repeat(50_000);
    assert_eq!(other.send(2, &empty, false).send(0, &empty, false).fetch(0), "ok");
    client.until("no stream is left", |_| ringway.ask("show sess").is_empty());
    let growth = ringway.peak_memory_kib() - before;
    assert!(growth < MAX_GROWTH_KIB, "{growth} KiB");
}

#[test]
fn a_large_control_frame_ends_the_connection() {
    let ringway = start("");
    assert_eq!(H3::connect(&ringway).frame(2, 7, &[0; 1025], false).closing_code(), 0x107);
    assert_eq!(H3::connect(&ringway).fetch(0), "ok");
}

#[test]
fn answers_without_a_connection_have_a_bounded_rate() {
    let ringway = start("");
    let (socket, start) = (connected(ringway.quic()), std::time::Instant::now());
    let unknown_version = [&[0xc0, 9, 9, 9, 9, 8][..], &[1; 8], &[0; 1200]].concat();
    socket.set_nonblocking(true).unwrap();
    let (mut client, mut streams, mut answers) = (H3::connect(&ringway), (0..).step_by(4), 0);
    eventually("some go unanswered", || {
        (0..1100).for_each(|_| _ = socket.send(&unknown_version).unwrap());
        assert_eq!(client.fetch(streams.next().unwrap()), "ok");
        answers += std::iter::from_fn(|| socket.recv(&mut [0; 1500]).ok()).count() as u64;
        ringway.counter("frontend web", "datagrams-dropped") > 0
    });
    assert!(answers <= 1000 * (start.elapsed().as_secs() + 2), "{answers}");
}

#[test]
fn a_window_full_of_tiny_pieces_ends_the_connection_and_one_that_is_read_does_not() {
    let rules = format!(
        "\n http-request pause 1h if {{ path /unread }}\n http-request wait-for-body time 1h{}",
        says("ok")
    );
    let ringway = Ringway::start(&config(&Pki::new(), "tune.quic.fe.stream.rxbuf 16k", &rules));
    for path in ["/read", "/unread"] {
        let mut client = H3::connect(&ringway);
        client.request(0, &format!("POST {path}"), "", false);
        // All but the first bytes are the payload of one frame.
        for byte in frame(0, &[b'a'; 8000]) {
            client.until("a byte is taken", |own| {
                own.quic.peer_error().is_some() || own.quic.stream_send(0, &[byte], false).is_ok()
            });
            let sent = client.sent.len();
            client.until("it has left", |own| {
                own.quic.peer_error().is_some() || own.sent.len() > sent
            });
        }
        match path {
            "/read" => assert_eq!(client.send(0, b"", true).response(0).1, "ok"),
            _ => assert_eq!(client.closing_code(), 0x107),
        }
    }
}

#[test]
fn a_client_gets_back_the_place_of_each_stream_that_it_has_stopped() {
    let ringway = start("");
    let mut client = H3::connect(&ringway);
    for first in (0..200).step_by(20) {
        let streams = (first..first + 20).map(|number| number * 4);
        client.until("it has places", |own| own.quic.peer_streams_left_bidi() >= 20);
        streams.clone().for_each(|stream| _ = client.request(stream, "POST /", "", false).flush());
        // Each has been answered and forgotten, and the client has yet to acknowledge that.
        ringway.await_counter("frontend web", "2xx", first + 20);
        for stream in streams {
            client.quic.stream_shutdown(stream, quiche::Shutdown::Read, 0x10c).unwrap();
        }
        client.flush();
    }
    client.until("it has a place", |own| own.quic.peer_streams_left_bidi() > 0);
    assert_eq!(client.get(800, "/").response(800).1, "ok");
}
