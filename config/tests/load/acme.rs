//! The `acme` section, and the binds that stand for one.

use ringway_config::{Challenge, KeyKind};

use crate::conversion::assert_round_trip;
use crate::{load, load_cfg, try_load_cfg};

const WEB: &str = "frontend web\n timeout client 1s\n";
const DIRECTORY: &str = "acme.directory https://localhost:14000/dir";

#[test]
fn a_bind_with_domains_stands_for_a_certificate_and_a_section() {
    let cfg = format!(
        "{WEB} bind :443 acme.domains A.test,b.test acme.domains ::1 acme.contact me@a.test {DIRECTORY}\n"
    );
    assert_round_trip(&cfg);
    let config = load_cfg(&cfg);
    let toml = "[frontend.web]\ntimeout.client = '1s'\nbind = { address = ':443', acme = { \
                domains = ['a.test', 'b.test', '::1'], contact = 'me@a.test', \
                directory = 'https://localhost:14000/dir' } }";
    assert_eq!(load(toml), config);
    let (source, section) = (&config.certificates["@acme/a.test"], &config.acme[0]);
    assert_eq!((source.domains.join(" "), source.ips.len()), ("a.test b.test".into(), 1));
    assert_eq!(source.crt.to_str(), Some("acme/localhost:14000/a.test.pem"));
    assert_eq!(section.account_key.to_str(), Some("acme/localhost:14000/account.key"));
    assert_eq!(section.challenge, Challenge::TlsAlpn);
}

#[test]
fn a_section_with_every_keyword_converts() {
    let cfg = format!(
        "global\n acme.scheduler off\n acme.folder /var/acme\n\
         acme ca\n directory https://localhost/dir\n account-key k\n contact mailto:me@a.test\n \
         challenge DNS-01\n challenge-ready cli,delay\n dns-delay 5\n dns-timeout 1m\n provider-name p\n \
         acme-vars 'a=\"b c\"'\n keytype rsa\n bits 3072\n curves P-256\n reuse-key on\n map virt@m\n \
         profile short\n eab-key-id i\n eab-mac-key m\n eab-mac-alg HS512\n\
         {WEB} bind :443 acme.domains *.a.test acme.section ca\n bind :444 acme.domains *.a.test acme.section ca\n"
    );
    assert_round_trip(&cfg);
    let config = load_cfg(&cfg);
    assert_eq!(
        (config.acme[0].key_kind(), config.acme[0].dns_delay.as_secs()),
        (KeyKind::Rsa(3072), 5)
    );
    assert_eq!(
        config.certificates["@acme/*.a.test"].crt.to_str(),
        Some("/var/acme/localhost/_.a.test.pem")
    );
}

#[test]
fn what_cannot_be_ordered_is_an_error_that_says_why() {
    let section = |lines: &str| format!("acme ca\n directory https://localhost/\n {lines}\n");
    let bind = |options: &str| format!("{WEB} bind :443 {DIRECTORY} {options}\n");
    let many: Vec<_> = (0..101).map(|number| format!("n{number}.test")).collect();
    for (cfg, expected) in [
        ("acme ca\n".into(), "needs a `directory`"),
        ("acme ca\n directory https://../\n".into(), "is not a DNS name"),
        ("acme ca\n directory https://a:99999/\n".into(), "invalid port"),
        (section("contact me"), "is not one e-mail address"),
        (section("challenge-ready cli"), "is only for `dns-01`"),
        (section("challenge dns-01\n challenge-ready none,cli"), "cannot go with other"),
        (section("") + &bind("acme.domains a.test acme.section ca"), "are that section's"),
        (
            format!("{WEB} bind :443 acme.domains a.test acme.section ca\n"),
            "no `acme` section named `ca`",
        ),
        (bind("ssl"), "needs `acme.domains`"),
        (bind("acme.domains ../a"), "is not a DNS name"),
        (bind("acme.domains *.a.test"), "needs a DNS challenge"),
        (bind(&format!("acme.domains {}", many.join(","))), "at most 100 names"),
        (
            bind(&format!(
                "acme.domains a.test\n bind :444 {DIRECTORY} acme.domains a.test,b.test"
            )),
            "with other settings",
        ),
        (
            format!("global\n stats socket :9 {DIRECTORY} acme.domains a.test\n"),
            "only a frontend's bind",
        ),
    ] {
        let report = try_load_cfg(&cfg).unwrap_err().to_string();
        assert!(report.contains(expected), "{cfg}\n{report}");
    }
}
