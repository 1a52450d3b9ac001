//! Memory and descriptors stay bounded, and running short of them is survived.

use std::thread;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::lifecycle::after_shell;
use crate::reload::web;
use crate::support::{
    GET, Origin, Peer, Responder, Ringway, eventually, http_proxy, listen, noise, own_memory_kib,
};

fn allow_many_descriptors() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
}

#[test]
fn a_body_of_2_gib_reaches_a_slow_reader_in_bounded_memory() {
    const PIECES: usize = 2048;
    let (ringway, origin) = http_proxy("");
    let before = ringway.peak_memory_kib();
    let piece = noise(3, 1 << 20);
    let head = format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n", PIECES * piece.len());
    // A small window makes the reader the slower side throughout.
    let mut client = Peer::connect_with(ringway.address(), |socket| {
        socket.set_recv_buffer_size(128 << 10).unwrap()
    });
    client.send(GET);
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut server = origin.accept();
            server.expect(GET).send(&head);
            (0..PIECES).for_each(|_| _ = server.send(&piece));
        });
        client.expect(&head);
        (0..PIECES).for_each(|_| assert!(client.read(piece.len()) == piece));
    });
    let growth = ringway.peak_memory_kib() - before;
    assert!(growth < 8 << 10, "grew by {growth} KiB");
}

#[test]
fn two_thousand_stalled_readers_hold_bounded_memory_only_while_they_last_and_starve_nobody() {
    const READERS: usize = 2000;
    allow_many_descriptors();
    let (bulk, live) = (Origin::new(), Responder::new("live"));
    // Small kernel buffers make the stall reach Ringway soon.
    let ringway = Ringway::start(&format!(
        "[global]\nnbthread = 1\ntune.sndbuf.client = 8192\n[defaults]\nmode = 'http'\n\
         [listen.bulk]\nbind = '127.0.0.1:0'\nserver.a = '{}'\n\
         [listen.live]\nbind = '127.0.0.1:0'\nserver.a = '{}'",
        bulk.address(),
        live.address
    ));
    let (before, piece) = (ringway.peak_memory_kib(), noise(4, 1 << 16));
    let at_rest = own_memory_kib(ringway.pid());
    let mut other = Peer::connect(ringway.addresses()[1]);
    let mut pairs: Vec<_> = (0..READERS)
        .map(|_| {
            let mut client = Peer::connect_with(ringway.address(), |socket| {
                socket.set_recv_buffer_size(4096).unwrap()
            });
            client.send(GET);
            let mut server = bulk.accept();
            server.expect(GET).send("HTTP/1.1 200 OK\r\ncontent-length: 99999999999\r\n\r\n");
            server.socket().set_send_buffer_size(32 << 10).unwrap();
            server.socket().set_nonblocking(true).unwrap();
            (client, server, 0)
        })
        .collect();
    eventually("no origin can send more", || {
        assert_eq!(other.get(), "live");
        let mut moved = false;
        for (_, server, sent) in &mut pairs {
            while let Ok(count) = server.socket().send(&piece[*sent % piece.len()..]) {
                (*sent, moved) = (*sent + count, true);
            }
        }
        !moved
    });
    (0..100).for_each(|_| assert_eq!(other.get(), "live"));
    let each = (ringway.peak_memory_kib() - before) / READERS as u64;
    assert!(each < 128, "each stalled reader holds {each} KiB");
    let (client, _, sent) = &mut pairs[READERS / 2];
    client.head();
    assert!(client.read(*sent).chunks(piece.len()).all(|part| piece.starts_with(part)));
    assert!(own_memory_kib(ringway.pid()) > at_rest + (32 << 10));
    drop(pairs);
    eventually("the memory is back", || own_memory_kib(ringway.pid()) < at_rest + (8 << 10));
}

#[test]
fn memory_is_trimmed_after_a_load_unless_that_is_turned_off() {
    let start =
        |line: &str| Ringway::start(&web("").replace("global\n", &format!("global\n{line}\n")));
    let (keeping, trimming) = (start("no-memory-trimming"), start(""));
    let has_trimmed = |ringway: &Ringway| !ringway.ask("show activity").contains("memory_trims: 0");
    eventually("one has trimmed", || has_trimmed(&trimming));
    assert!(!has_trimmed(&keeping));
}

#[test]
fn memory_comes_back_after_a_discarded_load_and_after_the_last_use_of_an_old_one() {
    let origin = Origin::new();
    let small = web(&format!(" server a {}", origin.address()));
    let backends = (0..5000).map(|n| format!("backend b{n}\n server-template s 5 127.0.0.1:1\n"));
    let large = small.clone() + &backends.collect::<String>();
    let ringway = Ringway::start(&small);
    let used_kib = || own_memory_kib(ringway.pid());
    let trims = || {
        let activity = ringway.ask("show activity");
        activity.lines().find(|line| line.starts_with("memory_trims")).unwrap().to_owned()
    };
    let allowed_kib = used_kib() + (8 << 10);
    ringway.rewrite(&format!("{large} no-such-keyword\n"));
    assert!(ringway.ask("reload").contains("no-such-keyword"));
    assert!(ringway.peak_memory_kib() > allowed_kib + (16 << 10));
    eventually("the discarded load is given back", || used_kib() < allowed_kib);

    ringway.reload(&large);
    let mut client = ringway.connect();
    client.send(GET);
    let (server, before) = (origin.accept(), trims());
    ringway.reload(&small);
    eventually("the reload's own trim is over", || trims() != before);
    assert!(used_kib() > allowed_kib);
    drop((client, server));
    eventually("the old load is given back", || used_kib() < allowed_kib);
}

#[test]
fn running_out_of_descriptors_pauses_accepting_and_recovers() {
    let origin = Responder::new("a");
    let config = listen("http", 1, &format!("server.a = '{}'", origin.address));
    let ringway = Ringway::start_with(
        after_shell("ulimit -n 64"),
        &config.replace("[global]", "[global]\nmaxconn = 500"),
    );
    ringway.await_log("`maxconn 500` may need");
    let idle_sockets = ringway.open_sockets();
    let start = std::time::Instant::now();
    let mut clients: Vec<_> = (0..100).map(|_| ringway.connect()).collect();
    ringway.await_log("cannot accept connections: Too many open files");
    eventually("it has tried a few times", || {
        ringway.counter("frontend web", "accept-errors") >= 4
    });
    let attempts = ringway.counter("frontend web", "accept-errors");
    assert!(
        u128::from(attempts) <= start.elapsed().as_millis() / 50 + 2,
        "it spins: {attempts} attempts"
    );
    let mut last = clients.pop().unwrap();
    drop(clients);
    assert_eq!(last.get(), "a");
    drop(last);
    eventually("only the pooled connection is left", || ringway.open_sockets() <= idle_sockets + 1);
}

#[test]
fn by_default_maxconn_keeps_within_the_descriptors() {
    let origin = Responder::new("a");
    let config = listen("http", 1, &format!("server.a = '{}'", origin.address));
    let ringway = Ringway::start_with(after_shell("ulimit -n 64"), &config);
    let request = |mut client: Peer| {
        client.send(GET);
        client
    };
    let clients: Vec<_> = (0..100).map(|_| request(ringway.connect())).collect();
    clients.into_iter().for_each(|mut client| assert_eq!(client.response().0, 200));
    assert_eq!(ringway.counter("frontend web", "accept-errors"), 0);
}
