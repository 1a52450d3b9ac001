//! What Pebble cannot show: the test is the authority, and speaks plain HTTP.

use std::time::{Duration, Instant};

use base64::Engine;
use ringway_tls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use ringway_tls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use ringway_tls::rustls::{DigitallySignedStruct, Error, SignatureScheme};
use serde_json::{Value, json};

use super::status;
use crate::support::dns::Nameserver;
use crate::support::{ADMIN, Origin, Pki, Ringway, Secure, TLS13};

struct Played {
    origin: Origin,
    names: Nameserver,
    pki: Pki,
}

impl Played {
    fn new() -> Self {
        Self { origin: Origin::new(), names: Nameserver::new(), pki: Pki::new() }
    }

    fn config(&self, acme: &str) -> String {
        format!(
            "{ADMIN}\nglobal\n default-path origin {}\n httpclient.ssl.ca-file ca.pem\n\
             resolvers default\n nameserver only {}\n timeout retry 30s\n resolve_retries 1\n\
             acme ca\n directory {}\n {acme}\n\
             frontend web\n bind 127.0.0.1:0 ssl ca-file ca.pem verify required\n \
             ssl-f-use crt site.pem acme ca domains a.test\n http-request return content-type text/plain string served\n",
            self.pki.path().display(),
            self.names.address(),
            self.url("dir"),
        )
    }

    fn url(&self, path: &str) -> String {
        format!("http://{}/{path}", self.origin.address())
    }

