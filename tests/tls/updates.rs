//! Certificates, authorities, lists and ticket keys that commands change.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{assert_has, served};
use crate::support::{ADMIN, Holder, Pki, Ringway, Secure, TLS13};

const STORED: &str = "crt-store\n load crt a.pem alias a";

#[track_caller]
fn commit(ringway: &Ringway, kind: &str, name: &str, pem: &str) {
    assert_has(ringway.ask(&format!("set ssl {kind} {name} <<\n{pem}")), "ransaction created");
    assert_has(ringway.ask(&format!("commit ssl {kind} {name}")), "Success!");
}

#[test]
fn a_commit_reaches_every_core_at_once_and_closes_no_connection() {
    let pki = Pki::new();
    let ringway = pki.answer(
        &format!("{ADMIN}global\n nbthread 4\n{STORED} LISTEN BIND crt @/a strict-sni"),
        "ok",
    );
    let mut open = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test");
    assert_eq!(open.get(), "ok");
    let new = pki.root.issue("b.test");
    ringway.ask(&format!("set ssl cert @/a <<\n{}", new.bundle()));
    assert_eq!(ringway.ask("show ssl cert"), "# transaction\n*@/a\n# filename\n@/a");
    assert_has(ringway.ask("show ssl cert *@/a"), "Subject: /CN=b.test");
    assert_eq!(served(&pki, ringway.address(), "b.test"), None);
    assert_eq!(ringway.ask("commit ssl cert @/a"), "Committing @/a.\nSuccess!");
    for _ in 0..16 {
        assert_eq!(served(&pki, ringway.address(), "b.test"), Some(new.der.clone()));
        assert_eq!(served(&pki, ringway.address(), "a.test"), None);
    }
    assert_eq!(open.get(), "ok");
    assert_has(ringway.ask("dump ssl cert @/a"), (new.key_pem() + &new.pem).trim_end());
}

#[test]
fn a_failed_commit_changes_nothing_and_can_be_mended() {
    let pki = Pki::new();
    let ringway = pki.start(&format!("{ADMIN} {STORED} LISTEN BIND crt @/a"));
    let new = pki.root.issue("a.test");
    let encrypted = new.key_pem().replace("PRIVATE", "ENCRYPTED PRIVATE");
    assert_has(ringway.ask(&format!("set ssl cert @/a.key <<\n{encrypted}")), "is encrypted");
    assert_has(ringway.ask("set ssl cert @/a <<\nnonsense\n"), "holds no certificate");
    assert_has(ringway.ask(&format!("set ssl cert @/b <<\n{}", new.pem)), "doesn't exist");
    assert_eq!(ringway.ask("commit ssl cert @/a"), "No ongoing transaction!");
    ringway.ask(&format!("set ssl cert @/a <<\n{}", new.pem));
    assert_has(ringway.ask("commit ssl cert @/a"), "does not match");
    assert_eq!(served(&pki, ringway.address(), "a.test"), Some(pki.site.der.clone()));
    assert_has(ringway.ask(&format!("set ssl cert @/a.key <<\n{}", new.key_pem())), "updated");
    assert_has(ringway.ask("commit ssl cert @/a"), "Success!");
    assert_eq!(served(&pki, ringway.address(), "a.test"), Some(new.der));
}

#[test]
fn a_certificate_is_added_to_a_folder_and_can_go_only_once_it_is_unused() {
    let pki = Pki::new();
    pki.write("sites/a.pem", pki.site.bundle());
    let ringway = pki.start(&format!("{ADMIN} LISTEN BIND crt sites/"));
    let (list, new) = (ringway.ask("show ssl crt-list"), pki.root.issue("b.test"));
    assert_has(ringway.ask(&format!("add ssl crt-list {list} b")), "does not exist");
    ringway.ask("new ssl cert b");
    assert_eq!(ringway.ask("show ssl cert b"), "Filename: b\nStatus: Empty");
    commit(&ringway, "cert", "b", &new.bundle());
    let with_file = format!("add ssl crt-list {list} <<\nb [ca-file {list}/../ca.pem]\n");
    assert_has(ringway.ask(&with_file), "commands read no file");
    assert_has(
        ringway.ask(&format!("add ssl crt-list {list}/ <<\nb [alpn h2] b.test\n")),
        "Success!",
    );
    assert_has(ringway.ask(&format!("show ssl crt-list -n {list}")), "\nb:2 [alpn h2] b.test");
    assert_eq!(served(&pki, ringway.address(), "b.test"), Some(new.der));
    assert_has(ringway.ask("del ssl cert b"), "in use");
    assert_has(ringway.ask(&format!("del ssl crt-list {list} a.pem")), "used as default");
    assert_has(ringway.ask(&format!("del ssl crt-list {list} b:2")), "deleted");
    assert_eq!(served(&pki, ringway.address(), "b.test"), None);
    assert_eq!(ringway.ask("del ssl cert b"), "Certificate 'b' deleted!");
    assert!(!ringway.ask("show config").contains("Changed at run time"));
}

