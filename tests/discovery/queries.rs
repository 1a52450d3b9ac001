//! What name servers are sent, and what is believed of their answers.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType, ResponseCode};
use hickory_proto::rr::{Name, RecordType};

use super::{addresses, await_addresses, await_more, config, count};
use crate::support::dns::Nameserver;
use crate::support::{Origin, Ringway, eventually, refusing_address};

const SERVER: &str = " server s a.test:80";
/// One query, that waits for as long as the test does.
const ONCE: &str = " timeout resolve 1h\n timeout retry 1h";

#[test]
fn only_the_answer_to_the_query_is_believed() {
    let (dns, stranger) = (Nameserver::new(), Nameserver::new());
    let ringway = Ringway::start(&config(dns.address(), ONCE, SERVER));
    let query = dns.query();
    assert_eq!((query.question().as_str(), query.0.max_payload()), ("A a.test.", 512));
    stranger.answer(&query, "127.0.0.9", |_| ());
    let faults: [fn(&mut Message); 5] = [
        |message| message.metadata.id ^= 1,
        |message| message.metadata.message_type = MessageType::Query,
        |message| message.queries[0].name = Name::from_ascii("b.test.").unwrap(),
        |message| message.queries[0].query_type = RecordType::AAAA,
        |message| message.answers = vec![message.answers[0].clone(); 40],
    ];
    faults.into_iter().for_each(|fault| dns.answer(&query, "127.0.0.9", fault));
    dns.send(&query, b"");
    dns.send(&query, &[&query.0.metadata.id.to_be_bytes()[..], &[0xff; 30]].concat());
    dns.answer(&query, "127.0.0.2", |_| ());
    await_addresses(&ringway, &["127.0.0.2"]);
    let counts = ["sent", "valid", "outdated", "invalid", "too_big", "update"];
    assert_eq!(counts.map(|name| count(&ringway, name)), [1, 1, 1, 5, 1, 1]);
}

#[test]
fn ids_and_ports_follow_no_pattern() {
    let dns = Nameserver::new();
    let _ringway = Ringway::start(&config(dns.address(), " timeout resolve 1ms", SERVER));
    let next = |_| {
        let query = dns.query();
        dns.answer(&query, "127.0.0.2", |_| ());
        [query.0.metadata.id, query.1.port()]
    };
    let seen: Vec<_> = (0..20).map(next).collect();
    for part in 0..2 {
        let steps = seen.windows(2).map(|pair| pair[1][part].wrapping_sub(pair[0][part]));
        assert!(steps.collect::<HashSet<_>>().len() > 15, "{seen:?}");
    }
}

#[test]
fn a_good_answer_beats_an_earlier_bad_one_and_a_later_good_one() {
    let [bad, good, late] = [(); 3].map(|()| Nameserver::new());
    let settings =
        format!("{ONCE}\n nameserver two {}\n nameserver three {}", good.address(), late.address());
    let lines = format!("{SERVER}\n http-request use-service prometheus-exporter");
    let ringway = Ringway::start(&config(bad.address(), &settings, &lines));
    bad.answer(&bad.query(), "127.0.0.9", |own| {
        own.metadata.response_code = ResponseCode::NXDomain
    });
    eventually("the bad one is in", || count(&ringway, "nx") == 1);
    good.answer(&good.query(), "127.0.0.2", |_| ());
    await_addresses(&ringway, &["127.0.0.2"]);
    late.answer(&late.query(), "127.0.0.9", |_| ());
    let rows = "one,dns,1,0,0,0,0,0,0,1,0,0,0,0,0,0,0,\n\
                two,dns,1,0,1,1,0,0,0,0,0,0,0,0,0,0,0,\n\
                three,dns,1,0,0,0,0,0,0,0,0,0,0,0,0,0,1,";
    eventually("all are counted", || ringway.ask("show stat domain resolvers").ends_with(rows));
    assert_eq!(addresses(&ringway), ["127.0.0.2"]);
    assert!(ringway.ask("show stat domain resolvers typed").contains("\nN.9.nx:MGP:u64:1\n"));
    let json = ringway.ask("show stat domain resolvers json");
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json[2][0]["value"]["value"], "three");
    assert_eq!(ringway.ask("show resolvers none"), "Can't find that resolvers section");
    let mut client = ringway.connect();
    client.send("GET /?scope=resolver HTTP/1.1\r\nhost: a\r\n\r\n").head();
    let metrics = String::from_utf8(client.chunked_body().0).unwrap();
    assert!(metrics.contains("haproxy_resolver_valid{resolver=\"dns\",nameserver=\"two\"} 1\n"));
}

#[test]
fn a_bad_answer_is_followed_by_the_other_family_and_then_by_retries() {
    let dns = Nameserver::new();
    let settings = format!("{ONCE}\n resolve_retries 2\n hold refused 0");
    let lines = format!("{SERVER} init-addr 127.0.0.2\nglobal\n dns-accept-family ipv4,ipv6");
    let ringway = Ringway::start(&config(dns.address(), &settings, &lines));
    for kind in ["AAAA", "A", "AAAA", "A"] {
        let query = dns.query();
        assert_eq!(query.question(), format!("{kind} a.test."));
        assert_eq!(addresses(&ringway), ["127.0.0.2"]);
        dns.answer(&query, "::1", |own| own.metadata.response_code = ResponseCode::Refused);
    }
    await_addresses(&ringway, &["-"]);
    assert_eq!(count(&ringway, "sent"), 4);
}

#[test]
fn a_dead_name_server_is_retried_at_a_bounded_rate() {
    let (silent, (_held, closed)) = (Nameserver::new(), refusing_address());
    for (address, counted) in [
        (silent.address().to_string(), "timeout"),
        (closed.to_string(), "snd_error"),
        (format!("tcp@{closed}"), "snd_error"),
    ] {
        let (settings, start) = (" timeout resolve 1ms\n timeout retry 50ms", Instant::now());
        let ringway = Ringway::start(&config(address, settings, " server-template s 50 a.test:80"));
        await_more(&ringway, counted, 6);
        let tries = count(&ringway, "sent").max(count(&ringway, counted)) as u32;
        assert!(Duration::from_millis(50) * (tries - 1) <= start.elapsed(), "{tries}");
    }
}

#[test]
fn many_names_do_not_multiply_the_connections_to_a_failing_name_server() {
    let (origin, start) = (Origin::new(), Instant::now());
    let lines: String = (0..40).map(|n| format!(" server s{n} a{n}.test:80\n")).collect();
    let address = format!("tcp@{}", origin.address());
    let _ringway = Ringway::start(&config(address, " timeout retry 50ms", &lines));
    (0..6).for_each(|_| origin.accept().reset());
    assert!(start.elapsed() >= Duration::from_millis(250));
}

#[test]
fn a_check_that_times_out_connecting_brings_the_look_up_forward() {
    // With its backlog full, a listener leaves further connections unanswered.
    let (socket, address) = refusing_address();
    socket.listen(0).unwrap();
    let (_filler, dns) = (std::net::TcpStream::connect(address).unwrap(), Nameserver::new());
    let lines = format!(" server s a.test:{} check inter 50ms", address.port());
    let ringway = Ringway::start(&config(dns.address(), " timeout resolve 1h", &lines));
    while addresses(&ringway) != ["127.0.0.1"] {
        dns.answer(&dns.query(), "127.0.0.1", |_| ());
    }
    assert_eq!(dns.query().question(), "A a.test.");
    ringway.await_log("L4TOUT");
}
