//! TCP mode.

use std::thread;

use crate::support::{GET, OK, Origin, Ringway, listen, noise, proxy, refusing_address};

#[test]
fn the_server_may_speak_first_and_each_side_may_half_close() {
    let (ringway, origin) = proxy("tcp", "");
    let mut client = ringway.connect();
    let mut server = origin.accept();
    server.send("220 hello\r\n").half_close();
    client.expect("220 hello\r\n").expect_end();
    client.send("still open").half_close();
    server.expect("still open").expect_end();

    let mut client = ringway.connect();
    client.send("question").half_close();
    let mut server = origin.accept();
    server.expect("question").expect_end();
    server.send("answer");
    drop(server);
    client.expect("answer").expect_end();
    ringway.await_counter("frontend web", "active", 0);
    assert_eq!(ringway.counter("server web/a", "bytes-in"), 18);
}

#[test]
fn large_streams_cross_intact_in_both_directions_at_once() {
    let (ringway, origin) = proxy("tcp", "");
    let client = ringway.connect();
    let ends = [(client, 1, 2), (origin.accept(), 2, 1)];
    thread::scope(|scope| {
        for (mut end, sent, received) in ends {
            let mut writer = end.writer();
            scope.spawn(move || _ = writer.send(noise(sent, 32 << 20)).half_close());
            scope.spawn(move || assert!(end.rest() == (noise(received, 32 << 20), false)));
        }
    });
}

#[test]
fn a_reset_on_one_side_closes_the_other_after_what_was_sent() {
    let (ringway, origin) = proxy("tcp", "");
    let mut client = ringway.connect();
    let mut server = origin.accept();
    client.send("ping");
    server.expect("ping").send("fatal error");
    server.reset();
    client.expect("fatal error").expect_gone();

    let client = ringway.connect();
    let mut server = origin.accept();
    client.reset();
    server.expect_gone();
    ringway.await_counter("frontend web", "active", 0);
}

#[test]
fn a_server_that_refuses_closes_the_client_without_a_byte() {
    let (_held, address) = refusing_address();
    let ringway =
        Ringway::start(&listen("tcp", 1, &format!("retries = 0\nserver.a = '{address}'")));
    ringway.connect().expect_gone();
    ringway.await_counter("backend web", "connect-errors", 1);
}

#[test]
fn a_tcp_frontend_speaks_http_for_an_http_backend() {
    let origin = Origin::new();
    let ringway = Ringway::start(&format!(
        "[frontend.web]\nmode = 'tcp'\nbind = '127.0.0.1:0'\ndefault-backend = 'app'\n\
         [backend.app]\nmode = 'http'\nserver.a = '{}'",
        origin.address()
    ));
    ringway.connect().send("not http\r\n\r\n").expect_refusal(400);
    let mut client = ringway.connect();
    client.send(GET);
    origin.accept().expect(GET).send(OK);
    client.expect(OK);
}
