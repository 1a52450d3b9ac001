//! Keys from a URL, which a hand-driven origin serves.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Issuer, UNSIGNED, convert, tampered};
use crate::support::{Origin, Peer, Ringway, Secure, eventually};

const CONVERTERS: [&str; 2] = ["jwt_verify_jwks(txn.alg,idp)", "jwt_verify_jwks(ES256,txn.key)"];

fn section(origin: &Origin, lines: &str) -> String {
    format!("jwks idp\n url http://{}/keys\n timeout fetch 30s\n {lines}", origin.address())
}

fn ok(body: &str) -> String {
    format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}

/// The response that publishes these keys.
fn published(issuer: &Issuer, names: &[&str]) -> String {
    let keys: Vec<_> = names.iter().map(|name| issuer.order(&["public", name])).collect();
    ok(&format!(r#"{{"keys":[{}]}}"#, keys.join(",")))
}

fn next_fetch(origin: &Origin) -> Peer {
    let mut peer = origin.accept();
    assert!(peer.head().starts_with("GET /keys HTTP/1.1\r\n"));
    peer
}

/// What `show jwks` says once so many fetches have ended.
fn after_fetches(ringway: &Ringway, count: u32) -> String {
    eventually("the fetch ends", || {
        ringway.ask("show jwks").contains(&format!("fetches: {count}\n"))
    });
    ringway.ask("show jwks idp")
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn no_token_passes_or_waits_before_the_first_fetch_and_then_its_kid_chooses_the_key() {
    let (issuer, origin) = (Issuer::with(&["RSA-2048", "P-256", "Ed25519"]), Origin::new());
    issuer.key("second", "P-256");
    let ringway = issuer.start(&section(&origin, "cooldown 1h\n refresh 1h"), &CONVERTERS);
    let (mut fetch, token) = (next_fetch(&origin), issuer.sign("P-256", "ES256"));
    assert_eq!(convert(&ringway, 0, &token, ""), "-5");
    assert!(ringway.ask("show jwks").contains("status: empty"));
    fetch.send(published(&issuer, &["RSA-2048", "P-256", "Ed25519", "second"]));
    let shown = after_fetches(&ringway, 1);
    assert!(
        shown.contains("status: fresh") && shown.contains("key: \"RSA-2048\" RSA-2048 -"),
        "{shown}"
    );

    for (key, header, expected) in [
        ("RSA-2048", r#"{"alg":"PS384","kid":"RSA-2048"}"#, "1"),
        ("Ed25519", r#"{"alg":"EdDSA","kid":"Ed25519"}"#, "1"),
        ("second", r#"{"alg":"ES256","kid":"second"}"#, "1"),
        ("second", r#"{"alg":"ES256"}"#, "1"),
        ("second", r#"{"alg":"ES256","kid":"P-256"}"#, "0"),
        ("second", r#"{"alg":"ES256","kid":"RSA-2048"}"#, "0"),
        ("second", r#"{"alg":"ES256","kid":"third"}"#, "-5"),
        ("@RSA-2048.pub", r#"{"alg":"HS256","kid":"RSA-2048"}"#, "-2"),
    ] {
        let token = issuer.order(&["sign", key, header, "{}"]);
        assert_eq!(convert(&ringway, 0, &token, ""), expected, "{header}");
    }
    assert_eq!(convert(&ringway, 0, UNSIGNED, ""), "-2");
    assert_eq!(convert(&ringway, 0, &tampered(&token, 1), ""), "0");
    assert_eq!(["idp", "other"].map(|name| convert(&ringway, 1, &token, name)), ["1", "-5"]);
    assert_eq!(convert(&ringway, 1, &issuer.sign("RSA-2048", "RS256"), "idp"), "0");
    assert!(!origin.was_reached());
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn an_unknown_kid_causes_a_fetch_once_in_each_cooldown() {
    let (issuer, origin) = (Issuer::with(&["P-256", "P-384"]), Origin::new());
    let (old, new) = (issuer.sign("P-256", "ES256"), issuer.sign("P-384", "ES384"));
    let ringway = issuer.start(&section(&origin, "cooldown 200ms\n refresh 1h"), &CONVERTERS);
    let (mut fetch, start) = (next_fetch(&origin), Instant::now());
    fetch.send(published(&issuer, &["P-256"]));
    for (count, key) in [(1, "P-256"), (2, "P-256"), (3, "P-384")] {
        after_fetches(&ringway, count);
        (0..20).for_each(|_| assert_eq!(convert(&ringway, 0, &new, ""), "-5"));
        let mut fetch = next_fetch(&origin);
        assert!(start.elapsed() >= count * Duration::from_millis(200));
        assert_eq!(convert(&ringway, 0, &old, ""), "1");
        fetch.send(published(&issuer, &[key]));
    }
    assert!(after_fetches(&ringway, 4).contains("demands: 3\n"));
    assert_eq!([&old, &new].map(|token| convert(&ringway, 0, token, "")), ["-5", "1"]);
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn the_last_good_keys_outlast_failures_until_the_issuer_withdraws_them() {
    let (issuer, origin) = (Issuer::with(&["P-256"]), Origin::new());
    let exporter = "frontend metrics\n mode http\n bind 127.0.0.1:0\n \
                    http-request use-service prometheus-exporter";
    let config = issuer.config(&section(&origin, "refresh 100ms"), &CONVERTERS) + exporter;
    let (ringway, token) = (Ringway::start(&config), issuer.sign("P-256", "ES256"));
    next_fetch(&origin).send(published(&issuer, &["P-256"]));
    let failures = [
        ("HTTP/1.1 503 No\r\ncontent-length: 0\r\n\r\n".into(), "status 503"),
        ("HTTP/1.1 302 Go\r\nlocation: /a\r\ncontent-length: 0\r\n\r\n".into(), "no redirect"),
        (ok("<html>"), "it is not JSON"),
        (ok(r#"{"jwks_uri":"a"}"#), "use the URL in its `jwks_uri`"),
        (ok(&format!(r#"{{"keys":[{}]}}"#, ["{}"; 129].join(","))), "the limit is 128"),
        (ok(&" ".repeat((512 << 10) + 1)), "524288"),
    ];
    for (count, (response, cause)) in (2..).zip(failures) {
        // Ringway may close before it has read all of a long one.
        let _ = next_fetch(&origin).try_send(response);
        let shown = after_fetches(&ringway, count);
        assert!(shown.contains("status: stale") && shown.contains(cause), "{shown}");
        assert_eq!(convert(&ringway, 0, &token, ""), "1");
    }
    ringway.await_log("jwks idp: cannot fetch the keys, and keeps 1: status 503");
    let mut scraper = Peer::connect(ringway.addresses()[1]);
    let metrics = String::from_utf8(scraper.send("GET / HTTP/1.0\r\n\r\n").rest().0).unwrap();
    for (name, value) in [("keys", 1), ("up", 0), ("fetches_total", 7), ("failures_total", 6)] {
        assert!(
            metrics.contains(&format!("ringway_jwks_{name}{{jwks=\"idp\"}} {value}\n")),
            "{name}"
        );
    }
    next_fetch(&origin).send(ok(r#"{"keys":[{"kty":"oct","k":"AAAA"}]}"#));
    assert!(after_fetches(&ringway, 8).contains("skipped: #1, for it is a secret"));
    assert_eq!(convert(&ringway, 0, &token, ""), "-5");
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_reload_keeps_the_keys_unless_the_url_changes() {
    let (issuer, origin, other) = (Issuer::with(&["P-256"]), Origin::new(), Origin::new());
    let config = |origin, lines| issuer.config(&section(origin, lines), &CONVERTERS);
    let (ringway, token) = (Ringway::start(&config(&origin, "")), issuer.sign("P-256", "ES256"));
    next_fetch(&origin).send(published(&issuer, &["P-256"]));
    after_fetches(&ringway, 1);
    ringway.reload(&config(&origin, ""));
    assert_eq!(convert(&ringway, 0, &token, ""), "1");
    assert!(!origin.was_reached());

    assert!(ringway.reload(&config(&origin, "refresh 1h")).contains("~ jwks idp"));
    let mut unanswered = next_fetch(&origin);
    assert_eq!(convert(&ringway, 0, &token, ""), "1");

    ringway.reload(&config(&other, ""));
    unanswered.expect_gone();
    assert_eq!(convert(&ringway, 0, &token, ""), "-5");
    next_fetch(&other).send(published(&issuer, &["P-256"]));
    eventually("the new keys serve", || convert(&ringway, 0, &token, "") == "1");
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_new_process_has_the_keys_before_its_first_fetch() {
    let (issuer, origin) = (Issuer::with(&["P-256"]), Origin::new());
    let ringway = issuer.start(&section(&origin, ""), &CONVERTERS);
    next_fetch(&origin).send(published(&issuer, &["P-256"]));
    after_fetches(&ringway, 1);
    let old = ringway.worker();
    assert!(ringway.ask("reload upgrade").contains("has taken over"));
    let _unanswered = next_fetch(&origin);
    eventually("the old process ends", || crate::upgrade::has_ended(old));
    assert_eq!(convert(&ringway, 0, &issuer.sign("P-256", "ES256"), ""), "1");
    assert!(after_fetches(&ringway, 0).contains("status: fresh"));
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_command_fetches_over_verified_https_in_toml() {
    let (issuer, origin) = (Issuer::with(&["P-256"]), Origin::new());
    let ringway = Ringway::start(&format!(
        "[global]\nnbthread = 1\nhttpclient.ssl.ca-file = '{}'\nhttpclient.resolvers.prefer = 'ipv4'\n\
         stats-socket = {{ address = 'FOLDER/admin', level = 'admin' }}\n\
         [jwks.idp]\nurl = 'https://localhost:{}/keys'\nrefresh = '1h'\ncooldown = '1h'\n\
         [frontend.web]\nmode = 'http'\nbind = '127.0.0.1:0'\nhttp-request = \
         'return content-type text/plain lf-string <%[req.fhdr(token),jwt_verify_jwks(ES256,idp)]>'",
        issuer.path("ca.pem"),
        origin.address().port(),
    ));
    let misnamed = Arc::new(issuer.pki.site.server());
    assert!(Secure::accept(&origin, &misnamed).shake().is_err());
    assert!(after_fetches(&ringway, 1).contains("status: empty"));

    let server = Arc::new(issuer.pki.root.issue("localhost").server());
    let response = published(&issuer, &["P-256"]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut secure = Secure::accept(&origin, &server);
            secure.head();
            secure.send(response);
        });
        assert_eq!(ringway.ask("update jwks idp"), "Keys fetched.");
    });
    assert_eq!(convert(&ringway, 0, &issuer.sign("P-256", "ES256"), ""), "1");
    assert_eq!(ringway.ask("update jwks other"), "No such jwks section.");
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn the_manual_s_example_admits_only_a_current_token_for_this_audience() {
    let (issuer, origin, app) = (Issuer::with(&["RSA-2048"]), Origin::new(), Origin::new());
    let manual = include_str!("../../docs/tokens.md").split("```").nth(1).unwrap();
    let example = manual
        .replace("haproxy\n", crate::support::ADMIN)
        .replace("https://id.example.com/keys", &format!("http://{}/keys", origin.address()))
        .replace(":443 ssl crt site.pem", "127.0.0.1:0")
        .replace("127.0.0.1:8080", &app.address().to_string());
    let (ringway, _app) = (Ringway::start(&example), app.respond("app"));
    next_fetch(&origin).send(published(&issuer, &["RSA-2048"]));
    after_fetches(&ringway, 1);
    let status = |token: &str| {
        let request = format!("GET / HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {token}\r\n\r\n");
        ringway.connect().send(request).response().0
    };
    let sign = |claims: &str| issuer.order(&["sign", "RSA-2048", r#"{"alg":"RS256"}"#, claims]);
    let sound = r#"{"iss":"https://id.example.com","aud":"shop","exp":9999999999,"sub":"ada"}"#;
    for (old, new, expected) in [
        ("ada", "ada", 200),
        (r#""shop""#, r#"["mail", "shop"]"#, 200),
        (r#""sub""#, r#""nbf":1,"sub""#, 200),
        (r#""shop""#, r#""shops""#, 401),
        (r#""shop""#, r#"["a\",\"shop"]"#, 401),
        (r#""shop""#, r#""[\"shop\"]x""#, 401),
        (r#""sub""#, r#""nbf":9999999998,"sub""#, 401),
        ("9999999999", "1700000000", 401),
        ("exp", "other", 401),
        ("iss", "other", 401),
        ("aud", "other", 401),
        (".com", ".org", 401),
    ] {
        assert_eq!(status(&sign(&sound.replace(old, new))), expected, "{new}");
    }
    assert_eq!([&tampered(&sign(sound), 2), UNSIGNED, ""].map(status), [401; 3]);
}

#[test]
#[ignore = "needs python3-jwcrypto"]
fn a_section_that_cannot_work_fails_the_load() {
    let (issuer, origin) = (Issuer::new(), Origin::new());
    for (more, converter, cause) in [
        ("jwks idp".into(), "lower", "needs a `url`"),
        ("jwks idp\n url keys.json".into(), "lower", "must start with `http://` or"),
        (section(&origin, "refresh 60ms"), "lower", "at least 100ms"),
        (section(&origin, "\n") + &section(&origin, ""), "lower", "jwks section"),
        (section(&origin, ""), "jwt_verify_jwks(RS256,ipd)", "no `jwks` section named `ipd`"),
        (section(&origin, ""), "jwt_verify_jwks(HS256,idp)", "must be a variable, or `RS256`"),
    ] {
        issuer.expect_failure(&more, converter, cause);
    }
}
