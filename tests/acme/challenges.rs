//! A first start gets a certificate by each challenge, and a restart orders nothing.

use serde_json::json;
use socket2::SockAddr;

use super::pebble::Pebble;
use super::{EXPORTER, SITE, assert_at_rest, await_issue, metric, mode, renew, status};
use crate::support::{Peer, Ringway};

#[track_caller]
fn assert_restart_orders_nothing(pebble: &Pebble, first: Ringway, config: &str, name: &str) {
    let serial = pebble.await_serial(name, "");
    drop(first);
    let second = Ringway::start(config);
    assert_eq!(pebble.await_serial(name, ""), serial);
    assert_at_rest(&second);
    assert_eq!(pebble.orders(), 1);
}

#[test]
#[ignore = "needs pebble"]
fn http_01_is_answered_by_a_frontend_without_rules() {
    let pebble = Pebble::start();
    let config = pebble.config("", SITE) + EXPORTER;
    let ringway = pebble.issue(&config);
    assert_eq!(metric(&ringway, "ringway_acme_orders_total{outcome=\"issued\"}"), 1);
    assert!(metric(&ringway, "ringway_httpclient_requests_total{outcome=\"answered\"}") > 8);
    assert_eq!(
        ["site.pem", "ca.account.key"].map(|name| mode(pebble.pki.path().join(name))),
        [0o600; 2]
    );
    assert_restart_orders_nothing(&pebble, ringway, &config, "b.test");
}

#[test]
#[ignore = "needs pebble"]
fn http_01_comes_before_the_rules_and_other_tokens_do_not() {
    let pebble = Pebble::start();
    let names = format!("{SITE} ips {}", pebble.http.ip());
    let _ringway = pebble.issue(&(pebble.config("", &names) + " http-request deny\n"));
    pebble.await_serial(&pebble.http.ip().to_string(), "");
    let request = "GET /.well-known/acme-challenge/x HTTP/1.1\r\nhost: a.test\r\n\r\n";
    assert_eq!(Peer::connect(pebble.http).send(request).response().0, 403);
}

#[test]
#[ignore = "needs pebble"]
fn with_a_map_the_rules_answer_and_the_map_is_emptied_again() {
    let pebble = Pebble::start();
    let rule = " http-request return content-type text/plain lf-string \
                \"%[path,field(-1,/)].%[path,field(-1,/),map(virt@acme)]\\n\"\n \
                log stderr format raw user\n log-format 'answered by %[var(txn.by)]'\n";
    let ringway = pebble.issue(
        &(pebble.config("map virt@acme", SITE)
            + " http-request set-var(txn.by) str(rule)\n"
            + rule),
    );
    ringway.await_log("answered by rule");
    assert_eq!(ringway.ask("show map virt@acme"), "");
}

#[test]
#[ignore = "needs pebble"]
fn domains_and_a_contact_on_a_bind_get_a_certificate_by_tls_alpn_01() {
    let pebble = Pebble::start();
    let config = pebble.fill(
        r#"[global]
        nbthread = 2
        stats-socket = { address = "FOLDER/admin", level = "admin" }
        httpclient.ssl.ca-file = "HERE/ca.pem"
        acme.folder = "HERE/acme"
        [frontend.web]
        mode = "http"
        timeout.client = "30s"
        http-request = "return content-type text/plain lf-string 'serial %[ssl_f_serial,hex]'"
        [frontend.web.bind]
        address = "TLS"
        acme = { domains = ["a.test", "b.test"], contact = "ops@example.test", directory = "DIRECTORY" }
        "#,
    );
    let ringway = pebble.issue(&config);
    assert_eq!(status(&ringway)[..2], ["@acme/a.test", "@a.test"]);
    assert_eq!(ringway.counter("frontend web", "handshake-errors"), 0);
    let folder =
        std::fs::read_dir(pebble.pki.path().join("acme")).unwrap().next().unwrap().unwrap().path();
    // Later releases must look here too.
    let (host, port) = folder.file_name().unwrap().to_str().unwrap().split_once(':').unwrap();
    assert!(host.starts_with("127.") && port.parse::<u16>().is_ok(), "{host}");
    assert_eq!(
        ["", "a.test.pem", "account.key"].map(|name| mode(folder.join(name))),
        [0o700, 0o600, 0o600]
    );
    assert_restart_orders_nothing(&pebble, ringway, &config, "b.test");
}

#[test]
#[ignore = "needs pebble"]
fn two_certificates_for_one_name_and_address_take_turns_at_tls_alpn_01() {
    let pebble = Pebble::start();
    let site = format!("{SITE} ips {}", pebble.tls.ip());
    let both = format!("{site}\n {}", site.replace("site.pem", "other.pem"));
    let ringway = pebble.issue(&pebble.config("challenge tls-alpn-01", &both));
    await_issue(&ringway);
    assert_eq!(pebble.orders(), 2);
}

