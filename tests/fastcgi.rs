//! FastCGI applications: one that is driven by hand, and PHP.

use std::collections::HashMap;
use std::fs;
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::hashing::get;
use crate::peers::{Killed, curl};
use crate::support::{ADMIN, GET, Origin, Peer, Ringway, eventually, noise};

fn start(app: &str) -> (Ringway, Origin) {
    let origin = Origin::new();
    let config = format!(
        "{ADMIN}listen web\n bind 127.0.0.1:0\n use-fcgi-app app\n server a {} proto fcgi\nfcgi-app app\n docroot /srv/\n {app}\n",
        origin.address()
    );
    (Ringway::start(&config), origin)
}

fn record(kind: u8, content: &str) -> Vec<u8> {
    [&[1, kind, 0, 1, 0, content.len() as u8, 0, 0], content.as_bytes()].concat()
}

fn answer(output: &str) -> Vec<u8> {
    [record(6, output), record(3, &"\0".repeat(8))].concat()
}

/// The flags, the parameters and the body of the next request. No parameter may be long.
fn request(server: &mut Peer) -> (u8, HashMap<String, String>, String) {
    let mut streams: [Vec<u8>; 6] = Default::default();
    loop {
        let header = server.read(8);
        let len = usize::from(u16::from_be_bytes([header[4], header[5]]));
        streams[usize::from(header[1])].extend(server.read(len));
        if (header[1], len) == (5, 0) {
            break;
        }
    }
    let (text, mut rest) =
        (|bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned(), &streams[4][..]);
    let parameters = std::iter::from_fn(|| {
        let lens = rest.split_off(..2)?;
        Some((text(rest.split_off(..lens[0].into())?), text(rest.split_off(..lens[1].into())?)))
    });
    (streams[1][2], parameters.collect(), text(&streams[5]))
}

#[test]
fn a_request_becomes_parameters_and_its_connection_is_used_again() {
    let (ringway, origin) = start(
        "index index.php\n path-info ^(/.+\\.php)(/.*)?$\n acl api path_beg /api\n pass-header authorization if api\n \
         set-param EXTRA %[url_param(x)]\n set-param SERVER_NAME other unless api\n log-stderr stderr format raw local0",
    );
    let mut client = ringway.connect();
    let fields = "authorization: Basic dTpw\r\nproxy: evil\r\nx-a: 1\r\nx_a: 3\r\nx-a: 2\r\ncontent-type: a/b\r\ncontent-length: 2\r\n";
    client.send(get("/api/a%20b.php/c?x=1", fields).replace("GET", "POST") + "hi");
    let mut server = origin.accept();
    let (flags, parameters, body) = request(&mut server);
    for (name, value) in [
        ("SCRIPT_FILENAME", "/srv/api/a b.php"),
        ("SCRIPT_NAME", "/api/a b.php"),
        ("PATH_INFO", "/c"),
        ("PATH_TRANSLATED", "/srv/c"),
        ("REQUEST_URI", "/api/a%20b.php/c?x=1"),
        ("QUERY_STRING", "x=1"),
        ("REQUEST_METHOD", "POST"),
        ("CONTENT_LENGTH", "2"),
        ("CONTENT_TYPE", "a/b"),
        ("REMOTE_ADDR", "127.0.0.1"),
        ("REMOTE_USER", "u"),
        ("SERVER_NAME", "a"),
        ("HTTP_AUTHORIZATION", "Basic dTpw"),
        ("HTTP_X_A", "1, 2"),
        ("EXTRA", "1"),
    ] {
        assert_eq!(parameters[name], value, "{name}");
    }
    assert_eq!((flags, &*body, parameters.get("HTTP_PROXY")), (1, "hi", None));
    server
        .send(record(7, "one\ntwo\x1b\n"))
        .send(answer("Status: 201 Made\r\ncontent-length: 2\r\n\r\nokEXTRA"));
    assert_eq!(client.response(), (201, "ok".into()));
    ringway.await_line(|line| line == "two?");

    client.send(
        get("/dir/", "authorization: x\r\ntransfer-encoding: chunked\r\n")
            + "3\r\nabc\r\n0\r\n\r\n",
    );
    let (_, parameters, body) = request(&mut server);
    let values = ["SCRIPT_NAME", "SERVER_NAME", "CONTENT_LENGTH"].map(|name| &*parameters[name]);
    assert_eq!((values, &*body), (["/dir/index.php", "other", "3"], "abc"));
    assert!(
        ["HTTP_AUTHORIZATION", "EXTRA", "PATH_INFO"]
            .iter()
            .all(|name| !parameters.contains_key(*name))
    );
    answer("Location: /there\n\nmoved").iter().for_each(|&byte| _ = server.send([byte]));
    assert!(client.head().starts_with("HTTP/1.1 302 "));
    assert_eq!(client.chunked_body().0, b"moved");
}

