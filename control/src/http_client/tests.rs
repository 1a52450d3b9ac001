use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::thread::JoinHandle;

use ringway_config::{ConnectTls, HttpClientSettings, Verify};
use ringway_tls::{Connector, rustls};

use super::*;
use crate::executor::Executor;

/// Takes one request, answers it, and closes. The thread gives the request.
fn server(answer: &str) -> (SocketAddr, JoinHandle<String>) {
    let (listener, answer) = (TcpListener::bind("127.0.0.1:0").unwrap(), answer.to_owned());
    let address = listener.local_addr().unwrap();
    let thread = std::thread::spawn(move || {
        let (mut stream, mut request) = (listener.accept().unwrap().0, vec![0; 4096]);
        let length = stream.read(&mut request).unwrap();
        stream.write_all(answer.as_bytes()).unwrap();
        String::from_utf8_lossy(&request[..length]).into_owned()
    });
    (address, thread)
}

/// The status and the body. `both.test` has an IPv6 address that nothing listens on.
fn fetch(request: Request) -> Result<(u16, String), String> {
    let settings = HttpClientSettings { retries: 1, ..HttpClientSettings::default() };
    let tls = ConnectTls { verify: Some(Verify::None), ..ConnectTls::default() };
    let connector = Connector::alone(&tls, &<_>::default(), &System).ok().ok_or_else(String::new);
    let setup = HttpClientSetup { connector, resolvers: None };
    let look_up = async |name: &str, prefers_ipv4| match (name, prefers_ipv4) {
        ("both.test", true) => Ok(vec![IpAddr::from(Ipv4Addr::LOCALHOST)]),
        ("both.test", false) => Ok(vec!["::1".parse().unwrap()]),
        _ => Err("no such name".to_owned()),
    };
    let route = Route { settings: &settings, setup: &setup, look_up };
    let response = Executor::new().unwrap().run(perform(&route, &request))?;
    Ok((response.status(), String::from_utf8(response.body).unwrap()))
}

#[test]
fn a_response_is_whole_and_within_its_limit_or_an_error() {
    let ok = |body: &str| Ok((200, body.to_owned()));
    let chunked = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n\
                   2\r\nab\r\n1\r\nc\r\n0\r\n\r\n";
    for (answer, expected) in [
        (chunked, ok("abc")),
        ("HTTP/1.0 200 OK\r\n\r\nabcd", ok("abcd")),
        ("HTTP/1.0 200 OK\r\n\r\nabcde", Err("the response has more than 4 bytes")),
        ("HTTP/1.1 200 OK\r\ncontent-length: 3\r\n\r\na", Err("the response was cut short")),
        ("", Err("the server closed without answering")),
        (&"HTTP/1.1 100 Continue\r\n\r\n".repeat(17), Err("more than 16 interim responses came")),
    ] {
        let url = format!("http://{}/", server(answer).0);
        let outcome = fetch(Request { max_body_bytes: 4, ..Request::get(url) });
        assert_eq!(outcome, expected.map_err(str::to_owned), "{answer}");
    }
}

#[test]
fn the_other_kind_of_address_is_tried_next() {
    let (address, seen) = server("HTTP/1.1 204 No Content\r\n\r\n");
    let url = format!("http://both.test:{}/a?b#c", address.port());
    assert_eq!(
        fetch(Request::post(url, "text/plain", b"hi".to_vec().into())),
        Ok((204, String::new()))
    );
    let seen = seen.join().unwrap();
    assert!(seen.starts_with("POST /a?b HTTP/1.1\r\n") && seen.ends_with("\r\n\r\nhi"), "{seen}");
    assert!(seen.contains(&format!("\r\nhost: both.test:{}\r\n", address.port())), "{seen}");
    assert!(seen.contains("\r\ncontent-length: 2\r\n"), "{seen}");
}

#[test]
fn a_proxy_gets_the_whole_url_and_no_name_is_looked_up() {
    let (address, seen) = server("HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n");
    let request =
        Request { proxy: Some(Address::Inet(address)), ..Request::get("http://a.test/b") };
    assert_eq!(fetch(request), Ok((404, String::new())));
    assert!(seen.join().unwrap().starts_with("GET http://a.test/b HTTP/1.1\r\nhost: a.test\r\n"));
}

#[test]
fn https_goes_through_a_proxy_s_tunnel() {
    let through = |address| Request {
        proxy: Some(Address::Inet(address)),
        ..Request::get("https://a.test/")
    };
    let (address, seen) = server("HTTP/1.1 403 Forbidden\r\n\r\n");
    assert_eq!(fetch(through(address)), Err(format!("the proxy at {address} answered 403")));
    assert!(seen.join().unwrap().starts_with("CONNECT a.test:443 HTTP/1.1\r\n"));

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
        stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
        let made = rcgen::generate_simple_self_signed(["a.test".to_owned()]).unwrap();
        let provider = rustls::crypto::aws_lc_rs::default_provider();
        let config = rustls::ServerConfig::builder_with_provider(provider.into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = config.with_single_cert(vec![made.cert.into()], made.signing_key.into());
        let tls = rustls::ServerConnection::new(config.unwrap().into()).unwrap();
        let mut stream = rustls::StreamOwned::new(tls, stream);
        assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
        stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok").unwrap();
    });
    assert_eq!(fetch(through(address)), Ok((200, "ok".into())));
}

#[test]
fn a_request_that_cannot_be_made_says_why() {
    let fields = vec![("a".into(), "b\r\nc: d".into())];
    for (request, expected) in [
        (Request::get("ftp://a.test/"), "must start with"),
        (Request::get("http://me@a.test/"), "may not hold a user"),
        (Request::get("http://a.test/"), "cannot look up a.test: no such name"),
        (Request { fields, ..Request::get("http://a.test/") }, "the request is not valid"),
    ] {
        let why = fetch(request).unwrap_err();
        assert!(why.contains(expected), "{why}");
    }
}
