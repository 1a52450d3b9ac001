//! Cookies, and the other ways of keeping a client with its server.

use crate::hashing::{farm, get, start};
use crate::support::{CORES, GET, Origin, Ringway, eventually, refusing_address};

/// Who answers a request with these fields, and the values of the response's `set-cookie`.
fn visit(ringway: &Ringway, target: &str, fields: &str) -> (String, String) {
    let mut client = ringway.connect();
    let head = client.send(get(target, fields)).head();
    let cookies = head.lines().filter_map(|line| line.strip_prefix("set-cookie: "));
    (String::from_utf8(client.read(1)).unwrap(), cookies.collect())
}

/// What the server gets of the client's `cookie`, what the client gets of the server's fields, and
/// the letters in the log.
fn exchange(settings: &str, cookie: &str, fields: &str) -> [String; 3] {
    let origin = Origin::new();
    let log = "log stderr format raw user\n log-format end=%tsc";
    let ringway =
        start(1, &format!(" {log}\n cookie S {settings}\n server a {} cookie A", origin.address()));
    let mut client = ringway.connect();
    client.send(get("/", &format!("cookie: {cookie}\r\n")));
    let mut server = origin.accept();
    let request = server.head();
    server.send(format!("HTTP/1.1 204 X\r\n{fields}\r\n"));
    let seen = request.lines().filter_map(|line| line.strip_prefix("cookie: ")).collect();
    let response = client.head().lines().skip(1).collect::<Vec<_>>().join("\n").trim().into();
    [seen, response, ringway.await_line(|line| line.starts_with("end="))[6..].into()]
}

#[test]
fn each_mode_edits_both_messages_as_the_manual_says() {
    let own = "set-cookie: S=v; path=/x\r\n";
    for (settings, cookie, fields, expected) in [
        ("insert", "x=1", "", ["x=1", "set-cookie: S=A; path=/", "NI"]),
        ("insert", "S=A", own, ["S=A", "", "VD"]),
        ("insert indirect", "x=1; S=A; y=2", "", ["x=1; y=2", "", "VN"]),
        ("insert indirect preserve", "S=zz", own, ["", "set-cookie: S=v; path=/x", "IP"]),
        ("insert postonly", "x=1", "", ["x=1", "", "NN"]),
        (
            "insert nocache secure httponly domain .a.test attr SameSite=Lax",
            "SS=A",
            own,
            [
                "SS=A",
                "set-cookie: S=A; path=/; domain=.a.test; HttpOnly; Secure; SameSite=Lax\ncache-control: private",
                "NI",
            ],
        ),
        ("rewrite", "S=A", own, ["S=A", "set-cookie: S=A; path=/x", "VR"]),
        ("prefix", "x=1; S=A~v", own, ["x=1; S=v", "set-cookie: S=A~v; path=/x", "VR"]),
        ("", "S=A", own, ["S=A", "set-cookie: S=v; path=/x", "VP"]),
    ] {
        assert_eq!(exchange(settings, cookie, fields), expected, "{settings}");
    }
}

#[test]
fn dates_expire_a_cookie_and_one_without_them_gets_them() {
    let settings = "insert maxidle 1h maxlife 8h";
    let [_, field, letters] = exchange(settings, "S=A", "");
    let fresh = &field["set-cookie: S=A|".len()..][..5];
    assert_eq!((&*field, &*letters), (&*format!("set-cookie: S=A|{fresh}|{fresh}; path=/"), "VU"));
    // Those are dates in 1970 and in 2106.
    for (dates, letter) in [
        ([fresh, fresh], 'V'),
        (["AAAAB", fresh], 'E'),
        ([fresh, "AAAAB"], 'O'),
        (["/////", fresh], 'E'),
    ] {
        assert!(
            exchange(settings, &format!("S=A|{}", dates.join("|")), "")[2].starts_with(letter),
            "{dates:?}"
        );
    }
}

#[test]
fn a_cookie_holds_through_a_drain_and_yields_when_its_server_is_down() {
    for cores in CORES {
        let lines = " balance first\n cookie S insert\n force-persist if { path /force }\n ignore-persist if { path /static }";
        let (ringway, _origins) = farm(cores, lines, &["cookie A", "cookie B"]);
        let visit = |target| visit(&ringway, target, "cookie: S=B\r\n");
        ringway.ask("set server web/b state drain");
        assert!((0..cores).all(|_| visit("/") == ("b".into(), "".into())));
        assert_eq!(visit("/static"), ("a".into(), "".into()));
        ringway.ask("set server web/b health down");
        assert_eq!(visit("/"), ("a".into(), "S=A; path=/".into()));
        assert_eq!(visit("/force").0, "b");
    }
}

#[test]
fn a_redispatch_breaks_a_cookie_unless_it_is_forced() {
    let (_held, dead) = refusing_address();
    let lines = format!(
        " cookie S insert\n retries 1\n option redispatch\n timeout connect 100ms\n \
         force-persist if {{ path /force }}\n server dead {dead} cookie D weight 0"
    );
    let (ringway, _origins) = farm(1, &lines, &["cookie A"]);
    assert_eq!(visit(&ringway, "/", "cookie: S=D\r\n"), ("a".into(), "S=A; path=/".into()));
    ringway.connect().send(get("/force", "cookie: S=D\r\n")).expect_refusal(503);
}

#[test]
fn dynamic_cookies_follow_the_address_and_the_key() {
    let lines = " balance roundrobin\n cookie S insert dynamic\n dynamic-cookie-key secret";
    let (first, origins) = farm(1, lines, &[""; 2]);
    let second = start(
        1,
        &format!("{lines}\n server x {}\n server y {}", origins[1].address, origins[0].address),
    );
    let (owner, cookie) = visit(&first, "/", "");
    let fields = format!("cookie: {}\r\n", cookie.split(';').next().unwrap());
    assert!((0..2).all(|_| visit(&second, "/", &fields) == (owner.clone(), "".into())));
    second.ask("set dynamic-cookie-key backend web other");
    eventually("the old value is void", || visit(&second, "/", &fields).1.starts_with("S="));
    second.ask("disable dynamic-cookie backend web");
    eventually("none is set", || visit(&second, "/", "").1.is_empty());
}

#[test]
fn a_connection_stays_with_its_server_by_option_or_after_a_challenge() {
    let (ringway, _origins) = farm(2, " balance roundrobin\n option prefer-last-server", &[""; 2]);
    let mut client = ringway.connect();
    assert_eq!([(); 3].map(|()| client.get()), ["a"; 3]);

    let (ringway, origins) = farm(2, " balance roundrobin", &[""; 3]);
    origins[0].set_health(401);
    let mut client = ringway.connect();
    assert_eq!(client.send(get("/health", "")).response(), (401, "a".into()));
    assert_eq!([(); 2].map(|()| client.send(GET).response().1), ["a", "b"]);
}

#[test]
fn an_rdp_token_names_its_server_and_others_are_dispatched() {
    let (named, other) = (Origin::new(), Origin::new());
    let ringway = start(
        1,
        &format!(
            " mode tcp\n tcp-request inspect-delay 30s\n tcp-request content accept if RDP_COOKIE\n persist rdp-cookie\n \
         server a {}\n dispatch {}",
            named.address(),
            other.address()
        ),
    );
    for (port, origin) in [(named.address().port(), &named), (1, &other)] {
        let hello = format!("01234567890Cookie: msts=16777343.{}.0000\r\n", port.swap_bytes());
        let mut client = ringway.connect();
        client.send(&hello);
        origin.accept().expect(&hello);
    }
}