#[test]
fn what_could_leave_the_root_or_has_no_length_reaches_no_application() {
    let (ringway, origin) = start("");
    for path in ["/../a.php", "/a/%2e%2e/b.php", "/a%00.php", "/a.php%0a", "/%zz"] {
        assert_eq!(ringway.connect().send(get(path, "")).response().0, 400, "{path}");
    }
    let long = get("/", "transfer-encoding: chunked\r\n") + "ffff\r\n" + &"a".repeat(20_000);
    assert_eq!(ringway.connect().send(long).response().0, 411);
    assert!(!origin.was_reached());
}

#[test]
fn a_response_that_is_cut_or_malformed_never_hangs_or_looks_whole() {
    let (ringway, origin) = start("no option keep-conn");
    let whole = answer("a: b\n\nbody");
    for (bytes, is_begun) in [
        (whole[..5].to_vec(), false),
        (b"HTTP/1.1 200 OK\r\n\r\n".to_vec(), false),
        (answer("a: b\n"), false),
        (whole[..whole.len() - 3].to_vec(), true),
        (answer("content-length: 9\n\nbody"), true),
    ] {
        let mut client = ringway.connect();
        client.send(GET);
        let mut server = origin.accept();
        assert_eq!(request(&mut server).0, 0);
        server.send(bytes).half_close();
        let text = String::from_utf8(client.rest().0).unwrap();
        assert!(
            !text.ends_with("0\r\n\r\n") && (is_begun || text.starts_with("HTTP/1.1 502 ")),
            "{text}"
        );
    }
    // A client that leaves takes the application's connection with it.
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    request(&mut server);
    client.reset();
    server.expect_gone();
}

#[test]
#[ignore = "needs php-fpm and curl"]
fn php_serves_a_page_and_takes_ten_megabytes() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().display();
    let pool = format!(
        "[global]\nerror_log = {root}/log\n[web]\nlisten = {root}/socket\npm = static\npm.max_children = 2\n\
         php_admin_value[post_max_size] = 20M\n"
    );
    fs::write(folder.path().join("fpm.conf"), pool).unwrap();
    let script = "<?php if ($_GET) error_log('noted'); echo $_SERVER['PATH_INFO'] ?? 'none', file_get_contents('php://input');";
    fs::write(folder.path().join("index.php"), script).unwrap();
    let programs = fs::read_dir("/usr/sbin").unwrap().flatten();
    let program =
        programs.map(|it| it.path()).find(|it| it.to_string_lossy().contains("/php-fpm")).unwrap();
    let mut command = Command::new(program);
    let _php = Terminated(Killed(
        command.args(["-n", "-F", "-R", "-y", &format!("{root}/fpm.conf")]).spawn().unwrap(),
    ));
    eventually("PHP starts", || UnixStream::connect(folder.path().join("socket")).is_ok());
    let ringway = Ringway::start(&format!(
        "[global]\nnbthread = 2\n[fcgi-app.php]\ndocroot = '{root}'\nindex = 'index.php'\npath-info = '^(/.+\\.php)(/.*)?$'\n\
         log-stderr = 'stderr format raw local0'\n[listen.web]\nmode = 'http'\nbind = '127.0.0.1:0'\nuse-fcgi-app = 'php'\n\
         http-reuse = 'always'\nserver.a = {{ address = '{root}/socket', proto = 'fcgi', maxconn = 2, strict-maxconn = true }}\n"
    ));
    let url = |path| format!("http://{}{path}", ringway.address());
    assert_eq!(curl(&[&url("/"), &url("/index.php/a?b=c")]), b"none/a");
    ringway.await_log("noted");
    let (data, file) = (noise(3, 10 << 20), folder.path().join("upload"));
    fs::write(&file, &data).unwrap();
    for version in ["--http1.1", "--http2-prior-knowledge"] {
        let upload = format!("@{}", file.display());
        let echo = curl(&[version, "-H", "content-type: a/b", "--data-binary", &upload, &url("/")]);
        assert!(echo == [b"none", &data[..]].concat());
    }
    assert_eq!(ringway.connect().send(get("/missing.php", "")).head()[9..12], *"404");
}