#[test]
#[ignore = "needs pebble"]
fn dns_01_goes_through_events_and_waits_for_the_command_and_the_record() {
    let pebble = Pebble::start();
    let section = "challenge dns-01\n challenge-ready cli,dns\n dns-delay 50ms\n \
                   provider-name mine\n acme-vars 'token=\"s3cret\"'";
    let config = pebble.config(section, "ssl-f-use crt site.pem acme ca domains a.test,*.a.test");
    let ringway = Ringway::start(&config);
    let mut events = Peer::connect(SockAddr::unix(ringway.folder().join("admin")).unwrap());
    events.send("show events dpapi -w\n");
    let mut next = || {
        let bytes = std::iter::repeat_with(|| events.read(1)[0]).take_while(|&byte| byte != b'\n');
        String::from_utf8(bytes.collect()).unwrap()
    };
    let (deployed, name) = ([next(), next()], status(&ringway).remove(0));
    assert_eq!(ringway.ask(&format!("acme status {name}")).matches("\nneeded: domain ").count(), 2);
    assert!(ringway.ask(&format!("acme renew {name}")).contains("already running"));
    assert!(
        ringway
            .ask(&format!("acme challenge_ready {name} domain c.test"))
            .starts_with("No challenge")
    );
    ringway.reload(&config);
    for expected in ["Challenge ready. Still waiting for 1.", "Challenge ready. All are."] {
        assert_eq!(ringway.ask(&format!("acme challenge_ready {name} domain a.test")), expected);
    }
    for event in &deployed {
        assert!(event.starts_with(&format!("acme deploy {name} domain ")), "{event}");
        assert!(
            event.ends_with(r#" provider-name "mine" acme-vars "token=\"s3cret\"""#),
            "{event}"
        );
        let words: Vec<_> = event.split(' ').collect();
        pebble.set_text(words[6], words[8].trim_matches('"'));
    }
    await_issue(&ringway);
    assert_eq!([next(), next()], deployed.map(|event| event.replace("deploy", "clean")));
    assert_eq!(next(), format!("acme newcert {name}"));
    assert!(!ringway.log().contains("s3cret"));
    assert_restart_orders_nothing(&pebble, ringway, &config, "www.a.test");
}

#[test]
#[ignore = "needs pebble"]
fn a_record_that_never_appears_ends_the_order_at_dns_timeout() {
    let pebble = Pebble::start();
    let section =
        "challenge dns-01\n challenge-ready delay,dns\n dns-delay 20ms\n dns-timeout 100ms";
    let ringway = Ringway::start(&pebble.config(section, SITE));
    ringway.await_log("`dns-timeout` has passed: cannot look up _acme-challenge.");
    assert_eq!(ringway.ask("show events dpapi").matches("acme clean ").count(), 2);
}

#[test]
#[ignore = "needs pebble"]
fn an_rsa_account_is_bound_once_and_needs_the_binding_no_more() {
    let key = "A".repeat(64);
    let pebble = Pebble::start_with(json!({
        "externalAccountBindingRequired": true, "externalAccountMACKeys": { "one": key },
    }));
    let config =
        pebble.config("keytype RSA\n eab-key-id id\n eab-mac-key mac\n eab-mac-alg HS384", SITE);
    pebble.pki.write("id", "").write("mac", "");
    let ringway = Ringway::start(&config);
    ringway.await_log("externalAccountRequired");
    pebble.pki.write("id", "one\n").write("mac", key + "\n");
    drop(ringway);
    drop(pebble.issue(&config));
    pebble.pki.write("id", "").write("mac", "");
    let second = Ringway::start(&config);
    renew(&second);
    await_issue(&second);
    assert!(second.ask(&format!("show ssl cert {}", status(&second)[0])).contains("RSA2048"));
}

#[test]
#[ignore = "needs pebble"]
fn the_authority_is_looked_up_and_verified_as_the_httpclient_keywords_say() {
    let pebble = Pebble::start();
    let config = |host: &str, global: &str| {
        let (by_address, by_name) = (format!("//{}", pebble.tls.ip()), format!("//{host}"));
        pebble.config("", SITE).replace(&by_address, &by_name)
            + &pebble.fill(&format!("global\n {global}\n"))
    };
    for (host, global, expected) in [
        ("other.test", "", "the certificate is not for `other.test`"),
        ("ca.test", "httpclient.ssl.ca-file a.pem", "TLS with ca.test failed"),
        ("ca.test", "httpclient.resolvers.disabled on", "cannot look up ca.test"),
    ] {
        Ringway::start(&config(host, global)).await_log(expected);
    }
    let own = "httpclient.resolvers.id own\n httpclient.ssl.verify none\nresolvers own\n nameserver n DNS";
    let ringway = pebble.issue(&config("other.test", own));
    assert!(!ringway.ask("show resolvers own").contains("valid:       0"));
    assert!(ringway.ask("show resolvers default").contains("valid:       0"));
}
