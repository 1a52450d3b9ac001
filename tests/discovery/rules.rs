//! `do-resolve`.

use std::process::Command;

use super::{config, count, host};
use crate::support::dns::{Dnsmasq, Nameserver};
use crate::support::{CORES, Peer, Responder, Ringway, eventually};

const TELL: &str = " http-request do-resolve(txn.ip,dns) req.hdr(host)\n \
    http-request return status 200 content-type text/plain lf-string <%[var(txn.ip)]>";

fn ask<'p>(client: &'p mut Peer, name: &str) -> &'p mut Peer {
    client.send(format!("GET / HTTP/1.1\r\nhost: {name}\r\n\r\n"))
}

#[test]
fn requests_on_every_core_share_one_look_up() {
    for cores in CORES {
        let (dns, lines) = (Nameserver::new(), format!("{TELL}\nglobal\n nbthread {cores}"));
        let settings = " timeout retry 1h\n hold valid 1h";
        let ringway = Ringway::start(&config(dns.address(), settings, &lines));
        let mut clients: Vec<_> = (0..4 * cores).map(|_| ringway.connect()).collect();
        clients.iter_mut().for_each(|client| _ = ask(client, "A.test"));
        let query = dns.query();
        assert_eq!(query.question(), "A a.test.");
        clients.pop().unwrap().reset();
        dns.answer(&query, "127.0.0.2", |_| ());
        for client in &mut clients {
            assert_eq!(client.response().1, "<127.0.0.2>");
            assert_eq!(ask(client, "a.test.").response().1, "<127.0.0.2>");
            assert_eq!(ask(client, "not..a.name").response().1, "<>");
        }
        assert_eq!(count(&ringway, "sent"), 1);
    }
}

#[test]
#[ignore = "needs dnsmasq"]
fn an_outcome_is_kept_for_its_time_or_until_the_section_changes() {
    let mut dns = Dnsmasq::start(&[host("a.test", "127.0.0.2")]);
    let settings = " timeout resolve 1h\n timeout retry 30s\n hold valid 1h";
    let ringway = Ringway::start(&config(dns.address, settings, TELL));
    let mut client = ringway.connect();
    let mut both = || ["a.test", "b.test"].map(|name| ask(&mut client, name).response().1).concat();
    assert_eq!(both(), "<127.0.0.2><>");
    dns.serve(&[host("a.test", "127.0.0.3"), host("b.test", "127.0.0.4")]);
    assert_eq!(both(), "<127.0.0.2><>");
    ringway.reload(&config(dns.address, " hold valid 10ms", TELL));
    eventually("the cache is gone", || both() == "<127.0.0.3><127.0.0.4>");
    dns.serve(&[host("a.test", "127.0.0.5")]);
    eventually("the hold is over", || both() == "<127.0.0.5><>");
}

#[test]
fn a_silent_name_server_leaves_the_variable_unset() {
    let dns = Nameserver::new();
    let ringway = Ringway::start(&config(dns.address(), " timeout retry 20ms", TELL));
    assert_eq!(ask(&mut ringway.connect(), "a.test").half_close().response().1, "<>");
    assert_eq!(count(&ringway, "sent"), 3);
}

#[test]
#[ignore = "needs dnsmasq"]
fn a_tcp_stream_goes_where_its_name_resolves_to() {
    let (dns, origin) = (Dnsmasq::start(&[host("a.test", "127.0.0.1,::1")]), Responder::new("a"));
    let ringway = Ringway::start(&format!(
        "[global]\ndns-accept-family = 'ipv4,ipv6'\n[resolvers.dns]\nnameserver.one = '{}'\n\
         [listen.web]\nbind = '127.0.0.2:0'\nserver.any = '0.0.0.0:{}'\n\
         tcp-request.content = ['do-resolve(txn.ip,dns,ipv4) str(a.test)', 'set-dst var(txn.ip)']",
        dns.address,
        origin.address.port()
    ));
    assert_eq!(ringway.connect().get(), "a");
}

#[test]
fn a_rule_must_name_a_section_and_a_family() {
    for (arguments, says) in [("txn.a,dsn", "did you mean `dns`"), ("txn.a,dns,ipv5", "a family")] {
        let lines = format!(" http-request do-resolve({arguments}) path");
        let text = config(Nameserver::new().address(), "", &lines);
        let failure = Ringway::failure(Command::new(Ringway::BINARY), &text);
        assert!(failure.contains(says), "{failure}");
    }
}
