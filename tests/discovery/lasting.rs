//! What DNS has said outlasts reloads, upgrades and restarts; and commands change what it is asked.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::{addresses, await_addresses, config, count, fields, host, service};
use crate::support::dns::{Dnsmasq, Nameserver};
use crate::support::{Pki, Responder, Ringway, eventually};

const SERVERS: &str = " server s a.test:80\n server-template t 2 _web._tcp.a.test";
/// The address, the weight, the host name, the port and the SRV name.
const FIELDS: &[usize] = &[4, 7, 17, 18, 19];
const FOUND: [&str; 3] = [
    "127.0.0.2:1:a.test:80:-",
    "127.0.0.3:4:b.test:81:_web._tcp.a.test",
    "-:1:-:0:_web._tcp.a.test",
];

fn dnsmasq() -> Dnsmasq {
    let record = service("_web._tcp.a.test", "b.test", 81, 1000);
    Dnsmasq::start(&[host("a.test", "127.0.0.2"), host("b.test", "127.0.0.3"), record])
}

#[test]
#[ignore = "needs dnsmasq"]
fn addresses_outlast_a_reload_and_an_upgrade_while_dns_is_down() {
    let mut dns = dnsmasq();
    let text = config(dns.address, " hold timeout 1h", SERVERS);
    let ringway = Ringway::start(&text);
    await_addresses(&ringway, &["-", "127.0.0.2", "127.0.0.3"]);
    dns.stop();
    assert_eq!(ringway.reload(&text), "Nothing differs.");
    ringway.reload(&text.replace("a.test:80", "a.test:80 maxconn 5").replace("1h", "2h"));
    assert_eq!(fields(&ringway, FIELDS), FOUND);
    assert!(count(&ringway, "valid") > 0);
    let old = ringway.worker();
    ringway.reload(&text.replace("nbthread 2", "nbthread 1"));
    eventually("a new process serves", || ringway.worker() != old);
    assert_eq!(fields(&ringway, FIELDS), FOUND);
    ringway.reload(&text.replace("nbthread 2", "nbthread 1").replace("s a.test", "s c.test"));
    assert_eq!(addresses(&ringway), ["-", "127.0.0.3", "-"]);
}

#[test]
#[ignore = "needs dnsmasq"]
fn init_addr_says_whether_the_state_file_gives_the_first_address() {
    let (mut dns, folder) = (dnsmasq(), TempDir::new().unwrap());
    let path = folder.path().join("state");
    let lines = format!(
        "{SERVERS}\n load-server-state-from-file global\nglobal\n server-state-file {}",
        path.display()
    );
    let text = config(dns.address, " hold timeout 1h", &lines);
    let only_last = text.replace("last,none", "last");
    let failure = Ringway::failure(Command::new(Ringway::BINARY), &only_last);
    assert!(failure.contains("cannot resolve `a.test`, and no state file"), "{failure}");
    let first = Ringway::start(&text);
    await_addresses(&first, &["-", "127.0.0.2", "127.0.0.3"]);
    fs::write(&path, first.ask("show servers state") + "\n").unwrap();
    first.ask("set server web/s fqdn b.test");
    await_addresses(&first, &["-", "127.0.0.3", "127.0.0.3"]);
    dns.stop();
    assert_eq!(fields(&Ringway::start(&only_last), FIELDS), FOUND);
    let never_last = text.replace("last,none", "127.0.0.9");
    assert_eq!(addresses(&Ringway::start(&never_last)), ["127.0.0.9", "-", "-"]);
    fs::write(&path, first.ask("show servers state") + "\n").unwrap();
    assert_eq!(fields(&Ringway::start(&text), FIELDS)[0], "127.0.0.3:1:b.test:80:-");
}

#[test]
#[ignore = "needs dnsmasq"]
fn commands_give_servers_names_to_follow() {
    let (dns, origin) = (dnsmasq(), Responder::new("a"));
    let lines = format!("{SERVERS}\nbackend plain\n server s {}", origin.address);
    let text = config(dns.address, "", &lines);
    let ringway = Ringway::start(&text);
    for (command, answer) in [
        ("web/s fqdn b.test", "web/s changed its FQDN from a.test to b.test"),
        ("web/s fqdn b.test", "no need to change"),
        ("web/s fqdn b..test", "is not a DNS name"),
        ("web/t1 fqdn b.test", "SRV resolution is configured"),
        ("plain/s fqdn b.test", "no resolution is configured"),
    ] {
        let found = ringway.ask(&format!("set server {command}"));
        assert!(found.contains(answer), "{found}");
    }
    assert!(ringway.ask("add server web/u a.test:80 resolvers none").contains("needs an IP"));
    let added = ringway.ask("add server web/u a.test:80 resolvers dns init-addr none");
    assert_eq!(added, "New server registered.");
    let expected = ["-", "127.0.0.1", "127.0.0.2", "127.0.0.3", "127.0.0.3"];
    await_addresses(&ringway, &expected);
    assert_eq!(ringway.reload(&text), "Nothing differs.");
    assert_eq!(ringway.ask("del server web/u"), "Server deleted.");
}

#[test]
fn an_address_that_dns_has_only_confirmed_outlasts_an_upgrade_too() {
    let dns = Nameserver::new();
    let text =
        config(dns.address(), " timeout retry 1h", " server s a.test:80 init-addr 127.0.0.2");
    let ringway = Ringway::start(&text);
    // Nothing shows that the first answer has been acted on, but that later look-ups have come.
    (0..5).for_each(|_| dns.answer(&dns.query(), "127.0.0.2", |_| ()));
    let old = ringway.worker();
    ringway.reload(&text.replace("nbthread 2", "nbthread 1").replace("127.0.0.2", "none"));
    eventually("a new process serves", || ringway.worker() != old);
    assert_eq!(addresses(&ringway), ["127.0.0.2"]);
}

#[test]
fn a_reload_takes_an_address_that_only_the_state_file_has() {
    let lines = " load-server-state-from-file global\nglobal\n server-state-file FOLDER/state";
    let text = |server| crate::reload::web(&format!(" server s a.test:80 {server}\n{lines}"));
    let ringway = Ringway::start(&text("init-addr 127.0.0.2"));
    fs::write(ringway.folder().join("state"), ringway.ask("show servers state") + "\n").unwrap();
    ringway.reload(&text("init-addr last"));
    assert_eq!(addresses(&ringway), ["127.0.0.2"]);
    let mut command = Command::new(Ringway::BINARY);
    command.args(["-W", "-dr"]);
    assert_eq!(addresses(&Ringway::start_with(command, &text("init-addr last"))), ["-"]);
}

/// As in a chroot.
#[test]
fn following_dns_reads_no_file() {
    let (dns, pki) = (Nameserver::new(), Pki::new());
    let lines = format!(" server s a.test:443 ssl ca-file {}/ca.pem", pki.path().display());
    let ringway = Ringway::start(&config(dns.address(), " timeout retry 1h", &lines));
    drop(pki);
    dns.answer(&dns.query(), "127.0.0.2", |_| ());
    await_addresses(&ringway, &["127.0.0.2"]);
}
