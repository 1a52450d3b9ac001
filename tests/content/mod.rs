//! The cache, compression, and the order of filters.

mod collapsing;
mod compression;
mod operating;
mod ordering;
mod privacy;
mod storing;

use std::io::Read;
use std::process::Command;

use crate::support::{ADMIN, Origin, Peer, Ringway};

/// The lines with which `listen web` uses the cache `c`.
const CACHING: &str = "http-request cache-use c\n http-response cache-store c";
const FRESH: &str = "cache-control: max-age=600\r\n";

/// A haproxy.cfg with `lines` in `listen web`, and `settings` in the cache `c`.
fn config(cores: usize, origin: &Origin, lines: &str, settings: &str) -> String {
    let (start, origin) =
        (ADMIN.replace("nbthread 2", &format!("nbthread {cores}")), origin.address());
    format!(
        "{start}cache c\n total-max-size 4\n max-object-size 1m\n max-age 600\n cache-status on\n {settings}\n\
         listen web\n bind 127.0.0.1:0\n http-reuse always\n server a {origin}\n {lines}\n"
    )
}

fn get(target: &str, fields: &str) -> String {
    format!("GET {target} HTTP/1.1\r\nhost: a\r\n{fields}\r\n")
}

/// A response after which the server closes, so that each request is a new connection to accept.
fn response(status: u16, fields: &str, body: &str) -> String {
    let len = body.len();
    format!(
        "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {len}\r\n{fields}\r\n{body}"
    )
}

fn ok(fields: &str, body: &str) -> String {
    response(200, fields, body)
}

/// Ringway between one client and an origin that the test drives.
struct Rig {
    ringway: Ringway,
    origin: Origin,
    client: Peer,
}

/// A message as it arrived, with its body out of any chunks.
struct Seen {
    head: String,
    body: Vec<u8>,
}

impl Rig {
    fn new(lines: &str, settings: &str) -> Self {
        let origin = Origin::new();
        let ringway = Ringway::start(&config(1, &origin, lines, settings));
        Self { client: ringway.connect(), ringway, origin }
    }

    fn caching(settings: &str) -> Self {
        Self::new(CACHING, settings)
    }

    /// The request as the origin gets it, and what the client gets of the origin's `answer`.
    #[track_caller]
    fn exchange(&mut self, request: &str, answer: &str) -> (Seen, Seen) {
        self.client.send(request);
        let mut server = self.origin.accept();
        let asked = Seen::read(&mut server);
        server.send(answer);
        (asked, Seen::read(&mut self.client))
    }

    #[track_caller]
    fn miss(&mut self, request: &str, answer: &str) -> Seen {
        self.exchange(request, answer).1
    }

    #[track_caller]
    fn hit(&mut self, request: &str) -> Seen {
        let seen = Seen::read(self.client.send(request));
        assert!(seen.field("cache-status").contains("c; hit"), "{}", seen.head);
        seen
    }

    /// The origin is asked twice, and the client gets its second answer.
    #[track_caller]
    fn expect_unshared(&mut self, first: &str, fields: &str, second: &str) {
        self.miss(first, &ok(fields, "first"));
        assert_eq!(self.miss(second, &ok("", "second")).text(), "second", "{fields}");
    }
}

impl Seen {
    #[track_caller]
    fn read(peer: &mut Peer) -> Self {
        let mut seen = Self { head: peer.head(), body: Vec::new() };
        if seen.field("transfer-encoding") == "chunked" {
            seen.body = peer.chunked_body().0;
        } else if let Ok(len) = seen.field("content-length").parse() {
            seen.body = peer.read(len);
        }
        seen
    }

    /// The values of all fields of this name.
    fn field(&self, name: &str) -> String {
        let values =
            self.head.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        values.collect::<Vec<_>>().join("|")
    }

    fn status(&self) -> u16 {
        self.head[9..12].parse().unwrap()
    }

    fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    fn gunzip(&self) -> String {
        assert_eq!(self.field("content-encoding"), "gzip", "{}", self.head);
        let mut text = String::new();
        flate2::read::GzDecoder::new(&self.body[..]).read_to_string(&mut text).unwrap();
        text
    }
}

/// Text that compresses, but not to nothing.
fn prose(len: usize) -> String {
    let mut random = fastrand::Rng::with_seed(1);
    let mut text = String::new();
    while text.len() < len {
        text += &format!("<li class=\"item\">number {}</li>\n", random.u16(..));
    }
    text.truncate(len);
    text
}

#[test]
fn mistakes_are_refused_with_their_cause() {
    let origin = Origin::new();
    for (lines, complaint) in [
        ("http-request cache-use d", "there is no cache named `d`"),
        ("filter cache d", "there is no cache named `d`"),
        ("filter comp-res now", "takes nothing more"),
        ("filter comp-res\n filter comp-res", "already has this filter"),
        ("filter comp-res\n filter-sequence response comp-req", "declares no filter `comp-req`"),
        ("filter cache c\n filter-sequence response c,cache", "in this list twice"),
        ("compression algo gzip lzma", "lzma"),
        ("cache d", "needs a `total-max-size`"),
        ("cache d\n total-max-size 1\n max-object-size 1m", "at most half"),
        ("cache d\n total-max-size 1\n statuses 200 206", "no whole response"),
        ("cache c\n total-max-size 1", "already a cache named `c`"),
    ] {
        let log = Ringway::failure(Command::new(Ringway::BINARY), &config(1, &origin, lines, ""));
        assert!(log.contains(complaint), "{log}");
    }
}

#[test]
fn toml_has_caches_compression_and_filters() {
    let settings = "filter = ['comp-res', 'cache c']\nfilter-sequence.response = 'c,comp-res'\n\
        compression = { algo = 'zstd gzip', type = ['text/html'], minsize-res = '1k', offload = true }\n\
        http-request = ['cache-use c']\nhttp-response = ['cache-store c']\n\
        [cache.c]\ntotal-max-size = 4\nstatuses = '200 404'\nprocess-vary = 'any'\ncache-status = 'on'";
    let (ringway, origin) = crate::support::http_proxy(settings);
    let (mut rig, body) = (Rig { client: ringway.connect(), ringway, origin }, prose(2000));
    let request = get("/", "accept-encoding: gzip\r\n");
    rig.miss(&request, &ok(&format!("{FRESH}content-type: text/html\r\n"), &body));
    assert_eq!(rig.hit(&request).gunzip(), body);
}
