//! What access log lines say.

use crate::support::{GET, OK, Origin, Ringway, refusing_address, ruled, warm_pair};

fn logged(mode: &str, settings: &str) -> (Ringway, Origin) {
    ruled(mode, &format!("log stderr format short local0\n{settings}"))
}

/// The next log line, with its level in front as `<N>`.
fn line(ringway: &Ringway) -> String {
    ringway.await_line(|line| line.starts_with('<'))
}

/// `text` with each run of digits as `N`.
fn shape(text: &str) -> String {
    let mut shape: Vec<_> =
        text.chars().map(|letter| if letter.is_ascii_digit() { '\0' } else { letter }).collect();
    shape.dedup_by(|a, b| *a == '\0' && *b == '\0');
    shape.into_iter().map(|letter| if letter == '\0' { 'N' } else { letter }).collect()
}

#[test]
fn httplog_and_tcplog_have_haproxys_fields() {
    let (ringway, origin) = logged("http", "option httplog\n capture request header Host len 9");
    let _pair = warm_pair(&ringway, &origin);
    let text = line(&ringway);
    let (front, back) = text.split_once("] ").unwrap();
    assert!(
        shape(front).starts_with("<N>N.N.N.N:N [N/") && shape(front).ends_with("/N:N:N:N.N"),
        "{text}"
    );
    let end = format!(" 200 {} - - ---- 1/1/1/1/0 0/0 {{a}} \"GET / HTTP/1.1\"", OK.len());
    assert!(shape(back).starts_with("web web/a N/N/N/N/N ") && back.ends_with(&end), "{text}");

    let (ringway, origin) = logged("tcp", "option tcplog");
    let client = ringway.connect();
    origin.accept().send("hello");
    client.writer().expect("hello").half_close();
    assert!(shape(&line(&ringway)).ends_with("] web web/a N/N/N N -- N/N/N/N/N N/N"));
}

#[test]
fn the_termination_code_says_who_ended_the_stream_and_when() {
    let (_held, dead) = refusing_address();
    let (ringway, origin) = logged(
        "http",
        &format!(
            "log-format '%ts %ST %b/%s %[req.timer.queue]/%Tc/%Tr'
             timeout tarpit 1ms
             http-request deny if {{ path /deny }}
             http-request return if {{ path /return }}
             http-request tarpit if {{ path /trap }}
             http-request set-timeout server 20ms if {{ path /slow }}
             use_backend %[path,regsub(/,)] if {{ path /dead /empty }}
             backend dead\n retries 0\n server d {dead}\nbackend empty"
        ),
    );
    let outcome = |request: &str, server: &dyn Fn(), expected: &str| {
        let mut client = ringway.connect();
        client.send(request);
        server();
        let text = line(&ringway);
        assert_eq!(text[3..10].to_owned() + &shape(&text[10..]), expected);
    };
    let get = |path: &str| format!("GET {path} HTTP/1.1\r\n\r\n");
    let (origin, get) = (&origin, &get);
    let answers =
        |response: &'static str| move || _ = origin.accept().expect(&get("/")).send(response);
    outcome("junk\r\n\r\n", &|| (), "PR 400 web/<NOSRV> -N/-N/-N");
    outcome(&get("/deny"), &|| (), "PR 403 web/<NOSRV> -N/-N/-N");
    outcome(&get("/return"), &|| (), "LR 200 web/<NOSRV> -N/-N/-N");
    outcome(&get("/trap"), &|| (), "PT 500 web/<NOSRV> N/-N/-N");
    outcome(&get("/empty"), &|| (), "SC 503 empty/<NOSRV> -N/-N/-N");
    outcome(&get("/dead"), &|| (), "SC 503 dead/d N/-N/-N");
    outcome(&get("/"), &answers(""), "SH 502 web/a N/N/-N");
    outcome(&get("/"), &answers("junk\r\n"), "PH 502 web/a N/N/-N");
    outcome(
        &get("/"),
        &answers("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n"),
        "SD 200 web/a N/N/N",
    );
    outcome(&get("/slow"), &|| (), "sH 504 web/a N/N/-N");
    drop(ringway.connect());
    assert!(line(&ringway).starts_with("<6>CR 400 "));
}