    /// Answers the next request, which must be for `path`, and gives its payload. `start` is a status, and
    /// any further fields.
    #[track_caller]
    fn answer(&self, path: &str, start: &str, body: impl ToString) -> Value {
        let mut peer = self.origin.accept();
        let head = peer.head();
        assert_eq!(head.split(' ').nth(1), Some(&*format!("/{path}")));
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let signed: Value =
            serde_json::from_slice(&peer.read(length.map_or(0, |own| own.parse().unwrap())))
                .unwrap_or_default();
        let body = body.to_string();
        peer.send(format!(
            "HTTP/1.1 {start}\r\nreplay-nonce: n\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        ));
        let payload = base64::prelude::BASE64_URL_SAFE_NO_PAD
            .decode(signed["payload"].as_str().unwrap_or(""));
        serde_json::from_slice(&payload.unwrap()).unwrap_or_default()
    }

    fn sign_in(&self) {
        let [nonce, account, order] = ["nonce", "account", "new"].map(|path| self.url(path));
        self.answer(
            "dir",
            "200 OK",
            json!({ "newNonce": nonce, "newAccount": account, "newOrder": order }),
        );
        self.answer("nonce", "200 OK", "");
        self.answer("account", &format!("200 OK\r\nlocation: {}", self.url("me")), "{}");
    }

    fn order(&self, status: &str) -> Value {
        let [authorization, finalize, certificate] =
            ["authz", "finalize", "crt"].map(|path| self.url(path));
        json!({ "status": status, "authorizations": [authorization], "finalize": finalize, "certificate": certificate })
    }

    fn authorization(&self, status: &str, kind: &str) -> Value {
        let challenge = json!({
            "type": kind, "url": self.url("challenge"), "status": status, "token": "t",
            "issuer-domain-names": ["ca.test"],
        });
        json!({ "status": status, "identifier": { "value": "a.test" }, "challenges": [challenge] })
    }

    /// Goes as far as a pending challenge, and gives what was ordered.
    fn challenge(&self, kind: &str) -> Value {
        self.sign_in();
        let order = self.answer(
            "new",
            &format!("201 Created\r\nlocation: {}", self.url("order")),
            self.order("pending"),
        );
        self.answer("authz", "200 OK", self.authorization("pending", kind));
        order
    }
}

#[test]
fn a_rate_limit_s_retry_after_sets_the_next_attempt() {
    let played = Played::new();
    let ringway = Ringway::start(&played.config("profile shortlived"));
    played.sign_in();
    let problem =
        json!({ "type": "urn:ietf:params:acme:error:rateLimited", "detail": "too\nmany" });
    let order = played.answer("new", "429 Too Many Requests\r\nretry-after: 9000", problem);
    assert_eq!(
        order,
        json!({ "identifiers": [{ "type": "dns", "value": "a.test" }], "profile": "shortlived" })
    );
    ringway.await_log("answered 429, rateLimited: too many; next attempt in 900");
    assert!(("0d 2h29m".."0d 2h30m02s").contains(&&*status(&ringway)[6]));
}

#[test]
fn a_failure_of_the_server_is_tried_again_by_itself() {
    let played = Played::new();
    let ringway = Ringway::start(&played.config(""));
    played.answer("dir", "200 OK", "<html>");
    ringway.await_log("the authority's directory is malformed");
    let start = Instant::now();
    played.answer("dir", "503 Unavailable", "");
    assert!(start.elapsed() > Duration::from_secs(1));
    ringway.await_log("answered 503; next attempt in ");
    assert!(
        ringway.ask(&format!("acme status {}", status(&ringway)[0])).contains("failure 2 in a row")
    );
}

#[test]
fn polling_honours_retry_after_and_a_certificate_for_another_key_is_refused() {
    let played = Played::new();
    let ringway = Ringway::start(&played.config(""));
    played.challenge("http-01");
    assert_eq!(played.answer("challenge", "200 OK", "{}"), json!({}));
    let start = Instant::now();
    played.answer("authz", "200 OK\r\nretry-after: 1", played.authorization("pending", "http-01"));
    played.answer("authz", "200 OK", played.authorization("valid", "http-01"));
    assert!(start.elapsed() >= Duration::from_secs(1));
    played.answer("order", "200 OK", played.order("ready"));
    played.answer("finalize", "200 OK", played.order("valid"));
    played.answer("crt", "200 OK", played.pki.site.bundle());
    ringway.await_log("what the authority has issued is of no use: it is for another key");
    assert!(!played.pki.path().join("site.pem").exists());
}

#[test]
fn a_connection_for_tls_alpn_01_is_never_served() {
    let played = Played::new();
    let ringway = Ringway::start(&played.config("challenge tls-alpn-01"));
    played.challenge("tls-alpn-01");
    played.answer("challenge", "200 OK", "{}");
    let mut client = played.pki.client(TLS13);
    client.alpn_protocols = vec![b"acme-tls/1".into()];
    client.dangerous().set_certificate_verifier(std::sync::Arc::new(Credulous));
    let mut authority = Secure::connect(ringway.address(), &client, "a.test");
    assert_eq!(authority.shake().unwrap().tls.alpn_protocol(), Some(&b"acme-tls/1"[..]));
    assert_ne!(authority.get(), "served");
    assert_eq!(authority.rest().0, b"");
}

#[test]
fn dns_persist_01_names_its_record_and_waits_until_there_is_one() {
    use hickory_proto::rr::{RData, Record, rdata::TXT};
    let played = Played::new();
    let ringway = Ringway::start(&played.config("challenge dns-persist-01\n dns-delay 10ms"));
    played.challenge("dns-persist-01");
    played.names.answer(&played.names.query(), "127.0.0.1", |message| message.answers.clear());
    ringway.await_log(&format!(
        "record _validation-persist.a.test value \"ca.test; accounturi={}\"",
        played.url("me")
    ));
    let query = played.names.query();
    assert!(!played.origin.was_reached());
    let record = Record::from_rdata(
        query.0.queries[0].name.clone(),
        0,
        RData::TXT(TXT::try_new([*b"set"].into_iter()).unwrap()),
    );
    played.names.answer(&query, "127.0.0.1", |message| message.answers = vec![record]);
    assert_eq!(played.answer("challenge", "200 OK", "{}"), json!({}));
}

#[test]
fn files_that_cannot_be_used_are_named_at_load() {
    let played = Played::new();
    played.pki.write("id", "one").write("short", "AAAA").write("text", "no key!");
    for (acme, expected) in [
        ("account-key ca.pem", "ca.pem: it holds no private key"),
        ("eab-key-id id", "`eab-key-id` and `eab-mac-key` go together"),
        (
            "eab-key-id id\n eab-mac-key short",
            "short: HS256 needs a key of 32 bytes, but this has 3",
        ),
        ("eab-key-id id\n eab-mac-key text", "text: the key is not in Base64url"),
        (
            "frontend other\n bind 127.0.0.1:0 ssl\n ssl-f-use crt b.pem acme cb domains b.test",
            "no `acme` section named `cb`",
        ),
        (
            "frontend other\n bind 127.0.0.1:0 ssl\n ssl-f-use crt b.pem acme ca domains *.b.test",
            "needs a DNS challenge",
        ),
    ] {
        let log =
            Ringway::failure(std::process::Command::new(Ringway::BINARY), &played.config(acme));
        let log = log.split_whitespace().filter(|word| *word != "|").collect::<Vec<_>>().join(" ");
        assert!(log.contains(expected), "{log}");
    }
}

/// A challenge's certificate is self-signed, and has a critical extension of its own.
#[derive(Debug)]
struct Credulous;

impl ServerCertVerifier for Credulous {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ECDSA_NISTP256_SHA256]
    }
}