#[test]
fn new_authorities_and_revocations_apply_to_the_next_client_even_if_it_resumes() {
    let pki = Pki::new();
    let other = Holder::root("other");
    let (known, stranger) = (pki.root.issue("known"), other.issue("stranger"));
    pki.write("crl.pem", pki.root.revoke(&[], 2149) + &other.revoke(&[], 2149));
    let bind = "LISTEN BIND crt a.pem verify required ca-file ca.pem crl-file crl.pem";
    let ringway = pki.answer(&format!("{ADMIN} {bind}"), "ok");
    let [ca, crl] = ["ca.pem", "crl.pem"].map(|name| pki.path().join(name).display().to_string());
    let clients = [&known, &stranger].map(|own| pki.client_with(TLS13, Some(own), |_| ()));
    let admitted = || {
        let get = |config| Secure::connect(ringway.address(), config, "a.test").try_get();
        clients.each_ref().map(|config| get(config).is_some())
    };
    assert_eq!(admitted(), [true, false]);
    ringway.ask(&format!("add ssl ca-file {ca} <<\n{}", other.pem));
    assert_has(ringway.ask(&format!("show ssl ca-file *{ca}:2")), "#2:\nSerial: ");
    assert_has(ringway.ask(&format!("commit ssl ca-file {ca}")), "Success!");
    assert_eq!(admitted(), [true, true]);
    commit(
        &ringway,
        "crl-file",
        &crl,
        &(pki.root.revoke(&[&known], 2149) + &other.revoke(&[], 2149)),
    );
    assert_has(
        ringway.ask(&format!("show ssl crl-file {crl}")),
        "Revoked Certificates:\n    Serial",
    );
    assert_eq!(admitted(), [false, true]);
    assert_has(ringway.ask(&format!("del ssl crl-file {crl}")), "in use");
}

#[test]
fn a_server_s_next_connection_has_its_new_client_certificate() {
    let pki = Pki::new();
    pki.write("me.pem", pki.root.issue("old").bundle());
    let origin =
        pki.answer("LISTEN BIND crt a.pem verify required ca-file ca.pem", "%[ssl_c_s_dn]");
    let ringway = pki.start(&format!(
        "{ADMIN} crt-store\n load crt me.pem alias me LISTEN bind 127.0.0.1:0\n http-reuse never\n \
         server s {} ssl verify none crt @/me",
        origin.address()
    ));
    assert_eq!(ringway.connect().get(), "/CN=old");
    commit(&ringway, "cert", "@/me", &pki.root.issue("new").bundle());
    assert_eq!(ringway.connect().get(), "/CN=new");
}

#[test]
fn changes_outlast_reloads_and_upgrades_until_the_files_change() {
    let pki = Pki::new();
    pki.write("list", "@/a");
    let text = format!("master-worker\n{ADMIN} {STORED} LISTEN BIND crt-list list");
    let ringway = pki.start(&text);
    let (list, address) = (ringway.ask("show ssl crt-list"), ringway.address());
    let [a, b, newer] = ["a.test", "b.test", "a.test"].map(|name| pki.root.issue(name));
    commit(&ringway, "cert", "@/a", &a.bundle());
    ringway.ask("new ssl cert b");
    commit(&ringway, "cert", "b", &b.bundle());
    ringway.ask(&format!("add ssl crt-list {list} b"));
    let both = || ["a.test", "b.test"].map(|name| served(&pki, address, name).unwrap());
    ringway.reload(&pki.config(&text));
    assert_eq!(both(), [a.der.clone(), b.der.clone()]);
    let old = ringway.worker();
    ringway.reload(&pki.config(&format!("{text}\nglobal\n nbthread 3")));
    assert_ne!(ringway.worker(), old);
    assert_eq!(both(), [a.der, b.der.clone()]);
    pki.write("a.pem", newer.bundle());
    ringway.reload(&pki.config(&format!("{text}\nglobal\n nbthread 3")));
    assert_eq!(both(), [newer.der, b.der]);
    let shown = ringway.ask("show config");
    assert!(shown.contains("# + certificate b\n") && !shown.contains("certificate @/a"), "{shown}");
}

#[test]
fn a_ticket_opens_until_its_key_has_been_pushed_out() {
    let pki = Pki::new();
    let key = |byte| BASE64_STANDARD.encode([byte; 48]);
    pki.write("keys", [1, 2, 3].map(key).join("\n"));
    let bind = "LISTEN BIND crt a.pem tls-ticket-keys keys";
    let ringway = pki.answer(&format!("{ADMIN} {bind}"), "%[ssl_fc_is_resumed]");
    let clients = [(); 2].map(|()| pki.client(TLS13));
    let get = |index: usize| Secure::connect(ringway.address(), &clients[index], "a.test").get();
    assert_eq!([get(0), get(1)], ["0", "0"]);
    assert_has(ringway.ask("set ssl tls-key #0 AAAA"), "has 3 bytes");
    assert_eq!(ringway.ask(&format!("set ssl tls-key #0 {}", key(4))), "TLS ticket key updated!");
    assert_eq!(get(0), "1");
    ringway.ask(&format!("set ssl tls-key #0 {}", key(5)));
    assert_eq!(get(1), "0");
    assert_has(ringway.ask("show tls-keys *"), &format!("0.1 {}\n0.2 {}", key(4), key(5)));
}

#[test]
fn a_certificate_with_20_000_names_is_replaced_beside_traffic_and_checks() {
    let pki = Pki::new();
    let list: String = (0..20_000).map(|index| format!("@/a n{index}.test\n")).collect();
    pki.write("list", list + "@/a a.test\n");
    let ringway = pki.start(&format!("{ADMIN} {STORED} LISTEN BIND crt-list list"));
    // The data cores forward, and the main thread checks.
    let times = || {
        [None, Some((|name| name != "helper" && name != "janitor") as fn(&str) -> bool)]
            .map(|counts| ringway.cpu_time(counts))
    };
    let (before, new) = (times(), pki.root.issue("a.test"));
    commit(&ringway, "cert", "@/a", &new.bundle());
    let [all, serving] = [0, 1].map(|index| times()[index] - before[index]);
    assert!(serving <= all / 4 + std::time::Duration::from_millis(40), "{serving:?} of {all:?}");
    assert_eq!(served(&pki, ringway.address(), "a.test"), Some(new.der));
}