/// Asked to stop first, so that it takes its workers with it.
struct Terminated(Killed);

impl Drop for Terminated {
    fn drop(&mut self) {
        let _ = rustix::process::kill_process(
            rustix::process::Pid::from_child(&self.0.0),
            rustix::process::Signal::TERM,
        );
        let _ = self.0.0.wait();
    }
}

#[test]
fn output_without_a_length_is_cached_and_compressed_but_a_request_is_not() {
    let origin = Origin::new();
    let ringway = Ringway::start(&format!(
        "{ADMIN}fcgi-app app\n docroot /srv/\ncache c\n total-max-size 1\nlisten web\n bind 127.0.0.1:0\n \
         use-fcgi-app app\n server a {} proto fcgi\n http-request cache-use c\n http-response cache-store c\n \
         compression algo gzip\n compression algo-req gzip\n compression direction both\n",
        origin.address()
    ));
    let mut client = ringway.connect();
    client.send(get("/", "accept-encoding: gzip\r\n"));
    let mut server = origin.accept();
    request(&mut server);
    server.send(answer("cache-control: max-age=60\r\n\r\npage"));
    assert!(client.head().contains("content-encoding: gzip"));
    client.chunked_body();
    assert_eq!(client.send(get("/", "")).response(), (200, "page".into()));
    client.send(get("/", "content-length: 2\r\n").replace("GET", "POST") + "hi");
    assert_eq!(request(&mut server).2, "hi");
}

#[test]
fn an_http_check_is_a_request_to_the_application() {
    let origin = Origin::new();
    let ringway = Ringway::start(&format!(
        "{ADMIN}listen web\n bind 127.0.0.1:0\n use-fcgi-app app\n option httpchk GET /ping\n timeout check 30s\n \
         http-check expect string pong\n server a {} proto fcgi check inter 30s downinter 1ms rise 1\n\
         fcgi-app app\n docroot /srv/\n",
        origin.address()
    ));
    for (output, news) in [("Status: 404\r\n\r\nnone", "is DOWN"), ("a: b\r\n\r\npong", "is UP")] {
        let mut server = origin.accept();
        let (flags, parameters, _) = request(&mut server);
        assert_eq!((flags, &*parameters["SCRIPT_FILENAME"]), (0, "/srv/ping"));
        server.send([record(7, "noise"), record(6, &output[..3]), answer(&output[3..])].concat());
        ringway.await_log(news);
    }
}

#[test]
fn a_location_leaves_a_status_alone() {
    let (ringway, origin) = start("no option keep-conn");
    for output in ["Status: 201\nLocation: /a\n\n", "Location: /a\nStatus: 201\n\n"] {
        let mut client = ringway.connect();
        client.send(GET);
        let mut server = origin.accept();
        request(&mut server);
        server.send(answer(output));
        assert!(client.head().starts_with("HTTP/1.1 201 "));
    }
}

#[test]
fn an_endless_head_is_a_502_and_stderr_is_cut() {
    let (ringway, origin) = start("log-stderr stderr len 65535 format raw local0");
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    request(&mut server);
    let _ = server.try_send([7, 6].map(|kind| record(kind, &"~".repeat(200)).repeat(200)).concat());
    client.expect_refusal(502);
    assert_eq!(ringway.await_line(|line| line.starts_with('~')).len(), 16384);
}
