//! HTTP/1 exchanges that go right.

use std::thread;

use crate::support::{GET, OK, http_proxy, noise, warm_pair};

#[test]
fn both_connections_are_kept_for_the_next_request() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    client.send(
        "GET /b?c=d HTTP/1.1\r\nHost: a\r\nX-Kept:  Value \r\nConnection: keep-alive\r\n\r\n",
    );
    server.expect("GET /b?c=d HTTP/1.1\r\nhost: a\r\nx-kept: Value\r\n\r\n");
    server.send("HTTP/1.1 404 Gone Away\r\nContent-Length: 1\r\nServer: s\r\n\r\nx");
    let second = "HTTP/1.1 404 Gone Away\r\nserver: s\r\ncontent-length: 1\r\n\r\nx";
    client.expect(second);
    ringway.await_counter("server web/a", "4xx", 1);
    assert_eq!(ringway.counter("frontend web", "requests"), 2);
    assert_eq!(ringway.counter("backend web", "bytes-out"), (OK.len() + second.len()) as u64);
}

#[test]
fn pipelined_requests_are_answered_in_order_also_after_a_half_close() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    let request = |n| format!("POST /{n} HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\n\r\n{n}");
    client.send((0..10).map(request).collect::<String>()).half_close();
    for n in 0..10 {
        server.expect(&request(n)).send(format!("HTTP/1.1 200 OK\r\ncontent-length: 1\r\n\r\n{n}"));
    }
    (0..10).for_each(|n| assert_eq!(client.response(), (200, n.to_string())));
    client.expect_end();
}

#[test]
fn messages_split_at_random_points_arrive_whole() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    let body = "3;x=\"y\"\r\nabc\r\nA\r\n0123456789\r\n0\r\nSum: 13\r\n\r\n";
    let request = "PUT / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n";
    let response = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..50 {
        for (head, upward) in [(request, true), (response, false)] {
            let (from, to) =
                if upward { (&mut client, &mut server) } else { (&mut server, &mut client) };
            for piece in format!("{head}{body}").as_bytes().chunks(random.usize(1..30)) {
                from.send(piece);
                thread::yield_now();
            }
            assert_eq!(
                to.expect(head).chunked_body(),
                (b"abc0123456789".to_vec(), "sum: 13\r\n".into())
            );
        }
    }
}

#[test]
fn trailers_do_not_carry_over_to_a_later_message() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    let chunked = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";
    client.send(GET);
    server.expect(GET).send(format!("{chunked}0\r\nsecret: 1\r\n\r\n"));
    client.expect(chunked).expect("0\r\nsecret: 1\r\n\r\n").send(GET);
    server.expect(GET).send("HTTP/1.1 200 OK\r\n\r\nuntil close").half_close();
    assert_eq!(client.expect(chunked).chunked_body(), (b"until close".to_vec(), String::new()));
}

#[test]
fn an_http10_client_gets_no_chunks_and_keeps_its_connection_only_if_it_asks() {
    let (ringway, origin) = http_proxy("");
    let mut client = ringway.connect();
    let request = "GET / HTTP/1.0\r\nconnection: keep-alive\r\n\r\n";
    client.send(request);
    let mut server = origin.accept();
    server.expect(request).send("HTTP/1.1 103 Early Hints\r\n\r\n").send(OK);
    client
        .expect("HTTP/1.1 200 OK\r\ncontent-length: 2\r\nconnection: keep-alive\r\n\r\nok")
        .send(request);
    server
        .expect(request)
        .send("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n");
    client.expect("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\nok").expect_end();

    let mut client = ringway.connect();
    client.send("GET / HTTP/1.0\r\n\r\n");
    origin.accept().expect(request).send(OK);
    client
        .expect("HTTP/1.1 200 OK\r\ncontent-length: 2\r\nconnection: close\r\n\r\nok")
        .expect_end();
}

#[test]
fn responses_without_a_body_leave_the_connection_in_step() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    for (request, response) in [
        ("HEAD / HTTP/1.1\r\nhost: a\r\n\r\n", "HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n"),
        (GET, "HTTP/1.1 304 Not Modified\r\ncontent-length: 99\r\n\r\n"),
        (GET, "HTTP/1.1 204 No Content\r\n\r\n"),
        (GET, OK),
    ] {
        client.send(request);
        server.expect(request).send(response);
        client.expect(response);
    }
}

#[test]
fn expect_100_continue_is_answered_once_and_other_interim_responses_pass() {
    let (ringway, origin) = http_proxy("");
    let mut client = ringway.connect();
    let head = "POST / HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: 4\r\n\r\n";
    let (proceed, hints) =
        ("HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 103 Early Hints\r\nlink: </s>\r\n\r\n");
    client.send(head);
    let mut server = origin.accept();
    server.expect(head).send(proceed);
    client.expect(proceed).send("body");
    server.expect("body").send(proceed).send(hints).send(OK);
    client.expect(hints).expect(OK);
}

