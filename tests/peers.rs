//! Ringway between other people's programs.

use std::fs;
use std::os::fd::OwnedFd;
use std::process::{Child, Command};

use crate::balancing::farm;
use crate::support::{Responder, Ringway, listen, noise, refusing_address};

pub fn output(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    output.stdout
}

pub fn curl(arguments: &[&str]) -> Vec<u8> {
    output(
        Command::new("curl").args(["--noproxy", "*", "-sS", "--fail", "-m", "30"]).args(arguments),
    )
}

pub struct Killed(pub Child);

impl Drop for Killed {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
#[ignore = "needs curl and nginx"]
fn curl_uploads_to_nginx_and_gets_the_same_bytes_back() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().display();
    let config = format!(
        "daemon off; master_process off; pid {root}/pid; events {{}}
         http {{ access_log off; client_max_body_size 0; gzip on; gzip_types *;
           client_body_temp_path {root}/t; proxy_temp_path {root}/t; fastcgi_temp_path {root}/t;
           uwsgi_temp_path {root}/t; scgi_temp_path {root}/t;
           server {{ listen unix:{root}/socket; root {root}/files; dav_methods PUT; create_full_put_path on; }} }}"
    );
    fs::write(folder.path().join("nginx.conf"), config).unwrap();
    let arguments = ["-e", "stderr", "-c", &format!("{root}/nginx.conf")];
    let _nginx = Killed(Command::new("/usr/sbin/nginx").args(arguments).spawn().unwrap());
    let settings = format!("retries = 1000\ntimeout.connect = '20ms'\nserver.a = '{root}/socket'");
    let ringway = Ringway::start(&listen("http", 2, &settings));

    let (data, source) = (noise(5, 5 << 20), format!("{root}/source"));
    fs::write(&source, &data).unwrap();
    for (name, field) in
        [("counted", "Expect: 100-continue"), ("chunked", "Transfer-Encoding: chunked")]
    {
        let url = format!("http://{}/{name}", ringway.address());
        curl(&["-T", &source, "-H", field, &url]);
        assert!(curl(&[&url]) == data);
        assert!(curl(&["--compressed", &url]) == data);
        assert!(curl(&["--http1.0", &url]) == data);
        assert!(curl(&["--range", "10-19", &url, &url]) == data[10..20].repeat(2));
        assert!(
            String::from_utf8(curl(&["--head", &url])).unwrap().contains("content-length: 5242880")
        );
    }
}

#[test]
#[ignore = "needs wrk"]
fn wrk_sees_no_error_and_every_request_is_counted() {
    let (ringway, _origins) = farm(2, "balance = 'roundrobin'", &["weight = 1"; 2]);
    let url = format!("http://{}/", ringway.address());
    let report =
        output(Command::new("wrk").args(["-t1", "-c32", "-d1s", "--timeout", "30s", &url]));
    let report = String::from_utf8(report).unwrap();
    assert!(!report.contains("Socket errors") && !report.contains("Non-2xx"), "{report}");
    let line = report.lines().find(|line| line.contains(" requests in ")).unwrap();
    let requests: u64 = line.split_whitespace().next().unwrap().parse().unwrap();
    ringway.await_counter("frontend web", "active", 0);
    assert!(
        (requests..=requests + 32).contains(&ringway.counter("backend web", "2xx")),
        "{report}"
    );
}

#[test]
#[ignore = "needs haproxy"]
fn haproxy_and_ringway_forward_to_each_other() {
    let origin = Responder::new("through");
    let inner = Ringway::start(&listen("http", 1, &format!("server.a = '{}'", origin.address)));
    let (_haproxy, address) = haproxy(&format!("server a {}", inner.address()));
    let outer = Ringway::start(&listen("http", 1, &format!("server.a = '{address}'")));
    let mut client = outer.connect();
    (0..20).for_each(|_| assert_eq!(client.get(), "through"));
    assert_eq!(outer.counter("backend web", "connects"), 1);
}

/// HAProxy with a `listen` section in HTTP mode that has these lines, and its address.
pub fn haproxy(lines: &str) -> (impl Sized + use<>, std::net::SocketAddr) {
    let (socket, address) = refusing_address();
    socket.listen(16).unwrap();
    let config = tempfile::NamedTempFile::new().unwrap();
    let timeouts = "timeout connect 30s\ntimeout client 30s\ntimeout server 30s";
    fs::write(&config, format!("global\nmaxconn 50\nnbthread 1\nlisten web\nmode http\n{timeouts}\nbind fd@0\n{lines}\n")).unwrap();
    let mut command = Command::new("/usr/sbin/haproxy");
    let child = command.arg("-f").arg(config.path()).stdin(OwnedFd::from(socket)).spawn().unwrap();
    ((Killed(child), config), address)
}
