//! What is stored, for how long, and how it is served.

use super::{CACHING, FRESH, Rig, Seen, get, ok, prose, response};
use crate::support::eventually;
use crate::support::h2::H2;

/// It is a second past its time when it arrives.
fn stale(directives: &str) -> String {
    format!("cache-control: max-age=10{directives}\r\nage: 11\r\netag: \"1\"\r\n")
}

#[test]
fn a_hit_has_its_age_and_passes_the_rules_of_the_response() {
    let rule = "http-response set-header x-from %[res.cache_hit]%[res.cache_name]";
    let mut rig = Rig::new(&format!("{CACHING}\n {rule}"), "");
    let first = rig.miss(&get("/", ""), &ok(&format!("{FRESH}age: 100\r\n"), "body"));
    assert_eq!(first.field("cache-status"), "c; fwd=miss; fwd-status=200; stored");
    let second = rig.hit(&get("/", ""));
    assert_eq!([first.field("x-from"), second.field("x-from")], ["0", "1c"]);
    assert!((100..130).contains(&second.field("age").parse().unwrap()));
    assert!(second.text() == "body" && second.field("date").ends_with("GMT"));
    let head = rig.client.send(get("/", "").replace("GET", "HEAD")).head();
    assert!(head.contains("content-length: 4\r\n"), "{head}");
    assert_eq!(rig.hit(&get("/", "")).text(), "body");
    assert_eq!(rig.ringway.counter("frontend web", "cache-hits"), 3);
}

#[test]
fn http2_clients_are_served_from_the_cache() {
    let rig = Rig::caching("");
    let mut client = H2::connect(&rig.ringway);
    client.get(1, "/");
    let mut server = rig.origin.accept();
    server.head();
    server.send(ok(FRESH, "body"));
    client.expect_start("1 :status: 200").expect("1 DATA body END");
    client.get(3, "/").expect_start("3 :status: 200").expect("3 DATA body END");
    client.request(5, "HEAD /", "", true).expect_start("5 :status: 200");
    client.get(7, "/").expect_start("7 :status: 200").expect("7 DATA body END");
}

#[test]
fn responses_that_are_stale_unlisted_or_too_large_are_not_served_again() {
    let mut rig = Rig::caching("max-object-size 1000");
    for fields in [
        "",
        "cache-control: max-age=0\r\n",
        "expires: 0\r\n",
        &stale(""),
        "cache-control: max-age=9, s-maxage=0\r\n",
    ] {
        rig.expect_unshared(&get("/", ""), fields, &get("/", ""));
    }
    let chunks = format!(
        "HTTP/1.1 200 OK\r\nconnection: close\r\n{FRESH}transfer-encoding: chunked\r\n\r\n3e8\r\n{}\r\n0\r\n\r\n",
        prose(1000)
    );
    for answer in [response(404, FRESH, ""), ok(FRESH, &prose(1000)), chunks] {
        rig.miss(&get("/", ""), &answer);
    }
    assert_eq!(rig.miss(&get("/", ""), &ok("", "last")).text(), "last");
    let mut rig = Rig::caching("statuses 200 404");
    rig.miss(&get("/", ""), &response(404, FRESH, ""));
    assert_eq!(rig.hit(&get("/", "")).status(), 404);
}

#[test]
fn a_response_that_is_or_may_be_cut_short_is_not_stored() {
    let mut rig = Rig::caching("");
    for framing in ["content-length: 9\r\n\r\n", "transfer-encoding: chunked\r\n\r\n4\r\n", "\r\n"]
    {
        let mut client = rig.ringway.connect();
        client.send(get("/", "connection: close\r\n"));
        let mut server = rig.origin.accept();
        server.head();
        server.send(format!("HTTP/1.1 200 OK\r\n{FRESH}{framing}part")).half_close();
        client.rest();
        assert_eq!(rig.miss(&get("/", ""), &ok("", "whole")).text(), "whole");
    }
}

#[test]
fn conditions_and_ranges_are_answered_from_the_cache() {
    let (mut rig, body) = (Rig::caching(""), prose(300_000));
    let changed = "Thu, 01 Oct 2020 00:00:00 GMT";
    rig.miss(
        &get("/", ""),
        &ok(&format!("{FRESH}etag: \"1\"\r\nlast-modified: {changed}\r\n"), &body),
    );
    for (fields, status, part) in [
        ("if-none-match: \"0\", W/\"1\"".into(), 304, 0..0),
        (format!("if-modified-since: {changed}"), 304, 0..0),
        (format!("if-none-match: \"0\"\r\nif-modified-since: {changed}"), 200, 0..300_000),
        ("range: bytes=5-9".into(), 206, 5..10),
        ("range: bytes=100000-\r\nif-range: \"1\"".into(), 206, 100_000..300_000),
        ("range: bytes=-7".into(), 206, 299_993..300_000),
        ("range: bytes=9-99999999999999999999999".into(), 206, 9..300_000),
        ("range: bytes=300000-".into(), 416, 0..0),
        ("range: bytes=5-9\r\nif-range: \"0\"".into(), 200, 0..300_000),
        ("range: bytes=0-1,5-9".into(), 200, 0..300_000),
        ("range: bytes=9-5".into(), 200, 0..300_000),
    ] {
        let seen = rig.hit(&get("/", &format!("{fields}\r\n")));
        assert!(
            seen.status() == status && seen.text() == &body[part.clone()],
            "{fields}: {}",
            seen.head
        );
        if status == 206 {
            assert_eq!(
                seen.field("content-range"),
                format!("bytes {}-{}/300000", part.start, part.end - 1)
            );
        }
    }
}

