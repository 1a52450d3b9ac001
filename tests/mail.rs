//! Mail alerts.

use std::process::Command;

use crate::support::{ADMIN, Origin, Peer, Responder, Ringway, refusing_address};

fn config(server: &Responder, mailers: &str, more: &str) -> String {
    format!(
        "{ADMIN}mailers post\n{mailers}\nlisten web\n bind 127.0.0.1:0\n option httpchk GET /health\n \
         server a {} check inter 10ms rise 1 fall 1\n email-alert mailers post\n email-alert from lb@a.test\n \
         email-alert to ops@a.test\n email-alert myhostname lb.a.test\n{more}",
        server.address
    )
}

/// Plays the server, and returns the mail's head.
fn take_mail(mut peer: Peer) -> String {
    peer.send("220-a.test\r\n220 ready\r\n").expect("HELO lb.a.test\r\n").send("250 ok\r\n");
    peer.expect("MAIL FROM:<lb@a.test>\r\n").send("250 ok\r\n").expect("RCPT TO:<ops@a.test>\r\n");
    peer.send("250 ok\r\n").expect("DATA\r\n").send("354 go on\r\n");
    let (head, text) = (peer.head(), peer.head());
    assert!(
        head.contains(&format!("\r\nSubject: [Ringway Alert] {}\r\n", text.trim_end())),
        "{head}{text}"
    );
    peer.expect(".\r\n").send("250 taken\r\n").expect("QUIT\r\n");
    head
}

#[test]
fn each_mailer_hears_of_what_is_severe_enough_and_a_dead_one_delays_no_other() {
    let (server, good, hung, (_held, refusing)) =
        (Responder::new("a"), Origin::new(), Origin::new(), refusing_address());
    let mailers = format!(
        " mailer hung {}\n mailer gone {refusing}\n mailer good {}",
        hung.address(),
        good.address()
    );
    let ringway = Ringway::start(&config(&server, &mailers, ""));
    for _ in 0..2 {
        server.set_health(500);
        assert!(
            take_mail(good.accept())
                .contains("Server web/a is DOWN, reason: Layer7 wrong status, code: 500")
        );
        server.set_health(200);
        ringway.await_line(|line| line.contains("is UP"));
    }
    ringway.await_log("cannot send an alert to mailer post/gone: Connection refused");
    ringway.reload(&config(&server, &mailers, " email-alert level notice"));
    ringway.ask(
        "set server web/a state maint; set server web/a state ready; set server web/a state drain",
    );
    assert!(take_mail(good.accept()).contains("enters drain state"));
}

#[test]
fn a_refusal_or_a_silence_is_logged_and_counted() {
    let (server, mailer) = (Responder::new("a"), Origin::new());
    let mailers = format!(" timeout mail 300ms\n mailer m {}", mailer.address());
    let more = " email-alert level notice\n http-request use-service prometheus-exporter";
    let ringway = Ringway::start(&config(&server, &mailers, more));
    server.set_health(500);
    let mut peer = mailer.accept();
    peer.send("554 no\x1b[0m\r\n");
    ringway.await_log("it has answered `554 no\\x1b[0m`");
    server.set_health(200);
    ringway.await_log("post/m: no end in 300ms");
    let mut client = ringway.connect();
    client.send(crate::support::GET).head();
    let metrics = String::from_utf8(client.chunked_body().0).unwrap();
    assert!(metrics.contains("ringway_mail_alerts_total{outcome=\"failed\"} 2\n"));
}

#[test]
fn a_script_can_read_the_mailers_and_send_in_ringway_s_place() {
    let (server, mailer, folder) =
        (Responder::new("a"), Origin::new(), tempfile::TempDir::new().unwrap());
    let script = r#"core.use_native_mailers_config()
        core.event_sub({ "SERVER_DOWN" }, function(_, data)
          local mailers, socket = data.reference:get_proxy():get_mailers(), core.tcp()
          socket:connect(mailers.mailservers.m)
          socket:send(("%s %s %d %d"):format(mailers.smtp_to, mailers.smtp_hostname, mailers.log_level, mailers.mailservers_timeout))
        end)"#;
    std::fs::write(folder.path().join("a.lua"), script).unwrap();
    let more = format!("global\n lua-load {}/a.lua", folder.path().display());
    let _ringway =
        Ringway::start(&config(&server, &format!(" mailer m {}", mailer.address()), &more));
    server.set_health(500);
    mailer.accept().expect("ops@a.test lb.a.test 1 10000");
    assert!(!mailer.was_reached());
}

#[test]
fn toml_has_the_same_settings_and_a_mistake_is_named() {
    let toml = |section: &str, to: &str| {
        format!(
            "[mailers.post]\nmailer.a = '127.0.0.1:25'\ntimeout.mail = '5s'\n[listen.web]\nbind = '127.0.0.1:0'\n\
             email-alert = {{ mailers = '{section}', from = 'a@a.test', to = \"{to}\" }}\n"
        )
    };
    Ringway::start(&toml("post", "b@a.test"));
    for (text, wanted) in [
        (toml("pots", "b@a.test"), "no `mailers` section named `pots`"),
        (toml("post", "b\\r\\nRCPT"), "visible ASCII"),
    ] {
        let said = Ringway::failure(Command::new(Ringway::BINARY), &text);
        assert!(said.contains(wanted), "{said}");
    }
}