#[test]
fn a_refusal_in_place_of_100_continue_closes_both_sides() {
    let (ringway, origin) = http_proxy("");
    let mut client = ringway.connect();
    let head = "POST / HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: 4\r\n\r\n";
    client.send(head);
    let mut server = origin.accept();
    server.expect(head).send("HTTP/1.1 417 No\r\ncontent-length: 0\r\n\r\n");
    client.expect("HTTP/1.1 417 No\r\ncontent-length: 0\r\nconnection: close\r\n\r\n").expect_end();
    server.expect_gone();
}

#[test]
fn both_bodies_stream_at_once() {
    let (ringway, origin) = http_proxy("");
    let data = noise(2, 24 << 20);
    let request = format!("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n\r\n", data.len());
    let response = format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n", data.len());
    let mut client = ringway.connect();
    let mut uploader = client.writer();
    thread::scope(|scope| {
        scope.spawn(|| _ = uploader.send(&request).send(&data));
        scope.spawn(|| {
            let mut server = origin.accept();
            server.expect(&request).send(&response);
            for _ in 0..data.len() >> 16 {
                let piece = server.read(1 << 16);
                server.send(piece);
            }
        });
        assert!(client.expect(&response).read(data.len()) == data);
    });
}

#[test]
fn an_upload_goes_on_after_an_early_response_that_keeps_the_connection() {
    let (ringway, origin) = http_proxy("");
    let (mut client, mut server) = warm_pair(&ringway, &origin);
    let start = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 4\r\n\r\nab";
    client.send(start);
    server.expect(start).send(OK);
    client.expect(OK).send("cd").send(GET);
    server.expect("cd").expect(GET).send(OK);
    client.expect(OK);
}

#[test]
fn an_early_refusal_reaches_a_client_that_writes_its_whole_body_first() {
    let (ringway, origin) = http_proxy("");
    let mut client = ringway.connect();
    let head = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 30000000\r\n\r\n";
    let refusal = "HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\nconnection: close\r\n\r\n";
    client.send(head);
    let mut server = origin.accept();
    server.expect(head).send(refusal);
    client.send(vec![0; 30_000_000]).expect(refusal).expect_end();
}

#[test]
fn an_upgrade_becomes_a_tunnel_with_the_bytes_behind_each_head() {
    let (ringway, origin) = http_proxy("");
    let mut client = ringway.connect();
    let request = "GET / HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n";
    let response =
        "HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n";
    client.send(format!("{request}early"));
    let mut server = origin.accept();
    assert!(!server.expect(request).has_news(), "bytes passed before the server agreed");
    server.send(format!("{response}greeting")).expect("early");
    client.expect(response).expect("greeting").send("last").half_close();
    server.expect("last").expect_end();
    server.send("farewell").half_close();
    client.expect("farewell").expect_end();
    ringway.await_counter("frontend web", "active", 0);
}

#[test]
fn connect_opens_a_tunnel_and_a_refused_one_closes() {
    let (ringway, origin) = http_proxy("");
    let request = "CONNECT db.test:5432 HTTP/1.1\r\nhost: db.test:5432\r\n\r\n";
    let mut client = ringway.connect();
    client.send(request);
    let mut server = origin.accept();
    server.expect(request).send("HTTP/1.1 200 Connected\r\n\r\n");
    client.expect("HTTP/1.1 200 Connected\r\n\r\n").send("\0raw");
    server.expect("\0raw").send("\0back");
    client.expect("\0back");

    let mut client = ringway.connect();
    client.send(format!("{request}{GET}"));
    let mut server = origin.accept();
    server.expect(request).send("HTTP/1.1 403 No\r\ncontent-length: 0\r\n\r\n");
    client.expect("HTTP/1.1 403 No\r\ncontent-length: 0\r\nconnection: close\r\n\r\n").expect_end();
    assert!(!server.has_news());
}

#[test]
fn the_close_options_close_their_own_side() {
    let closing = "GET / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n";
    let (ringway, origin) = http_proxy("option.http-server-close = true");
    let mut client = ringway.connect();
    for _ in 0..2 {
        client.send(GET);
        origin.accept().expect(closing).send(OK).expect_gone();
        client.expect(OK);
    }
    let (ringway, origin) = http_proxy("option.httpclose = true");
    let mut client = ringway.connect();
    client.send(GET);
    origin.accept().expect(closing).send(OK).expect_gone();
    client
        .expect("HTTP/1.1 200 OK\r\ncontent-length: 2\r\nconnection: close\r\n\r\nok")
        .expect_end();
}
