//! The order of those who wait for a server, and limits that move.

use crate::balancing::answers_under_load;
use crate::hashing::{farm, get, start};
use crate::support::{CORES, GET, OK, Origin, Peer, Responder, Ringway};

/// Sends a request, and waits until it is the `position`th in the backend's queues.
fn enqueue(ringway: &Ringway, request: &str, position: usize) -> Peer {
    let mut client = ringway.connect();
    client.send(request);
    ringway.await_counter("backend web", "queued", position as u64);
    client
}

#[test]
fn class_then_time_decide_over_all_cores_and_both_kinds_of_queue() {
    for cores in CORES {
        let origin = Origin::new();
        let ringway = start(
            cores,
            &format!(
                " cookie S\n option http-server-close\n http-request set-priority-class urlp_val(class)\n \
             http-request set-priority-offset urlp_val(offset)\n server a {} maxconn 1 cookie A",
                origin.address()
            ),
        );
        let _first = enqueue(&ringway, GET, 0);
        let mut server = origin.accept();
        server.head();
        let tied = "cookie: S=A\r\n";
        let all = [
            ("/3", ""),
            ("/4", tied),
            ("/6?class=9999", tied),
            ("/5", ""),
            ("/2?offset=-500000", tied),
            ("/1?class=-1", ""),
        ];
        let queue = |(index, (target, fields)): (usize, _)| {
            enqueue(&ringway, &get(target, fields), index + 1)
        };
        let _clients: Vec<_> = all.into_iter().enumerate().map(queue).collect();
        assert_eq!(ringway.counter("server web/a", "queued"), 3);
        for turn in 1..=6 {
            server.send(OK);
            server = origin.accept();
            assert!(server.head().starts_with(&format!("GET /{turn}")), "{turn} on {cores}");
        }
    }
}

#[test]
fn a_full_queue_or_a_server_that_goes_down_sends_its_clients_elsewhere() {
    for cores in CORES {
        let (slow, other) = (Origin::new(), Responder::new("b"));
        let lines = format!(
            " cookie S\n server a {} maxconn 1 maxqueue 1 cookie A\n server b {}",
            slow.address(),
            other.address
        );
        let (ringway, request) = (start(cores, &lines), get("/", "cookie: S=A\r\n"));
        let (_first, _server) = (enqueue(&ringway, &request, 0), slow.accept());
        let mut second = enqueue(&ringway, &request, 1);
        assert_eq!(ringway.connect().send(&request).response().1, "b");
        ringway.ask("set server web/a health down");
        assert_eq!(second.response().1, "b");
    }
}

#[test]
fn the_limit_rises_from_minconn_with_the_load() {
    for cores in CORES {
        let origin = Origin::new();
        let ringway = start(
            cores,
            &format!(" fullconn 8\n server a {} minconn 1 maxconn 4", origin.address()),
        );
        let mut clients = Vec::new();
        for (streams, served) in (1..).zip([1, 1, 1, 2, 2, 3, 3, 4, 4, 4]) {
            clients.push(enqueue(&ringway, GET, streams - served));
            ringway.await_counter("server web/a", "active", served as u64);
            ringway.await_counter("backend web", "active", streams as u64);
        }
    }
}

#[test]
fn five_hundred_clients_never_pass_maxconn_and_none_is_starved() {
    for lines in [
        " balance leastconn",
        " balance hash rand(3)",
        " balance random\n use-server a if { rand(2) eq 0 }",
    ] {
        let (ringway, origins) = farm(8, lines, &["maxconn 3"; 2]);
        assert_eq!(answers_under_load(&ringway, 500, 4).len(), 2000);
        assert!(origins.iter().all(|origin| origin.most_at_once() <= 3));
    }
}
