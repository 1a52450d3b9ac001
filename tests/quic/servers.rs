//! HTTP/3 towards servers, each of which is another Ringway.

use std::time::{Duration, Instant};

use rustix::process::Signal;

use super::{ADMIN, config, proxy, says};
use crate::support::h3::{H3, connected};
use crate::support::{GET, OK, Pki, Ringway, eventually, noise};

/// Takes HTTP/1, and has the server `q` with these options.
fn edge(pki: &Pki, server: &Ringway, options: &str) -> Ringway {
    pki.start(&format!(
        "{ADMIN} LISTEN bind 127.0.0.1:0\n server q quic4@{} {options}",
        server.quic()
    ))
}

#[test]
fn bodies_and_trailers_cross_on_one_shared_connection() {
    let ((far, origin), body) = (proxy("", "\n http-reuse never"), noise(5, 3 << 20));
    let near = edge(&Pki::new(), &far, "verify none\n http-reuse always");
    let (mut first, mut second) = (near.connect(), near.connect());
    first.send("POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n");
    let mut server = origin.accept();
    server.head();
    second.send(GET);
    origin.accept().expect(GET).send(OK);
    second.expect(OK);
    let chunked =
        [format!("{:x}\r\n", body.len()).as_bytes(), &body, b"\r\n0\r\nsum: 1\r\n\r\n"].concat();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            assert!(server.chunked_body() == (body.clone(), "sum: 1\r\n".into()));
            server.send("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n").send(&chunked);
        });
        first.send(&chunked).head();
        assert!(first.chunked_body() == (body.clone(), "sum: 1\r\n".into()));
    });
    assert_eq!(far.counter("frontend web", "quic-connections"), 1);
    assert!(near.ask("show quic be").contains("/web/q ESTAB "));
}

#[test]
fn a_truncated_response_is_seen_as_cut_short() {
    let (far, origin) = proxy("", "");
    let near = edge(&Pki::new(), &far, "verify none");
    let mut client = near.connect();
    client.send(GET);
    let mut server = origin.accept();
    server.expect(GET).send("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nab\r\n");
    client.head();
    client.expect("2\r\nab\r\n");
    drop(server);
    assert_eq!(client.rest().0, b"");
}

#[test]
fn a_refused_port_fails_at_once() {
    // A socket that is connected elsewhere holds the port, and takes nothing.
    let closed = connected(([127, 0, 0, 1], 9).into());
    let ringway = Pki::new().start(&format!(
        "LISTEN bind 127.0.0.1:0\n retries 0\n timeout connect 1h\n log stderr format raw local0\n \
         log-format '%ts %[bc_err_str]'\n server q quic4@{} verify none",
        closed.local_addr().unwrap()
    ));
    assert_eq!(ringway.connect().send(GET).response().0, 503);
    assert!(ringway.await_line(|line| line.starts_with("SC ")).to_lowercase().contains("refused"));
}

#[test]
fn a_server_is_verified_and_gets_our_certificate() {
    let pki = Pki::new();
    pki.write("edge.pem", pki.root.issue("edge").bundle());
    pki.write("other.pem", crate::support::Holder::root("other").pem);
    let rest = format!("ca-file ca.pem verify optional{}", says("%[ssl_c_s_dn(cn)] %[ssl_fc_sni]"));
    let far = Ringway::start(&config(&pki, "", &rest));
    assert_eq!(
        edge(&pki, &far, "ca-file ca.pem sni str(a.test) crt edge.pem").connect().get(),
        "edge a.test"
    );
    for options in ["ca-file ca.pem sni str(b.test)", "ca-file other.pem sni str(a.test)"] {
        let near = edge(&pki, &far, &format!("{options}\n retries 0"));
        assert_eq!(near.connect().send(GET).response().0, 503);
        assert_eq!(near.counter("server web/q", "handshake-errors"), 1);
    }
}

#[test]
fn no_request_fails_while_the_server_sends_goaway() {
    let pki = Pki::new();
    let far = Ringway::start(&config(
        &pki,
        "tune.quic.fe.stream.max-total 3",
        &says("%[ssl_fc_is_resumed]"),
    ));
    let near = edge(&pki, &far, "verify none\n http-reuse always");
    std::thread::scope(|scope| {
        for mut client in [near.connect(), near.connect()] {
            scope.spawn(move || (0..30).for_each(|_| _ = client.get()));
        }
    });
    assert_eq!(far.counter("frontend web", "requests"), 60);
    assert!(near.counter("server web/q", "tls-resumptions") > 0);
}

#[test]
fn a_request_goes_as_early_data_only_if_it_came_as_that() {
    let pki = Pki::new();
    let rest = format!("allow-0rtt{}", says("%[ssl_fc_early_rcvd]"));
    let far = Ringway::start(&config(&pki, "tune.quic.fe.stream.max-total 1", &rest));
    let rest = format!("allow-0rtt\n server q quic4@{} verify none allow-0rtt", far.quic());
    let near = Ringway::start(&config(&pki, "", &rest));
    let mut client = H3::connect(&near);
    assert_eq!([client.fetch(0), client.fetch(4), client.fetch(8)], ["0", "0", "0"]);
    eventually("early data goes on", || {
        let mut early = H3::begin(near.quic(), "a.test", |_| ());
        early.quic.set_session(&client.session()).unwrap();
        let requests = far.counter("frontend web", "requests");
        early.flush().open_control().get(0, "/");
        far.await_counter("frontend web", "requests", requests + 1);
        early.response(0).1 == "1"
    });
}

#[test]
fn checks_use_quic() {
    let pki = Pki::new();
    let mut far = Ringway::start(&config(
        &pki,
        "",
        "\n http-request return status 200 if { path /up }\n http-request deny",
    ));
    let server = format!("server q quic4@{} check inter 50ms fall 1", far.quic());
    let near = pki.start(&format!(
        "{ADMIN} LISTEN bind 127.0.0.1:0\n timeout check 20s\n {server} verify none\n\
         backend up\n option httpchk GET /up\n timeout check 20s\n {server} verify none\n\
         backend down\n option httpchk GET /down\n timeout check 20s\n {server} verify none\n\
         backend named\n {server} ca-file ca.pem check-sni b.test"
    ));
    let has = |backend: &str, status: &str| {
        let start = Instant::now();
        eventually(&format!("{backend} has {status}"), || {
            let table = near.ask("show stat");
            assert!(start.elapsed() < Duration::from_secs(25), "{table}");
            table
                .lines()
                .any(|line| line.starts_with(&format!("{backend},q,")) && line.contains(status))
        });
    };
    [("web", "L6OK"), ("up", "L7OK"), ("down", "L7STS"), ("named", "L6RSP")]
        .iter()
        .for_each(|(a, b)| has(a, b));
    far.signal(Signal::TERM);
    far.wait();
    has("up", "L4CON");
}
