//! HTTP/2 over TLS, and between other people's programs.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use socket2::{Domain, Socket, Type};

use crate::peers::{Killed, curl, output};
use crate::support::{Peer, Pki, Responder, Ringway, eventually, noise};

/// Ringway on two cores, with a TLS bind and then a plain one. `text` goes on inside its `listen web`.
fn start(pki: &Pki, text: &str) -> Ringway {
    Ringway::start(&format!(
        "global\n nbthread 2\nlisten web\n mode http\n timeout client 30s\n timeout server 30s\n \
         bind 127.0.0.1:0 ssl crt {}/a.pem\n bind 127.0.0.1:0\n {text}\n",
        pki.path().display()
    ))
}

/// nghttpd over TLS, which serves the folder of `pki` and echoes uploads; and Ringway before it.
fn before_nghttpd(pki: &Pki, settings: &str) -> (Ringway, Killed) {
    // A socket that does not listen holds the port, and lets nghttpd bind it too.
    let held = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    held.set_reuse_address(true).unwrap();
    held.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = held.local_addr().unwrap().as_socket().unwrap();
    let bundle = format!("{}/a.pem", pki.path().display());
    let mut command = Command::new("/usr/sbin/nghttpd");
    command.args(["-a", "127.0.0.1", "--echo-upload", "--trailer", "sum: 1", "-d"]).arg(pki.path());
    let nghttpd =
        Killed(command.args([&address.port().to_string(), &bundle, &bundle]).spawn().unwrap());
    eventually("nghttpd listens", || std::net::TcpStream::connect(address).is_ok());
    let server =
        format!("timeout connect 30s\n server a {address} ssl verify none alpn h2,http/1.1");
    (start(pki, &format!("{server} {settings}")), nghttpd)
}

fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap()
}

#[test]
fn alpn_chooses_http2_for_requests_and_checks_and_http1_for_websocket() {
    let pki = Pki::new();
    let back = start(
        &pki,
        "http-request return status 200 content-type text/plain lf-string '%[fc_http_major] %[ssl_fc_sni]' if { path /v }\n http-request return status 200 if { fc_http_major 2 }\n http-request return status 500",
    );
    let server =
        format!("server a {} ssl verify none alpn h2,http/1.1 check inter 5s", back.address());
    let front = start(
        &pki,
        &format!(
            "timeout connect 30s\n timeout check 30s\n option httpchk\n http-reuse always\n {server}"
        ),
    );
    let mut client = Peer::connect(front.addresses()[1]);
    let mut ask =
        |fields: &str| client.send(format!("GET /v HTTP/1.1\r\n{fields}\r\n\r\n")).response().1;
    assert_eq!(ask("host: a"), "2 a");
    assert_eq!(ask("host: b"), "2 b");
    assert_eq!(
        ask("host: a\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-key: k"),
        "1 a"
    );
    assert_eq!(ask("host: a"), "2 a");
    eventually("a check has come", || back.counter("frontend web", "2xx") > 4);
    assert_eq!(back.counter("frontend web", "5xx"), 0);
}

#[test]
#[ignore = "needs curl and nghttp2-server"]
fn curl_gets_its_upload_back_from_nghttpd_in_every_version() {
    let pki = Pki::new();
    let (ringway, _nghttpd) = before_nghttpd(&pki, "");
    let (data, source) = (noise(7, 5 << 20), pki.path().join("source"));
    fs::write(&source, &data).unwrap();
    let [secure, plain] = ringway.addresses()[..] else { panic!("two binds") };
    for (option, url, version) in [
        ("--http2", format!("https://{secure}/"), b'2'),
        ("--http1.1", format!("https://{secure}/"), b'1'),
        ("--http2-prior-knowledge", format!("http://{plain}/"), b'2'),
    ] {
        let upload = format!("@{}", source.display());
        let answer = curl(&["-k", option, "--data-binary", &upload, "-w", "%{http_version}", &url]);
        assert!(answer.starts_with(&data), "{option}");
        assert_eq!(answer[data.len()], version, "{option}");
    }
}

#[test]
#[ignore = "needs nghttp2-client and nghttp2-server"]
fn nghttp_gets_trailers_through_tiny_windows_with_padding_and_continuation() {
    let pki = Pki::new();
    let (ringway, _nghttpd) = before_nghttpd(&pki, "\nglobal\n tune.bufsize 65536");
    let source = pki.path().join("source");
    fs::write(&source, noise(8, 300_000)).unwrap();
    let mut command = Command::new("nghttp");
    command.args([
        "-nv",
        "-t",
        "30",
        "-w",
        "11",
        "-W",
        "16",
        "-b",
        "100",
        "-c",
        "0",
        "--continuation",
        "-m",
        "3",
        "-d",
    ]);
    let log = text(output(command.arg(source).arg(format!("https://{}/", ringway.address()))));
    for line in [":status: 200", "content-length: 300000", "sum: 1"] {
        assert_eq!(
            log.lines().filter(|found| found.contains("recv") && found.ends_with(line)).count(),
            3,
            "{line}"
        );
    }
}

#[test]
#[ignore = "needs nghttp2-client and nghttp2-server"]
fn h2load_loses_no_request_to_either_kind_of_server() {
    let (pki, origin) = (Pki::new(), Responder::new("fine"));
    fs::write(pki.path().join("file"), noise(9, 30_000)).unwrap();
    let to_http1 = start(&pki, &format!("timeout connect 30s\n server a {}", origin.address));
    let (to_http2, _nghttpd) = before_nghttpd(&pki, "\n http-reuse always");
    for ringway in [to_http1, to_http2] {
        let url = format!("https://{}/file", ringway.address());
        let report = text(output(
            Command::new("h2load").args(["-n", "2000", "-c", "4", "-m", "32", "-N", "30", &url]),
        ));
        assert!(report.contains("2000 succeeded") && report.contains("2000 2xx"), "{report}");
        assert_eq!(ringway.counter("frontend web", "glitches"), 0);
    }
}
