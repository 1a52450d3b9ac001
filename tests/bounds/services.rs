//! What Ringway's own services take from a client, and what its checks take from a server.

use super::letters;
use crate::stats::{await_cell, cell};
use crate::support::{ADMIN, Origin, Ringway};

#[test]
fn a_form_that_is_too_large_for_the_stats_page_is_a_413() {
    let ringway = Ringway::start(&format!(
        "{ADMIN}listen web\n bind 127.0.0.1:0\n stats uri /\n stats admin if TRUE\n"
    ));
    for (len, is_refused) in [(16385, true), (16384, false)] {
        let post =
            format!("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: {len}\r\n\r\n{}", letters(len));
        assert_eq!(ringway.connect().send(post).head().contains(" 413 "), is_refused, "{len}");
    }
}

#[test]
fn a_syslog_message_is_cut_and_the_next_is_whole() {
    let ringway = Ringway::start(
        "global\n nbthread 1\nlog-forward f\n bind 127.0.0.1:0\n log stderr len 65535 format raw user\n",
    );
    let long = "~".repeat(100_000);
    ringway.connect().send(format!("{long}\n100000 {long}next\n"));
    for _ in 0..2 {
        assert_eq!(ringway.await_line(|line| line.starts_with('~')).len(), 16384);
    }
    assert_eq!(ringway.await_line(|_| true), "next");
}

#[test]
fn a_check_fails_on_endless_interim_responses_and_quotes_little() {
    let refusal = format!("HTTP/1.1 500 {}\r\n\r\n", "~".repeat(1000));
    let hints = "HTTP/1.1 103 Early Hints\r\n\r\n".repeat(10_000);
    for (answer, status, quoted) in [(hints, "L7RSP", 0), (refusal, "L7STS", 128)] {
        let origin = Origin::new();
        let ringway = Ringway::start(&format!(
            "{ADMIN}backend b\n option httpchk\n server a {} check inter 1h fall 1\nglobal\n max-spread-checks 1ms\n",
            origin.address()
        ));
        let mut server = origin.accept();
        server.head();
        let _ = server.try_send(answer);
        await_cell(&ringway, "b,a", "check_status", status);
        assert_eq!(cell(&ringway, "b,a", "last_chk").matches('~').count(), quoted);
    }
}
