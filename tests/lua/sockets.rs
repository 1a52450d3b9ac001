//! Sockets and the HTTP client.

use super::{LOADS, check, evaluating, start};
use crate::support::{GET, OK, Pki, refusing_address};

#[test]
fn an_action_talks_on_a_socket_from_a_coroutine_and_one_that_it_leaves_open_is_closed() {
    let script = r#"
        core.register_action("ask", { "http-req" }, function(txn)
          local socket = core.tcp()
          assert(socket:connect("ORIGIN") and socket:getpeername() == "ORIGIN" and socket:send("-ping-", 2, -2) == 5)
          local next_part = coroutine.wrap(function()
            coroutine.yield(socket:receive())
            coroutine.yield(socket:receive(3, ">"))
          end)
          local said = next_part() .. next_part()
          socket:settimeout(0.005)
          local _, why, partial = socket:receive("*a")
          txn:done { body = said .. " " .. why .. " " .. partial }
        end)"#;
    for load in LOADS {
        let rig = start(load, script, " http-request lua.ask");
        let mut client = rig.ringway.connect();
        client.send(GET);
        let mut server = rig.origin.accept();
        server.expect("ping").send("line\r\nabcde");
        assert_eq!(client.response().1, "line>ab timeout cde");
        server.expect_end();
    }
}

#[test]
fn a_failure_to_connect_is_a_result_and_a_request_that_is_not_valid_is_an_error() {
    let (_held, address) = refusing_address();
    let connect = format!(
        "local made, why = core.tcp():connect('{address}'); return made, why:match('refused')"
    );
    let get = format!(
        "local r = core.httpclient():get {{ url = 'http://{address}' }}; return r.status, r.error:match('refused')"
    );
    check(
        "",
        &[
            (&connect, "nil refused"),
            ("return core.tcp():connect('127.0.0.1')", "nil the address has no port"),
            ("return core.tcp():send('a')", "nil closed 0"),
            (&get, "503 refused"),
            (
                "local c = core.httpclient(); return (pcall(c.get, c, { url = 'file:///etc/passwd' }))",
                "false",
            ),
            (
                "local c = core.httpclient(); return (pcall(c.get, c, { url = 'http://ORIGIN', headers = { a = { 'b\\r\\nc: d' } } }))",
                "false",
            ),
        ],
    );
}

#[test]
fn the_http_client_sends_a_body_and_tells_a_cut_or_late_response_from_a_whole_one() {
    let post = "local r = core.httpclient():post { url = 'http://site.test/a?b', dst = 'ORIGIN', body = 'hi', \
                headers = { ['x-a'] = { '1', '2' } } }; return r.status, r.reason, r.headers['x-b'][0], r.body";
    let get = "return core.httpclient():get { url = 'http://ORIGIN/' }.status";
    let late = "return core.httpclient():get { url = 'http://ORIGIN/', timeout = 5 }.status";
    let cases = [(post, "201 Made c ok"), (get, "502"), (late, "504")];
    let rig = start(LOADS[0], &evaluating(&cases.map(|case| case.0)), "");
    let origin = &rig.origin;
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut server = origin.accept();
            let head = server.head();
            assert!(head.starts_with("POST /a?b HTTP/1.1\r\nx-a: 1\r\nx-a: 2\r\naccept: */*\r\nhost: site.test\r\n"), "{head}");
            server.expect("hi").send("HTTP/1.1 100 Go\r\n\r\nHTTP/1.1 201 Made\r\nx-b: c\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n");
            let mut server = origin.accept();
            server.head();
            server.send(&OK[..OK.len() - 1]);
        });
        rig.expect(&cases);
    });
}

#[test]
fn the_http_client_verifies_its_server_and_a_socket_does_not() {
    let pki = Pki::new();
    let site = pki.answer("LISTEN BIND crt a.pem", "%[ssl_fc_sni]");
    let (address, ca) = (site.address(), pki.path().join("ca.pem"));
    let get = |name: &str| {
        format!(
            "local r = core.httpclient():get {{ url = 'https://{name}/', dst = '{address}' }}; return r.status, r.body"
        )
    };
    let socket = format!(
        "local s = core.tcp(); s:connect_ssl('{address}'); s:send('GET / HTTP/1.0\\r\\n\\r\\n'); return s:receive():sub(10)"
    );
    let trust = format!("global\n httpclient.ssl.ca-file {}", ca.display());
    check(&trust, &[(&get("a.test"), "200 a.test"), (&get("b.test"), "503 "), (&socket, "200 OK")]);
}

#[test]
fn a_socket_looks_its_host_up() {
    let dns = crate::support::dns::Nameserver::new();
    let case = (
        "local s = core.tcp(); return s:connect('a.test', tonumber(('ORIGIN'):match('%d+$'))), s:getpeername() == 'ORIGIN'",
        "1 true",
    );
    let rules = format!(
        "global\n dns-accept-family ipv4\nresolvers default\n nameserver one {}",
        dns.address()
    );
    let rig = start(LOADS[1], &evaluating(&[case.0]), &rules);
    std::thread::scope(|scope| {
        scope.spawn(move || dns.answer(&dns.query(), "127.0.0.1", |_| {}));
        rig.expect(&[case]);
    });
}
