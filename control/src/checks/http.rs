//! An HTTP check without its socket: the request's bytes, and the verdict on the response's.

use ringway_config::{CheckRequest, Expect, HttpCheck, Match};
use ringway_protocols::h1::{self, BodyDecoder, Limits};
use ringway_protocols::message::{Head, Method};

use super::outcome::{Outcome, Status};

/// A verdict must come within this many times `tune.bufsize` of input. Interim responses and
/// chunk framing could otherwise go on for ever.
const MAX_INPUT_BUFFERS: usize = 16;

/// How much of a reason phrase goes in the log.
const MAX_REASON_BYTES: usize = 64;

/// The request as configured, with `connection: close` unless it has that field already.
///
/// The codec's encoder is not used: a check's version and fields go out exactly as written.
pub fn encode(request: &CheckRequest) -> Vec<u8> {
    let CheckRequest { method, uri, version, headers, body } = request;
    let mut text = format!("{method} {uri} {version}\r\n");
    for (name, value) in headers {
        text += &format!("{name}: {value}\r\n");
    }
    let body = body.as_deref().unwrap_or_default();
    if !body.is_empty() || matches!(method.as_str(), "POST" | "PUT" | "PATCH") {
        text += &format!("content-length: {}\r\n", body.len());
    }
    if !headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("connection")) {
        text += "connection: close\r\n";
    }
    (text + "\r\n" + body).into_bytes()
}

/// Reads a response only as far as the `expect` rules need, and at most `tune.bufsize` of its body.
pub struct Judge<'a> {
    check: &'a HttpCheck,
    limits: Limits,
    received: usize,
    unparsed: Vec<u8>,
    head: Head,
    /// Set once the final head is in.
    decoder: Option<BodyDecoder>,
    body: Vec<u8>,
    trailers: Head,
}

impl<'a> Judge<'a> {
    pub fn new(check: &'a HttpCheck, limits: Limits) -> Self {
        let (unparsed, body) = (Vec::new(), Vec::new());
        let (head, trailers) = (Head::new(), Head::new());
        Self { check, limits, received: 0, unparsed, head, decoder: None, body, trailers }
    }

    /// Takes the next bytes, and gives the verdict once there is one.
    pub fn receive(&mut self, bytes: &[u8]) -> Option<Outcome> {
        self.unparsed.extend_from_slice(bytes);
        match self.advance() {
            Err(error) => Some(Outcome::with_info(Status::BadResponse, error)),
            Ok(verdict) => verdict.or_else(|| self.count(bytes.len())),
        }
    }

    /// Notes `bytes` of input that brought no verdict, and gives one if there have been too many.
    pub fn count(&mut self, bytes: usize) -> Option<Outcome> {
        self.received += bytes;
        (self.received > MAX_INPUT_BUFFERS * self.limits.max_head_bytes)
            .then(|| Outcome::with_info(Status::BadResponse, "the response is too long"))
    }

    /// Takes a final head that another codec has read.
    pub fn take_head(&mut self, head: Head) -> Option<Outcome> {
        self.head = head;
        self.judge_head()
    }

    /// Takes a part of the body that follows it.
    pub fn take_body(&mut self, data: &[u8], is_last: bool) -> Option<Outcome> {
        let room = self.limits.max_head_bytes - self.body.len();
        self.body.extend_from_slice(&data[..data.len().min(room)]);
        (is_last || data.len() >= room).then(|| self.judge_body())
    }

    /// The verdict when the server closes before there was one.
    pub fn closed(self) -> Outcome {
        let info = match &self.decoder {
            Some(decoder) if decoder.eof_is_clean() => return self.judge_body(),
            None if self.received == 0 => "the server closed without answering",
            _ => "the response was cut short",
        };
        Outcome::with_info(Status::BadResponse, info)
    }

    fn advance(&mut self) -> Result<Option<Outcome>, h1::Error> {
        let method = Method::from_bytes(self.check.request.method.as_bytes());
        let decoder = loop {
            if let Some(decoder) = &mut self.decoder {
                break decoder;
            }
            let parsed = h1::parse_response(&self.unparsed, method, &mut self.head, self.limits)?;
            let Some(parsed) = parsed else { return Ok(None) };
            self.unparsed.drain(..parsed.consumed);
            if !self.head.is_interim() {
                if let Some(verdict) = self.judge_head() {
                    return Ok(Some(verdict));
                }
                self.decoder = Some(BodyDecoder::with_limits(parsed.framing, self.limits));
            }
        };
        let mut rest = &self.unparsed[..];
        let max_bytes = self.limits.max_head_bytes;
        while !decoder.is_done() && self.body.len() < max_bytes {
            if rest.is_empty() {
                self.unparsed.clear();
                return Ok(None);
            }
            let step = decoder.decode(rest, &mut self.trailers)?;
            self.body.extend_from_slice(&rest[step.skip..][..step.data]);
            rest = &rest[step.skip + step.data..];
        }
        self.body.truncate(max_bytes);
        Ok(Some(self.judge_body()))
    }

