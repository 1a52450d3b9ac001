//! Agents that hang, die or talk nonsense.

use super::{SIMPLE, TELL, set, start};
use crate::support::{GET, refusing_address};

#[test]
fn a_hung_agent_costs_the_timeout_and_its_connection_is_given_up() {
    let rig = start(
        &format!("{SIMPLE} timeout processing 200ms\n option set-process-time score"),
        TELL,
        "",
    );
    let expect_timeout = |mut client: crate::support::Peer| {
        let body = client.response().1;
        assert!(
            body.strip_suffix("/1").is_some_and(|time| time.parse::<u32>().unwrap() >= 199),
            "{body}"
        );
    };
    // It hangs before its hello, and then after it.
    expect_timeout(rig.request("/"));
    let (client, mut link) = (rig.request("/"), rig.greet("pipelining"));
    link.notice();
    expect_timeout(client);
    link.expect_disconnect(2);
    assert_eq!(rig.ringway.counter("backend agents", "spoe-timeouts"), 2);
    assert_eq!(rig.ringway.counter("backend agents", "active"), 0);
}

#[test]
fn a_dead_server_is_passed_over_and_a_closed_connection_is_replaced() {
    let (_held, dead) = refusing_address();
    let rig = start(
        SIMPLE,
        TELL,
        &format!(" server dead {dead}\n balance roundrobin\n option redispatch"),
    );
    let (mut client, mut link) = (rig.request("/"), rig.greet(""));
    for _ in 0..2 {
        link.answer(&set("score", "a"));
        assert_eq!(client.response().1, "a/");
        client.send(GET);
    }
    link.notice();
    drop(link);
    rig.greet("").answer(&set("score", "b"));
    assert_eq!(client.response().1, "b/");
    rig.ringway.ask("disable server agents/a");
    assert_eq!(rig.request("/").response().1, "/257");
}

#[test]
fn each_fault_has_its_number_and_sets_nothing() {
    let rig = start(SIMPLE, TELL, "");
    type Fault = fn(&[u8]) -> Vec<u8>;
    let faults: [(Fault, u32); 6] = [
        (|ids| [&[103, 0, 0, 0, 1], ids, &set("score", "a"), &[9]].concat(), 260),
        (|ids| [&[103, 0, 0, 0, 0], ids].concat(), 266),
        (|ids| vec![103, 0, 0, 0, 1, ids[0], ids[1] + 1], 268),
        (|_| vec![103; 600], 259),
        (|_| b"\x66\0\0\0\x01\0\0\x0bstatus-code\x03\x63".into(), 355),
        (|ids| [&[103, 0, 0, 0, 3], ids].concat(), 4),
    ];
    let mut last = None;
    for (fault, number) in faults {
        let (mut client, link) = (rig.request("/"), last.insert(rig.greet("")));
        let notice = link.notice();
        link.send(&fault(&notice.0));
        assert_eq!(client.response().1, format!("/{number}"));
    }
    // Too large for what this agent takes, and then for what any may.
    assert_eq!(rig.request(&"/a".repeat(300)).response().1, "/3");
    let rig = start(&format!("{SIMPLE} max-frame-size 256"), TELL, "");
    assert_eq!(rig.request(&"/a".repeat(150)).response().1, "/3");
    assert!(!rig.agent.was_reached());
}

#[test]
fn an_error_ends_a_stream_s_dealings_unless_it_is_to_go_on() {
    for (option, count) in [("", 1), (" option continue-on-error", 2)] {
        let file = format!(
            "{SIMPLE} messages early\n{option}\nspoe-message early\n event on-client-session"
        );
        let rig = start(&file, TELL, " disabled");
        assert_eq!(rig.request("/").response().1, "/257");
        assert_eq!(rig.ringway.counter("backend agents", "spoe-errors"), count);
    }
}

#[test]
fn a_frame_waits_in_the_queue_of_a_server_that_is_at_its_maxconn() {
    let rig = start(SIMPLE, TELL, "");
    rig.ringway.ask("set maxconn server agents/a 1");
    let (mut first, mut link) = (rig.request("/1"), rig.greet("pipelining"));
    let (notice, mut second) = (link.notice(), rig.request("/2"));
    crate::support::eventually("the queue", || {
        rig.ringway.counter("backend agents", "queued") == 1
    });
    // A reload changes nothing for either.
    assert!(rig.ringway.ask("reload").starts_with("Success=1"));
    link.ack(&notice, &set("score", "a"));
    link.answer(&set("score", "b"));
    assert_eq!([first.response().1, second.response().1], ["a/", "b/"]);
    assert!(rig.ringway.ask("show stat").contains(",spop,"));
}
