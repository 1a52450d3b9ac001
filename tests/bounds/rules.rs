//! What rules may make of one request.

use super::{letters, numbered};
use crate::support::{ADMIN, GET, Pki, Responder, Ringway, ruled};

fn with_field(ringway: &Ringway, value: &str) -> (u16, String) {
    ringway.connect().send(format!("GET / HTTP/1.1\r\nx: {value}\r\n\r\n")).response()
}

#[test]
fn an_expression_past_a_limit_has_no_value() {
    for (within, past, rules) in [
        (1024, 1025, "http-request set-var(txn.a) req.fhdr(x),regsub(a,b,g)"),
        (
            8,
            60,
            r"http-request set-var(txn.a) int(1) if { req.fhdr(x) -m reg '^(?:(a|aa)+\1c|a)' }",
        ),
        (68, 69, "http-request set-var(txn.a) req.fhdr(x)\nglobal\n tune.vars.txn-max-size 100"),
        (68, 69, "http-request set-var(txn.a) req.fhdr(x)\nglobal\n tune.vars.global-max-size 100"),
        (
            4095,
            4096,
            "http-request set-map(virt@m) %[req.fhdr(x)] 1\n http-request set-var(txn.a) req.fhdr(x),map(virt@m)",
        ),
    ] {
        let (rules, global) = rules.split_once("\nglobal").unwrap_or((rules, ""));
        let ringway = Pki::new().answer(
            &format!("{global} LISTEN bind 127.0.0.1:0\n {rules}"),
            "%[var(txn.a),length,bool]",
        );
        let found = [past, within].map(|len| with_field(&ringway, &letters(len)).1 == "1");
        assert_eq!(found, [false, true], "{rules}");
    }
}

#[test]
fn text_that_rules_make_is_cut_at_two_buffers() {
    let ringway = Pki::new().answer(
        "LISTEN bind 127.0.0.1:0\n http-request set-var-fmt(txn.a) %[req.fhdr(x)]%[req.fhdr(x),hex]",
        "%[req.fhdr(x),hex,hex,length] %[var(txn.a),length]",
    );
    assert_eq!(with_field(&ringway, &letters(16_000)).1, "32768 32768");
}

#[test]
fn too_many_fields_after_rules_are_a_500_with_a_log_line() {
    let rules = numbered(201, " http-request add-header f# 1\n");
    let logged = "log stderr format raw local0\n log-format 'ended %ST %ts'";
    let (ringway, _origin) =
        ruled("http", &format!("{logged}\n{rules} http-request return status 200"));
    ringway.connect().send("GET / HTTP/1.1\r\na: 1\r\nb: 2\r\n\r\n").expect_refusal(500);
    ringway.await_log("ended 500 PR");
    assert_eq!(ringway.counter("frontend web", "failed-rewrites"), 1);
    assert_eq!(with_field(&ringway, "1").0, 200);
}

#[test]
fn a_request_has_eight_copies_and_eight_keys_to_stick_by() {
    let origin = Responder::new("a");
    let ringway = Ringway::start(&format!(
        "{ADMIN}listen web\n bind 127.0.0.1:0\n server a {0}\n{1}{2}",
        origin.address,
        numbered(9, " http-request mirror b#\n stick store-request src table b#\n"),
        numbered(
            9,
            &format!("backend b#\n stick-table type ip size 1\n server a {}\n", origin.address)
        ),
    ));
    assert_eq!(ringway.connect().get(), "a");
    ringway.await_counter("backend b7", "total", 1);
    crate::support::eventually("it sticks", || ringway.ask("show table b7").contains("key="));
    assert_eq!(ringway.counter("backend b8", "total"), 0);
    assert!(!ringway.ask("show table b8").contains("key="));
}

#[test]
fn names_that_come_at_run_time_fill_a_connection_only_so_far() {
    let pki = Pki::new();
    pki.write(
        "a.lua",
        "core.register_action('fill', { 'http-req' }, function(txn)
           local kept = 0
           for index = 1, 2000 do
             pcall(txn.set_var, txn, 'sess.v' .. index, index)
             if txn:get_var('sess.v' .. index) then kept = kept + 1 end
           end
           txn:set_var('txn.kept', kept)
         end)",
    );
    let rules = "http-request lua.fill\n http-request set-var(sess.known) int(7)";
    let ringway = pki.answer(
        &format!("lua-load a.lua LISTEN bind 127.0.0.1:0\n {rules}"),
        "%[var(txn.kept)] %[var(sess.known)]",
    );
    assert_eq!(ringway.connect().send(GET).response().1, "1024 7");
}