    /// The verdict, unless it depends on the body.
    fn judge_head(&self) -> Option<Outcome> {
        let passes = match &self.check.expect[..] {
            [] => (200..400).contains(&self.head.status()),
            rules => rules.iter().filter(|rule| !reads_body(rule)).all(|rule| self.holds(rule)),
        };
        if !passes {
            let reason = self.head.reason();
            let reason = reason[..reason.len().min(MAX_REASON_BYTES)].escape_ascii().to_string();
            return Some(self.verdict(Status::BadCode, Some(reason).filter(|r| !r.is_empty())));
        }
        (!self.check.expect.iter().any(reads_body))
            .then(|| self.verdict(Status::GoodResponse, None))
    }

    fn judge_body(&self) -> Outcome {
        let info = match self.check.expect.iter().find(|rule| !self.holds(rule)) {
            None => return self.verdict(Status::GoodResponse, None),
            Some(Expect { negated: true, .. }) => "the body has unwanted content",
            Some(Expect { negated: false, .. }) => "the body lacks the expected content",
        };
        self.verdict(Status::BadResponse, Some(info.into()))
    }

    fn holds(&self, rule: &Expect) -> bool {
        let status = self.head.status();
        let matches = match &rule.matches {
            Match::Status(ranges) => ranges.iter().any(|range| range.contains(&status)),
            Match::StatusPattern(pattern) => pattern.is_match(status.to_string().as_bytes()),
            Match::Body(text) => memchr::memmem::find(&self.body, text.as_bytes()).is_some(),
            Match::BodyPattern(pattern) => pattern.is_match(&self.body),
        };
        matches != rule.negated
    }

    fn verdict(&self, status: Status, info: Option<String>) -> Outcome {
        Outcome { status, code: Some(self.head.status()), info }
    }
}

fn reads_body(rule: &Expect) -> bool {
    matches!(rule.matches, Match::Body(_) | Match::BodyPattern(_))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const CHUNKED: &str = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n\
                           transfer-encoding: chunked\r\n\r\n2\r\nre\r\n3\r\nady\r\n0\r\nx: y\r\n\r\n";

    fn check(rules: &str) -> HttpCheck {
        let text = format!("[backend.b]\noption.httpchk = true\nhttp-check = [{rules}]");
        let loaded =
            ringway_config::load_bytes("test.toml", text.as_bytes(), &ringway_config::System);
        loaded.unwrap().config.backends.remove(0).http_check.clone().unwrap()
    }

    fn judge(check: &HttpCheck, response: &[u8], piece_bytes: usize) -> &'static str {
        let mut judge = Judge::new(check, Limits::default());
        let early = response.chunks(piece_bytes).find_map(|piece| judge.receive(piece));
        early.unwrap_or_else(|| judge.closed()).status.code()
    }

    #[test]
    fn the_request_is_sent_as_written() {
        let sent = |rules| String::from_utf8(encode(&check(rules).request)).unwrap();
        assert_eq!(sent(""), "OPTIONS / HTTP/1.0\r\nconnection: close\r\n\r\n");
        assert_eq!(
            sent("'send meth POST uri /h ver HTTP/1.1 hdr Connection x body hi'"),
            "POST /h HTTP/1.1\r\nConnection: x\r\ncontent-length: 2\r\n\r\nhi"
        );
    }

    #[test]
    fn verdicts_do_not_depend_on_how_the_response_is_split() {
        let late = format!("HTTP/1.0 200 OK\r\n\r\n{}ready", "x".repeat(16384));
        let endless = "HTTP/1.1 100 Continue\r\n\r\n".repeat(12_000) + "HTTP/1.1 200 OK\r\n\r\n";
        for (rules, response, expected) in [
            ("", "HTTP/1.1 302 Found\r\ncontent-length: 9\r\n\r\n", "L7OK"),
            ("", "HTTP/1.1 404 Not Found\r\n\r\n", "L7STS"),
            ("", "SSH-2.0-OpenSSH\r\n", "L7RSP"),
            ("", "", "L7RSP"),
            ("", &endless, "L7RSP"),
            ("'expect status 200,400-404'", "HTTP/1.1 404 Not Found\r\n\r\n", "L7OK"),
            ("'expect ! rstatus ^5'", "HTTP/1.1 503 Busy\r\n\r\n", "L7STS"),
            ("'expect status 200', 'expect string ready'", CHUNKED, "L7OK"),
            ("'expect !rstring ^re.dy$'", CHUNKED, "L7RSP"),
            ("'expect string ready'", "HTTP/1.0 500 Oops\r\n\r\nready", "L7OK"),
            ("'expect string ready'", &late, "L7RSP"),
            ("'expect ! string x'", "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nab", "L7RSP"),
            ("'send meth HEAD', 'expect ! string x'", "HTTP/1.1 200 OK\r\n\r\nx", "L7OK"),
        ] {
            for piece_bytes in [1, 7, 4096] {
                let found = judge(&check(rules), response.as_bytes(), piece_bytes);
                assert_eq!(found, expected, "{rules} {response:.60}");
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_damaged_response_gets_a_verdict(at in 0..CHUNKED.len(), byte: u8, piece in 1..50usize) {
            let mut response = CHUNKED.as_bytes().to_vec();
            response[at] = byte;
            prop_assert!(judge(&check("'expect string ready'"), &response, piece).starts_with("L7"));
        }
    }
}