#[test]
fn a_stale_response_is_renewed_by_a_304_and_replaced_by_a_200() {
    let mut rig = Rig::new(&format!("http-response add-header x-added 1\n {CACHING}"), "");
    rig.miss(&get("/", ""), &ok(&stale(""), "old"));
    let unchanged = format!("HTTP/1.1 304 X\r\nconnection: close\r\n{FRESH}x-news: 2\r\n\r\n");
    let (asked, seen) = rig.exchange(&get("/", "if-none-match: \"0\"\r\n"), &unchanged);
    assert_eq!(asked.field("if-none-match"), "\"1\"");
    assert_eq!((seen.status(), seen.text()), (200, "old"));
    assert_eq!(seen.field("cache-status"), "c; fwd=stale; fwd-status=304");
    let seen = rig.hit(&get("/", ""));
    assert_eq!([seen.field("x-news"), seen.field("x-added")], ["2", "1|1"]);
    rig.miss(&get("/", "cache-control: no-cache\r\n"), &ok(FRESH, "new"));
    assert_eq!(rig.hit(&get("/", "")).text(), "new");
}

#[test]
fn a_304_leaves_its_connection_for_the_next_request() {
    let mut rig = Rig::caching("");
    rig.miss(&get("/", ""), &ok(&stale(""), "old"));
    rig.client.send(get("/", ""));
    let mut server = rig.origin.accept();
    for _ in 0..2 {
        server.head();
        server.send("HTTP/1.1 304 X\r\nage: 11\r\n\r\n");
        assert_eq!(Seen::read(&mut rig.client).text(), "old");
        rig.client.send(get("/", ""));
    }
}

#[test]
fn stale_while_revalidate_answers_at_once_and_refreshes_once_behind() {
    let lines = "http-request set-var(txn.keep) bool(1)\n http-request cache-use c\n \
        http-response cache-store c if { var(txn.keep) -m bool }";
    let mut rig = Rig::new(lines, "");
    rig.miss(&get("/", ""), &ok(&stale(", stale-while-revalidate=600"), "old"));
    let mut leaver = rig.ringway.connect();
    assert_eq!(Seen::read(leaver.send(get("/", "range: bytes=0-0\r\n"))).text(), "o");
    leaver.reset();
    let mut server = rig.origin.accept();
    let asked = Seen::read(&mut server);
    assert_eq!([asked.field("if-none-match"), asked.field("range")], ["\"1\"", ""]);
    (0..3).for_each(|_| assert_eq!(rig.hit(&get("/", "")).text(), "old"));
    server.send(ok(FRESH, "new"));
    eventually("it is refreshed", || rig.hit(&get("/", "")).text() == "new");
    assert!(!rig.origin.was_reached());
}

#[test]
fn stale_if_error_covers_a_failure_unless_the_server_forbade_it() {
    let mut rig = Rig::caching("stale-if-error 600");
    rig.miss(&get("/", ""), &ok(&stale(""), "old"));
    for failure in [&response(503, "", "sorry"), "nonsense\r\n\r\n"] {
        let seen = rig.miss(&get("/", ""), failure);
        assert!(seen.text() == "old" && seen.field("cache-status").ends_with("stale-if-error"));
    }
    assert_eq!(rig.miss(&get("/", ""), &response(403, "", "")).status(), 403);
    for directive in [", must-revalidate", ", stale-if-error=0", ", s-maxage=10", ", no-cache"] {
        rig.miss(&get("/", ""), &ok(&stale(directive), "old"));
        assert_eq!(rig.miss(&get("/", ""), &response(503, "", "")).status(), 503, "{directive}");
    }
    rig.miss(&get("/", ""), &ok(&stale(""), "last"));
    rig.ringway.ask("disable server web/a");
    assert_eq!(Seen::read(rig.client.send(get("/", ""))).text(), "last");
}

#[test]
fn a_successful_unsafe_request_outdates_its_url_and_those_it_names() {
    let mut rig = Rig::caching("");
    for path in ["/a", "/b", "/c"] {
        rig.miss(&get(path, ""), &ok(FRESH, "old"));
    }
    let post = get("/a", "").replace("GET", "POST");
    rig.miss(&post, &response(500, "", ""));
    rig.hit(&get("/a", ""));
    rig.miss(
        &post,
        &response(201, "location: http://a/b\r\ncontent-location: http://ab/c\r\n", ""),
    );
    rig.hit(&get("/c", ""));
    for path in ["/a", "/b"] {
        let seen = Seen::read(rig.client.send(get(path, "cache-control: only-if-cached\r\n")));
        assert_eq!(seen.status(), 504);
    }
}

#[test]
fn variants_are_kept_apart_up_to_their_limit() {
    let mut rig = Rig::caching("process-vary any\n max-secondary-entries 2");
    let (varies, of) =
        (format!("{FRESH}vary: X-Team\r\n"), |team| get("/", &format!("x-team: {team}\r\n")));
    for team in ["a", "b", "c", "c"] {
        rig.miss(&of(team), &ok(&varies, team));
    }
    assert_eq!([rig.hit(&of("a")).text(), rig.hit(&of("b")).text()], ["a", "b"]);
    rig.expect_unshared(&get("/all", ""), &format!("{FRESH}vary: *\r\n"), &get("/all", ""));
    Rig::caching("process-vary on").expect_unshared(&of("a"), &varies, &of("a"));
    Rig::caching("").expect_unshared(&of("a"), &format!("{FRESH}vary: origin\r\n"), &of("a"));
}
