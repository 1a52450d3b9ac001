//! What each kind of record, and each failure, does to servers.

use std::net::SocketAddr;

use super::{addresses, await_addresses, await_more, config, count, fields, host, service};
use crate::balancing::answers;
use crate::support::dns::Dnsmasq;
use crate::support::{CORES, GET, Origin, Responder, Ringway, eventually};

const SRV: &str = "_web._tcp.a.test";

fn hosts(lasts: &[u8]) -> Vec<String> {
    lasts.iter().map(|last| host("a.test", &format!("127.0.0.{last}"))).collect()
}

#[test]
#[ignore = "needs dnsmasq"]
fn traffic_follows_a_name_on_every_core() {
    for cores in CORES {
        let at = |last, port| Origin::at(&SocketAddr::from(([127, 0, 0, last], port)).into());
        let first = at(2, 0).respond("a");
        let (port, mut dns) = (first.address.port(), Dnsmasq::start(&hosts(&[])));
        let _second = at(3, port).respond("b");
        let lines = format!(" server s a.test:{port} check\nglobal\n nbthread {cores}");
        let ringway = Ringway::start(&config(dns.address, " hold nx 0", &lines));
        assert_eq!(ringway.connect().send(GET).response().0, 503);
        assert!(ringway.ask("show stat").contains(",MAINT (resolution),"));
        let mut clients: Vec<_> = (0..2 * cores).map(|_| ringway.connect()).collect();
        for (last, name) in [(2, "a"), (3, "b")] {
            dns.serve(&hosts(&[last]));
            ringway.await_log(&format!("to 127.0.0.{last}:{port} by dns/one."));
            clients.iter_mut().for_each(|client| eventually("it moves", || client.get() == name));
        }
        dns.serve(&hosts(&[]));
        ringway.await_log("web/s is going DOWN for maintenance (DNS NX status)");
        eventually("it refuses", || ringway.connect().send(GET).response().0 == 503);
    }
}

#[test]
#[ignore = "needs dnsmasq"]
fn servers_of_a_template_take_an_address_each_and_keep_it() {
    let mut dns = Dnsmasq::start(&hosts(&[2, 3]));
    let ringway = Ringway::start(&config(dns.address, "", " server-template s 4-6 a.test:80"));
    assert_eq!(fields(&ringway, &[3]), ["s4", "s5", "s6"]);
    await_addresses(&ringway, &["-", "127.0.0.2", "127.0.0.3"]);
    let place = addresses(&ringway).iter().position(|ip| ip == "127.0.0.3").unwrap();
    dns.serve(&hosts(&[5, 4, 3]));
    await_addresses(&ringway, &["127.0.0.3", "127.0.0.4", "127.0.0.5"]);
    assert_eq!(addresses(&ringway)[place], "127.0.0.3");
    await_more(&ringway, "valid", 5);
    assert_eq!(count(&ringway, "update"), 4);
}

#[test]
#[ignore = "needs dnsmasq"]
fn options_choose_among_the_addresses() {
    let mut records = hosts(&[2, 3]);
    records.extend([
        host("a.test", "::1"),
        host("six.test", "::1"),
        host("four.test", "127.0.0.4"),
    ]);
    records.push("cname=alias.test,four.test".into());
    let dns = Dnsmasq::start(&records);
    for (families, lines, expected) in [
        ("ipv4", "server s a.test:80 resolve-net 10.0.0.0/8,127.0.0.3", &["127.0.0.3"][..]),
        ("ipv4", "server s a.test:80 init-addr 127.0.0.3 resolve-net 127.0.0.2/32", &["127.0.0.2"]),
        (
            "ipv4",
            "server-template s 4 a.test:80 resolve-opts allow-dup-ip",
            &["127.0.0.2", "127.0.0.2", "127.0.0.3", "127.0.0.3"],
        ),
        ("ipv4,ipv6", "server s a.test:80", &["::1"]),
        (
            "ipv4,ipv6",
            "server s a.test:80 resolve-prefer ipv4 resolve-net 127.0.0.2",
            &["127.0.0.2"],
        ),
        ("ipv4,ipv6", "server s six.test:80 resolve-prefer ipv4", &["::1"]),
        ("ipv4,ipv6", "server s ALIAS.test.:80", &["127.0.0.4"]),
        ("auto", "server s four.test:80", &["127.0.0.4"]),
        ("ipv4", "server s six.test:80\n server t four.test:80", &["-", "127.0.0.4"]),
        ("ipv6", "server s six.test:80\n server t four.test:80", &["-", "::1"]),
    ] {
        let lines = format!(" {lines}\nglobal\n dns-accept-family {families}");
        let ringway = Ringway::start(&config(dns.address, "", &lines));
        await_addresses(&ringway, expected);
        await_more(&ringway, "valid", 3);
        await_addresses(&ringway, expected);
        assert_eq!(count(&ringway, "cname") > 0, lines.contains("ALIAS"));
    }
}

#[test]
#[ignore = "needs dnsmasq"]
fn srv_records_give_hosts_ports_and_weights() {
    let origins = ["a", "b"].map(Responder::new);
    let [a, b] = origins.each_ref().map(|origin| origin.address.port());
    // The answer has no address for an alias, so that is looked up by itself.
    let mut records = vec![host("a.test", "127.0.0.1"), "cname=b.test,a.test".into()];
    records.extend([service(SRV, "b.test", b, 512), service(SRV, "a.test", a, 1)]);
    let mut dns = Dnsmasq::start(&records);
    let lines = format!(
        " server-template s 3 {SRV} check\n\
         backend other\n server s {SRV} resolvers dns weight 7 resolve-opts ignore-weight"
    );
    let ringway = Ringway::start(&config(dns.address, "", &lines));
    await_addresses(&ringway, &["-", "127.0.0.1", "127.0.0.1", "127.0.0.1"]);
    let expected =
        [format!("a.test:{a}:1"), format!("b.test:{b}:2"), "-:0:1".into(), format!("a.test:{a}:7")];
    assert_eq!(fields(&ringway, &[17, 18, 7]), expected);
    assert_eq!(answers(&ringway, 30).matches('b').count(), 20);
    dns.serve(&records[..3]);
    ringway.await_log("web/s1 is going DOWN for maintenance (entry removed from SRV record)");
    assert_eq!(fields(&ringway, &[17])[..3], ["-", "b.test", "-"]);
    eventually("only b is left", || answers(&ringway, 4) == "bbbb");
}

