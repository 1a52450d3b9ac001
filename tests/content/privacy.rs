//! One user's response never reaches another, and no request chooses another's key.

use super::{CACHING, FRESH, Rig, Seen, get, ok};
use crate::support::h2::H2;
use crate::support::{Pki, Secure, TLS13};

#[test]
fn private_responses_and_cookies_are_not_stored() {
    let mut rig = Rig::caching("");
    for field in [
        "cache-control: Private",
        "pragma: no-cache",
        "cdn-cache-control: max-age=60, private",
        "cache-control: private=\"x-user\"",
        "cache-control: x=\", private",
        "cache-control: public; no-store",
        "cache-control: public\r\nset-cookie: user=1",
    ] {
        rig.expect_unshared(&get("/", ""), &format!("{FRESH}{field}\r\n"), &get("/", ""));
    }
}

#[test]
fn requests_with_credentials_neither_fill_nor_use_the_cache() {
    let (authorized, public) =
        (get("/", "authorization: Basic eDp5\r\n"), "cache-control: public, max-age=600\r\n");
    for rule in ["", "http-request del-header authorization"] {
        let mut rig = Rig::new(&format!("{CACHING}\n {rule}"), "");
        rig.expect_unshared(&authorized, public, &get("/", ""));
        rig.expect_unshared(&get("/", ""), public, &authorized);
    }
    let mut rig = Rig::new(&format!("http-request del-header authorization\n {CACHING}"), "");
    rig.expect_unshared(&authorized, public, &get("/", ""));
    let mut rig = Rig::new(
        &format!(
            "{CACHING}\n http-request forward-auth who copy-headers x-user\nbackend who\n \
             http-request return hdr x-user %[req.cook(u)] content-type text/plain string ok"
        ),
        "",
    );
    rig.expect_unshared(&get("/", "cookie: u=ann\r\n"), public, &get("/", "cookie: u=bob\r\n"));
    let mut rig = Rig::new(
        &format!(
            "{CACHING}\n http-request set-header authorization x if {{ hdr(x-user) -m found }}"
        ),
        "",
    );
    rig.expect_unshared(&get("/", "x-user: 1\r\n"), public, &get("/", ""));
}

#[test]
fn a_cookie_on_a_304_goes_to_one_client() {
    let mut rig = Rig::caching("");
    rig.miss(&get("/", ""), &ok("cache-control: no-cache\r\netag: \"1\"\r\n", "old"));
    let unchanged =
        format!("HTTP/1.1 304 X\r\nconnection: close\r\n{FRESH}set-cookie: user=1\r\n\r\n");
    assert_eq!(rig.miss(&get("/", ""), &unchanged).field("set-cookie"), "user=1");
    let (asked, seen) = rig.exchange(&get("/", ""), &ok("", "new"));
    assert_eq!([asked.field("if-none-match"), seen.field("set-cookie")], ["", ""]);
}

#[test]
fn rules_behind_cache_use_still_refuse_a_request() {
    let mut rig =
        Rig::new(&format!("{CACHING}\n http-request deny unless {{ hdr(x-key) -m found }}"), "");
    rig.miss(&get("/", "x-key: 1\r\n"), &ok(FRESH, "secret"));
    assert_eq!(Seen::read(rig.client.send(get("/", ""))).status(), 403);
}

#[test]
fn a_key_is_the_scheme_the_host_and_the_target_as_the_server_sees_them() {
    let mut rig = Rig::caching("");
    let plain = get("/x", "");
    for other in [
        plain.replace("host: a", "host: b"),
        plain.replace("host: a", "host: a:80"),
        plain.replace("host: a", "host: A"),
        get("/x?", ""),
        get("http://a/x", ""),
        get("https://a/x", ""),
        get("/x", "content-length: 1\r\n") + "?",
    ] {
        rig.expect_unshared(&other, FRESH, &plain);
    }
}

#[test]
fn a_plain_connection_cannot_fill_the_cache_for_https() {
    let pki = Pki::new();
    let mut rig = Rig::new(
        &format!("{CACHING}\n bind 127.0.0.1:0 ssl crt {}/a.pem", pki.path().display()),
        "",
    );
    let mut claimant = H2::connect(&rig.ringway);
    claimant.headers(1, ":method: GET|:scheme: https|:authority: a|:path: /", true);
    let mut server = rig.origin.accept();
    server.head();
    server.send(ok(FRESH, "claimed"));
    claimant.expect_start("1 :status: 200").expect("1 DATA claimed END");
    rig.miss(&get("/", ""), &ok(FRESH, "plain"));
    let mut secure = Secure::connect(rig.ringway.addresses()[1], &pki.client(TLS13), "a.test");
    secure.send(get("/", ""));
    let mut server = rig.origin.accept();
    server.head();
    server.send(ok(FRESH, "secure"));
    assert_eq!(secure.response().unwrap().1, "secure");
}
