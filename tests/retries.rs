//! `retry-on`: sending a request again after it has reached a server.

use crate::hashing::{farm, get, start};
use crate::support::{CORES, OK, Origin, Peer};

const POST: &str = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 4\r\n\r\nbody";
const BUSY: &str = "HTTP/1.1 503 X\r\ncontent-length: 4\r\n\r\nbusy";

#[test]
fn each_condition_repeats_its_own_failure_and_no_other() {
    type Fault = fn(&mut Peer);
    let faults: [(&str, Fault, u16); 5] = [
        ("empty-response", |server| _ = server.half_close(), 502),
        ("junk-response", |server| _ = server.send("nonsense\r\n\r\n"), 502),
        ("junk-response", |server| _ = server.send("HTTP/1.1 200").half_close(), 502),
        ("response-timeout", |_| (), 504),
        ("503", |server| _ = server.send(BUSY), 503),
    ];
    for (condition, fault, status) in faults {
        for on in [condition, "all-retryable-errors", "conn-failure 404"] {
            let (origin, timeout) = (Origin::new(), if status == 504 { "500ms" } else { "30s" });
            let ringway = start(
                1,
                &format!(
                    " retry-on {on}\n timeout server {timeout}\n server a {}",
                    origin.address()
                ),
            );
            let mut client = ringway.connect();
            client.send(POST);
            let mut first = origin.accept();
            fault(first.expect(POST));
            if on.ends_with("404") {
                assert_eq!(client.response().0, status, "{condition}");
            } else {
                origin.accept().expect(POST).send(OK);
                client.expect(OK);
            }
        }
    }
}

#[test]
fn the_last_answer_goes_through_once_the_retries_are_spent_or_forbidden() {
    let lines =
        " retry-on 503\n retries 2\n http-request disable-l7-retry if { hdr(once) -m found }";
    let (ringway, origins) = farm(1, lines, &[""]);
    origins[0].set_health(503);
    for fields in ["", "once: 1\r\n"] {
        assert_eq!(ringway.connect().send(get("/health", fields)).response(), (503, "a".into()));
        assert_eq!(ringway.counter("server web/a", "retries"), 2);
    }
}

#[test]
fn a_body_too_large_to_keep_is_sent_once() {
    let origin = Origin::new();
    let ringway = start(1, &format!(" retry-on 503\n server a {}", origin.address()));
    let (mut client, body) = (ringway.connect(), "x".repeat(20_000));
    client.send(format!("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 20000\r\n\r\n{body}"));
    let mut server = origin.accept();
    server.head();
    server.expect(&body).send(BUSY);
    client.expect(BUSY);
}

#[test]
fn with_redispatch_a_failing_server_costs_no_request() {
    for cores in CORES {
        let (ringway, origins) =
            farm(cores, " balance roundrobin\n retry-on 503\n option redispatch", &[""; 2]);
        origins[0].set_health(503);
        assert!((0..10).all(|_| ringway.connect().send(get("/health", "")).response() == (200, "b".into())));
    }
}
