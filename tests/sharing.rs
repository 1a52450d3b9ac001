//! Server connections: where they come from, which requests share one, and how cores pass them on.

use std::net::SocketAddr;

use crate::balancing::{answers, answers_under_load};
use crate::hashing::{farm, get, start};
use crate::support::{CORES, GET, OK, Origin, Peer, Pki, Ringway};

/// One connection for each core. They stay open, so that each next one goes to another.
fn clients(ringway: &Ringway, count: usize) -> Vec<Peer> {
    let connect = |index: usize| {
        let client = ringway.connect();
        ringway.await_counter("frontend web", "active", index as u64 + 1);
        client
    };
    (0..count).map(connect).collect()
}

/// Each client's request in turn, once the connection of the last lies idle. Returns the connects.
fn connects(ringway: &Ringway, count: usize) -> u64 {
    for client in &mut clients(ringway, count) {
        client.get();
        ringway.await_counter("server web/a", "active", 0);
    }
    ringway.counter("server web/a", "connects")
}

#[test]
fn an_idle_connection_moves_to_the_core_that_needs_it() {
    // A core that is kept off its CPU for long is not waited for, so a few more may be opened.
    for (global, options, expected) in [
        ("", "", 1..4),
        ("global\n tune.idle-pool.shared off", "", 7..9),
        ("", "pool-low-conn 5", 5..8),
    ] {
        let origin = crate::support::Responder::new("a");
        let ringway = start(
            8,
            &format!(
                " http-reuse always\n server a {} {options} pool-purge-delay 1h\n{global}",
                origin.address
            ),
        );
        let connects = connects(&ringway, 8);
        assert!(expected.contains(&connects), "{connects} with {global}{options}");
        assert_eq!(ringway.counter("server web/a", "takeovers") > 0, global.is_empty());
    }
}

#[test]
fn a_tls_connection_moves_with_its_keys() {
    let pki = Pki::new();
    let origin = pki.answer("LISTEN BIND crt a.pem alpn http/1.1", "a");
    let ringway =
        start(8, &format!(" http-reuse always\n server a {} ssl verify none", origin.address()));
    assert!(connects(&ringway, 8) < 4);
}

#[test]
fn strict_maxconn_bounds_connections_and_starves_no_core() {
    for cores in CORES {
        for reuse in ["always", "safe", "never"] {
            let (ringway, origins) =
                farm(cores, &format!(" http-reuse {reuse}"), &["maxconn 2 strict-maxconn"]);
            let sockets = ringway.open_sockets();
            assert_eq!(
                answers(&ringway, 16).len() + answers_under_load(&ringway, 16, 20).len(),
                336
            );
            crate::support::eventually("two are left at most", || {
                ringway.open_sockets() <= sockets + 2
            });
            assert!(origins[0].most_at_once() <= 2);
        }
    }
}

#[test]
fn strict_maxconn_closes_an_idle_connection_before_it_opens_another() {
    for cores in CORES {
        let origin = Origin::new();
        let ringway =
            start(cores, &format!(" server a {} maxconn 1 strict-maxconn", origin.address()));
        let mut last: Option<Peer> = None;
        for client in &mut clients(&ringway, 4) {
            client.send(GET);
            let mut server = origin.accept();
            assert!(last.as_mut().is_none_or(Peer::has_news));
            server.expect(GET).send(OK);
            client.expect(OK);
            last = Some(server);
        }
    }
}

#[test]
fn pool_conn_name_keeps_a_connection_for_each_name() {
    let (ringway, _origins) = farm(1, " http-reuse always", &["pool-conn-name path"]);
    for path in ["/x", "/y", "/x", "/y", "/z"] {
        assert_eq!(ringway.connect().send(get(path, "")).response().0, 200);
    }
    assert_eq!(ringway.counter("server web/a", "connects"), 3);
}

/// The address that the origin sees a request come from.
fn seen_from(backend: &str, options: &str) -> SocketAddr {
    let origin = Origin::new();
    let ringway = start(1, &format!(" {backend}\n server a {} {options}", origin.address()));
    let mut client = ringway.connect();
    client.send(get("/", "x-for: 127.0.0.8, 127.0.0.9\r\n"));
    origin.accept().socket().peer_addr().unwrap().as_socket().unwrap()
}

