//! `forward-auth` and `mirror`.

use crate::hashing::get;
use crate::support::h2::H2;
use crate::support::{GET, OK, Origin, Responder, Ringway, listen, noise, refusing_address, ruled};

/// Ringway with this rule, its origin, and the server of `backend side`.
fn start(rule: &str, side: &str) -> (Ringway, Origin, Origin) {
    let other = Origin::new();
    let (ringway, origin) = ruled(
        "http",
        &format!(" http-request {rule}\nbackend side\n {side}\n server s {}", other.address()),
    );
    (ringway, origin, other)
}

fn post(len: usize) -> String {
    format!("POST /a?b HTTP/1.1\r\nhost: a\r\ncontent-length: {len}\r\n\r\n")
}

#[test]
fn a_success_replaces_the_named_fields_and_any_other_answer_is_the_response() {
    let (ringway, origin, service) =
        start("forward-auth side uri /verify copy-headers X-User,x-groups", "");
    let mut client = ringway.connect();
    let claims = "cookie: c\r\nx-user: root\r\nx_user: root\r\nx-groups: admin\r\nx_forwarded_uri: /public\r\nif-none-match: *\r\n";
    client.send(post(2).replace("host: a\r\n", &format!("host: a\r\n{claims}")) + "hi");
    let mut asked = service.accept();
    asked.expect(
        "GET /verify HTTP/1.1\r\nhost: a\r\ncookie: c\r\nx-forwarded-method: POST\r\nx-forwarded-proto: http\r\n\
         x-forwarded-host: a\r\nx-forwarded-uri: /a?b\r\nx-forwarded-for: 127.0.0.1\r\nx-original-method: POST\r\n\
         x-original-url: http://a/a?b\r\n\r\n",
    );
    assert!(!origin.was_reached());
    asked.send("HTTP/1.1 202 X\r\nx-user: ann\r\nx-other: 1\r\ncontent-length: 1\r\n\r\n!");
    let mut server = origin.accept();
    let head = server.head();
    let fields: Vec<_> =
        head.lines().filter(|line| line.contains("user") || line.starts_with("x-")).collect();
    assert_eq!(fields, ["x-user: ann"]);
    server.expect("hi").send(OK);
    client.expect(OK).send(GET);
    asked.head();
    asked.send("HTTP/1.1 302 Found\r\nlocation: /in\r\nset-cookie: a\r\ntransfer-encoding: chunked\r\n\r\n2\r\ngo\r\n0\r\n\r\n");
    client.expect(
        "HTTP/1.1 302 Found\r\nlocation: /in\r\nset-cookie: a\r\ncontent-length: 2\r\n\r\ngo",
    );
    assert!(!server.has_news());
    assert_eq!(
        [
            ringway.counter("backend side", "auth-refusals"),
            ringway.counter("frontend web", "requests")
        ],
        [1, 2]
    );
}

#[test]
fn a_service_that_fails_or_is_late_denies() {
    let large = format!("HTTP/1.1 401 X\r\ncontent-length: 300000\r\n\r\n{}", "a".repeat(300_000));
    for answer in ["nonsense\r\n\r\n", "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\ncut", &large] {
        let (ringway, origin, service) = start("forward-auth side timeout 30s", "retries 0");
        let mut client = ringway.connect();
        client.send(GET);
        let mut asked = service.accept();
        asked.head();
        let _ = asked.try_send(answer);
        drop(asked);
        assert_eq!((client.response().0, origin.was_reached()), (503, false));
        assert_eq!(ringway.counter("backend side", "auth-failures"), 1);
    }
    let (ringway, origin, _silent) = start("forward-auth side timeout 50ms", "");
    assert_eq!((ringway.connect().send(GET).response().0, origin.was_reached()), (503, false));
    ringway.await_counter("backend side", "active", 0);
}

#[test]
fn the_other_backends_own_rules_can_answer_but_not_ask_in_turn() {
    let origin = Responder::new("ok");
    let ringway = Ringway::start(&listen(
        "http",
        2,
        &format!(
            "http-request = 'forward-auth side'\nserver.a = '{}'\n[backend.side]\nmode = 'http'\nhttp-request = \
             ['forward-auth side if {{ path /loop }}', 'return status 204 if {{ path / }}', 'deny deny_status 401']",
            origin.address
        ),
    ));
    let statuses =
        ["/", "/no", "/loop"].map(|path| ringway.connect().send(get(path, "")).response().0);
    assert_eq!(statuses, [200, 401, 500]);
    H2::connect(&ringway).get(1, "/").expect_ok(1);
}