#[test]
fn a_clients_bytes_stay_text_in_every_encoding() {
    let request = b"POST /\"a\" HTTP/1.1\r\nx: {\"|\xff}\r\ncontent-length: 4\r\n\r\n\n\x1b\"]";
    let rules = "option http-buffer-request\n capture request header x len 20\n http-request set-var(txn.b) req.body\n http-request return";
    for (format, expected) in [
        (
            "%{+Q}r %hr %[var(txn.b)] %{+Q,+E}[var(txn.b)] %[var(txn.no)]",
            r##""POST /#22a#22 HTTP/1.1" {#7B#22#7C#FF#7D} #0A#1B"] "#0A#1B\"\]" -"##,
        ),
        (
            "%{+json}o %(u)HU %(b)[var(txn.b)] %(s)ST %(h)hrl %(n)[var(txn.no)] %(t:bool)[int(2)] %ci",
            r#"{"u": "/\"a\"", "b": "\u000A\u001B\"]", "s": 200, "h": ["{\"|\u00FF}"], "n": null, "t": true}"#,
        ),
        ("%{+cbor}o %(s)ST %(m)HM %(d)[int(-25)]", "BF617318C8616D64504F535461643818FF"),
    ] {
        let (ringway, _origin) = logged("http", &format!("log-format '{format}'\n{rules}"));
        ringway.connect().send(request).head();
        assert_eq!(&line(&ringway)[3..], expected);
    }
}

#[test]
fn the_options_choose_which_streams_are_logged_and_how() {
    let (ringway, _origin) = logged(
        "http",
        "log-format 'usual %HU'
         error-log-format 'error %HU'
         option dontlognull
         option log-separate-errors
         monitor-uri /monitor
         http-request set-log-level silent if { path /silent }
         http-request set-log-level notice if { path /notice }
         http-request deny if { path /deny }
         http-request return",
    );
    drop(ringway.connect());
    ringway.await_counter("frontend web", "request-errors", 1);
    let mut client = ringway.connect();
    for path in ["/monitor", "/silent", "/notice", "/deny", "/plain"] {
        client.send(format!("GET {path} HTTP/1.1\r\n\r\n")).response();
    }
    assert_eq!(
        [(); 3].map(|()| line(&ringway)),
        ["<5>usual /notice", "<3>error /deny", "<6>usual /plain"]
    );
}

#[test]
fn logasap_writes_the_line_before_the_body_has_passed() {
    let (ringway, origin) = logged("http", "log-format '%ST %B %Ta'\n option logasap");
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    server.expect(GET).send("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n");
    assert!(line(&ringway).starts_with("<6>200 +38 +"));
}

#[test]
fn without_a_format_each_connection_gets_one_line() {
    let (ringway, _origin) = logged("http", "");
    let client = ringway.connect();
    let from = client.socket().local_addr().unwrap().as_socket().unwrap();
    assert_eq!(
        line(&ringway),
        format!("<6>Connect from {from} to {} (web/HTTP)", ringway.address())
    );
}

#[test]
fn a_service_is_logged_by_its_name_and_a_challenge_as_a_local_answer() {
    let (ringway, _origin) = logged(
        "http",
        "log-format '%ts %ST %s'\n stats uri /stats\n http-request auth if { path /auth }\n \
         http-request use-service prometheus-exporter if { path /metrics }",
    );
    for (path, expected) in
        [("stats", "LR 200 <STATS>"), ("metrics", "LR 200 <PROMEX>"), ("auth", "LR 401 <NOSRV>")]
    {
        ringway.connect().send(format!("GET /{path} HTTP/1.0\r\n\r\n")).rest();
        assert_eq!(&line(&ringway)[3..], expected);
    }
}