#[test]
fn source_sets_the_address_and_the_ports() {
    assert_eq!(seen_from("source 127.0.0.5", "").ip().to_string(), "127.0.0.5");
    let seen = seen_from("source 127.0.0.5", "source 127.0.0.6:20000-21000");
    assert!(seen.ip().to_string() == "127.0.0.6" && (20000..=21000).contains(&seen.port()));
}

#[test]
fn usesrc_presents_another_address_or_says_what_it_lacks() {
    let source = "source 0.0.0.0 usesrc";
    if !rustix::process::geteuid().is_root() {
        let config =
            format!("listen web\n bind 127.0.0.1:0\n {source} clientip\n server a 127.0.0.1:1");
        let log = Ringway::failure(std::process::Command::new(Ringway::BINARY), &config);
        return assert!(log.contains("CAP_NET_RAW"), "{log}");
    }
    assert_eq!(seen_from(&format!("{source} hdr_ip(x-for)"), "").ip().to_string(), "127.0.0.9");
    let seen = seen_from("http-request set-src hdr_ip(x-for,1)", &format!("{source} clientip"));
    assert_eq!(seen.ip().to_string(), "127.0.0.8");
}

#[test]
fn first_requests_under_safe_reuse_leave_no_idle_connection_on_each_core() {
    let origin = crate::support::Responder::new("a");
    let ringway = start(8, &format!(" server a {} pool-purge-delay 1h", origin.address));
    for client in &mut clients(&ringway, 8) {
        client.get();
        ringway.await_counter("server web/a", "active", 0);
        ringway.await_counter("server web/a", "idle", 1);
    }
}

#[test]
fn idle_connections_stay_near_the_peak_of_requests_in_flight() {
    let origin = crate::support::Responder::new("a");
    for reuse in ["safe", "always"] {
        let ringway = start(
            8,
            &format!(" http-reuse {reuse}\n server a {} pool-purge-delay 1h", origin.address),
        );
        let address = ringway.address();
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| (0..150).for_each(|_| _ = Peer::connect(address).get()));
            }
        });
        ringway.await_counter("server web/a", "active", 0);
        // At worst, each core has had all eight at once.
        let idle = ringway.counter("server web/a", "idle");
        assert!(idle <= 64, "{idle} with {reuse}");
    }
}

#[test]
fn a_connection_that_closes_as_it_moves_is_closed_once() {
    let origin = Origin::new();
    let ringway = start(
        8,
        &format!(" http-reuse always\n server a {} pool-purge-delay 1h", origin.address()),
    );
    let mut clients = clients(&ringway, 8);
    let (sockets, mut random) = (ringway.open_sockets(), fastrand::Rng::with_seed(1));
    for round in 0..200 {
        clients[round % 8].send(GET);
        let mut server = origin.accept();
        server.expect(GET).send(OK);
        clients[round % 8].expect(OK);
        // Another core asks for the connection while its server closes it, and then opens its own.
        let next = &mut clients[(round + 3) % 8];
        next.send(GET);
        let (since, most_micros) = (std::time::Instant::now(), 1 << random.u8(..17));
        crate::support::eventually("its moment has come", || {
            server.has_news() || since.elapsed().as_micros() > most_micros
        });
        drop(server);
        origin.accept().expect(GET).send(OK.replace("OK\r\n", "OK\r\nconnection: close\r\n"));
        next.expect(OK);
    }
    assert!(ringway.counter("server web/a", "takeovers") > 0);
    ringway.await_counter("server web/a", "idle", 0);
    ringway.await_counter("server web/a", "active", 0);
    crate::support::eventually("only the clients are left", || ringway.open_sockets() == sockets);
}

#[test]
fn cores_past_the_64th_are_like_the_others() {
    let origin = crate::support::Responder::new("a");
    let binds =
        [1, 33, 65, 66].map(|thread| format!(" bind 127.0.0.1:0 thread {thread}\n")).concat();
    let ringway = Ringway::start(&format!(
        "{}global\n nbthread 66\nlisten web\n{binds} stick-table type ip size 1m store http_req_cnt\n \
         http-request track-sc0 src\n http-response set-header x %[thread]/%[sc0_http_req_cnt]\n \
         server a {} maxconn 1\n",
        crate::support::ADMIN,
        origin.address
    ));
    for (address, seen) in ringway.addresses().into_iter().zip(["0/1", "32/2", "64/3", "65/4"]) {
        let head = Peer::connect(address).send(GET).head();
        assert!(head.contains(&format!("x: {seen}\r\n")), "{head}");
    }
    ringway.await_counter("server web/a", "total", 4);
}