#[test]
#[ignore = "needs dnsmasq"]
fn large_answers_come_over_tcp_or_in_a_large_datagram() {
    let mut records: Vec<_> = (1..=40).map(|port| service(SRV, "a.test", port, 0)).collect();
    records.extend(["edns-packet-max=4096".into(), host("a.test", "127.0.0.1")]);
    for (prefix, settings, is_truncated) in
        [("", "", true), ("tcp@", "", false), ("", " accepted_payload_size 4096", false)]
    {
        let mut dns = Dnsmasq::start(&records);
        let (address, lines) = (dns.address, format!(" server-template s 40 {SRV}"));
        let ringway = Ringway::start(&config(format!("{prefix}{address}"), settings, &lines));
        await_addresses(&ringway, &["127.0.0.1"; 40]);
        assert_eq!(fields(&ringway, &[7]), ["1"; 40]);
        assert_eq!(count(&ringway, "truncated") > 0, is_truncated);
        dns.serve(&records[38..]);
        await_addresses(&ringway, &[&["-"; 38][..], &["127.0.0.1"; 2]].concat());
    }
}

#[test]
#[ignore = "needs dnsmasq"]
fn each_failure_is_outweighed_for_its_own_hold() {
    let kinds = ["nx", "refused", "other", "timeout"];
    for (kind, name, counted, cause) in [
        ("nx", "a.test", "nx", "DNS NX status"),
        ("refused", "a.invalid", "refused", "DNS refused status"),
        ("other", "b.test", "any_err", "unspecified DNS error"),
        ("timeout", "a.test", "snd_error", "DNS timeout status"),
    ] {
        let mut dns = Dnsmasq::start(&[host(name, "127.0.0.2")]);
        let (address, lines) = (dns.address, format!(" server s {name}:80"));
        let holds =
            kinds.map(|kind| format!(" hold {kind} 1h\n")).concat() + " resolve_retries 1\n";
        let ringway = Ringway::start(&config(address, &holds, &lines));
        await_addresses(&ringway, &["127.0.0.2"]);
        if kind == "timeout" {
            dns.stop()
        } else {
            dns.serve(&["txt-record=b.test,x"])
        }
        await_more(&ringway, counted, 3);
        assert_eq!(addresses(&ringway), ["127.0.0.2"]);
        ringway.reload(&config(address, &format!("{holds} hold {kind} 1ms"), &lines));
        ringway.await_log(cause);
        assert_eq!(fields(&ringway, &[4, 6]), ["-:32"]);
        dns.serve(&[host(name, "127.0.0.3")]);
        await_addresses(&ringway, &["127.0.0.3"]);
    }
}

#[test]
#[ignore = "needs dnsmasq"]
fn a_record_stays_until_it_is_obsolete() {
    let mut dns = Dnsmasq::start(&hosts(&[2]));
    let lines = " server-template s 2 a.test:80";
    let ringway = Ringway::start(&config(dns.address, " hold obsolete 1h", lines));
    await_addresses(&ringway, &["-", "127.0.0.2"]);
    dns.serve(&hosts(&[3]));
    await_addresses(&ringway, &["127.0.0.2", "127.0.0.3"]);
    assert!(ringway.reload(&config(dns.address, "", lines)).starts_with("~ resolvers dns"));
    await_addresses(&ringway, &["-", "127.0.0.3"]);
}

#[test]
#[ignore = "needs dnsmasq"]
fn the_examples_follow_their_services() {
    let origin = Responder::new("a");
    for (example, name) in [
        (include_str!("../../examples/consul.toml"), "_web._tcp.service.consul"),
        (include_str!("../../examples/kubernetes.toml"), "_http._tcp.api.shop.svc.cluster.local"),
    ] {
        let record = service(name, "a.test", origin.address.port(), 1);
        let dns = Dnsmasq::start(&[host("a.test", "127.0.0.1"), record]);
        let text = example
            .replace("127.0.0.1:8600", &dns.address.to_string())
            .replace("parse-resolv-conf = true", &format!("nameserver.a = '{}'", dns.address))
            .replace("\":8080\"", "'127.0.0.1:0'")
            .replace("/tmp/", "FOLDER/");
        assert!(text.contains(&dns.address.to_string()) && !text.contains("resolv-conf"));
        let ringway = Ringway::start(&text[text.find("[global]").unwrap()..]);
        eventually("it serves", || ringway.connect().send(GET).response() == (200, "a".into()));
    }
}

#[test]
fn a_server_without_an_address_gets_nothing_even_by_force() {
    let origin = Responder::new("a");
    let port = origin.address.port();
    let lines = format!(
        " server s a.test:{port} init-addr none\n retries 0\n use-server s\n force-persist if TRUE"
    );
    let ringway = Ringway::start(&crate::reload::web(&lines));
    assert_eq!(ringway.connect().send(GET).response().0, 503);
    ringway.ask("set server web/s addr 127.0.0.1");
    assert_eq!(ringway.connect().get(), "a");
}