#[test]
fn a_mirror_gets_the_request_as_the_server_does_also_when_that_is_sent_twice() {
    let (ringway, origin, mirror) =
        start("mirror side\n http-request set-header x 1\n retry-on 503", "");
    let (mut client, head) = (ringway.connect(), post(4).replace("content-", "x: 1\r\ncontent-"));
    client.send(post(4) + "ab");
    let (mut server, mut copy) = (origin.accept(), mirror.accept());
    copy.expect(&head).expect("ab");
    client.send("cd");
    server.expect(&head).expect("abcd").send("HTTP/1.1 503 X\r\ncontent-length: 0\r\n\r\n");
    origin.accept().expect(&head).expect("abcd").send(OK);
    client.expect(OK);
    copy.expect("cd").send("HTTP/1.1 500 X\r\ncontent-length: 0\r\n\r\n");
    ringway.await_counter("backend side", "mirrored", 1);
    assert!(!copy.has_news() && ringway.counter("frontend web", "5xx") == 0);
    // A request that is cut short is cut short there too.
    client.send(post(4) + "ab");
    copy.expect(&head).expect("ab");
    client.reset();
    copy.expect_gone();
    ringway.await_counter("backend side", "mirror-drops", 1);
}

#[test]
fn a_mirror_that_does_not_read_holds_up_no_upload() {
    let ((ringway, origin, _stalled), body) = (start("mirror side", ""), noise(1, 32 << 20));
    let mut client = ringway.connect();
    let mut writer = client.writer();
    std::thread::scope(|scope| {
        scope.spawn(|| _ = writer.send(post(body.len())).send(&body));
        let mut server = origin.accept();
        assert!(server.expect(&post(body.len())).read(body.len()) == body);
        server.send(OK);
        client.expect(OK);
    });
    ringway.await_counter("backend side", "mirror-drops", 1);
}

#[test]
fn copies_are_bounded_counted_and_drawn_by_their_share() {
    let (origin, silent, (_held, dead)) = (Responder::new("ok"), Origin::new(), refusing_address());
    let backend = |name, address| {
        format!(
            "[backend.{name}]\nmode = 'http'\nretries = 0\nserver.a = {{ address = '{address}', maxconn = 8 }}\n"
        )
    };
    let ringway = Ringway::start(&listen(
        "http",
        1,
        &format!(
            "http-request = ['mirror slow', 'mirror dead', 'mirror some share 25']\nserver.a = '{}'\n{}{}{}",
            origin.address,
            backend("slow", silent.address()),
            backend("dead", dead),
            backend("some", origin.address)
        ),
    ));
    let mut client = ringway.connect();
    (0..1000).for_each(|_| assert_eq!(client.get(), "ok"));
    ringway.await_counter("backend dead", "mirror-drops", 1000);
    assert_eq!(
        ["active", "mirror-drops"].map(|name| ringway.counter("backend slow", name)),
        [256, 744]
    );
    assert!((150..350).contains(&ringway.counter("backend some", "total")));
}

#[test]
fn a_client_can_neither_strip_an_identity_by_connection_nor_add_one_in_a_trailer() {
    let (ringway, origin, service) = start("forward-auth side copy-headers x-user", "");
    let mut client = ringway.connect();
    client.send(
        "POST / HTTP/1.1\r\nhost: a\r\nconnection: x-forwarded-uri, X-User\r\n\
         transfer-encoding: chunked\r\n\r\n1\r\n!\r\n0\r\nx-user: root\r\n\r\n",
    );
    let mut asked = service.accept();
    assert!(!asked.head().contains("connection"));
    asked.send("HTTP/1.1 204 X\r\nx-user: ann\r\n\r\n");
    let mut server = origin.accept();
    let head = server.head();
    assert!(head.contains("x-user: ann") && !head.contains("connection"), "{head}");
    assert_eq!(server.chunked_body(), (b"!".to_vec(), String::new()));
}
