//! Rules that change a message on its way.

use crate::support::{GET, OK, Origin, Peer, Ringway, ruled};

/// What the origin gets for `request`.
fn forwarded(ringway: &Ringway, origin: &Origin, request: &str) -> String {
    let mut client = ringway.connect();
    client.send(request);
    origin.accept().head()
}

/// A client whose GET the origin has answered with `response`.
fn answered(ringway: &Ringway, origin: &Origin, request: &str, response: &str) -> (Peer, Peer) {
    let mut client = ringway.connect();
    client.send(request);
    let mut server = origin.accept();
    server.head();
    server.send(response);
    (client, server)
}

#[test]
fn fields_are_set_added_deleted_and_replaced_in_order() {
    let (ringway, origin) = ruled(
        "http",
        r#"http-request set-header X-One "%[req.hdr(x-one)]+%[src]"
           http-request add-header x-two %[req.hdr_cnt(x-list)]
           http-request del-header x-secret -m beg
           http-request replace-value x-list ^10\.(.*) ten.\1
           http-request replace-header cookie (.*);.* \1
           http-request set-var(txn.path) path
           http-response set-header x-path %[var(txn.path)]
           http-after-response del-header ^s.*r$ -m reg"#,
    );
    let mut client = ringway.connect();
    client.send("GET /p HTTP/1.1\r\nx-one: a\r\nx-secret-key: k\r\nx-list: 10.1, \"10.2,\" ,10.3\r\ncookie: a=1; b=2\r\n\r\n");
    let expected = "GET /p HTTP/1.1\r\nx-list: ten.1, \"10.2,\" ,ten.3\r\ncookie: a=1\r\nx-one: a+127.0.0.1\r\nx-two: 3\r\n\r\n";
    origin
        .accept()
        .expect(expected)
        .send("HTTP/1.1 200 OK\r\nserver: s\r\ncontent-length: 0\r\n\r\n");
    client.expect("HTTP/1.1 200 OK\r\nx-path: /p\r\ncontent-length: 0\r\n\r\n");
}

#[test]
fn each_part_of_the_target_can_be_rewritten() {
    for (rule, target, expected) in [
        ("set-path /new%[path]", "/a?q", "/new/a?q"),
        ("set-pathq /b", "http://h/a?q", "http://h/b"),
        ("set-query x=%[query]", "/a?q", "/a?x=q"),
        ("set-query %[query]", "/a", "/a"),
        (r"replace-path ^/v1/(.*) /v2/\1", "/v1/a?/v1/", "/v2/a?/v1/"),
        (r"replace-pathq (.*)\?.* \1", "/a?q", "/a"),
        (r"replace-uri ^http:(.*) https:\1", "http://h/a", "https://h/a"),
        ("set-header host other", "http://h/a", "http://other/a"),
        ("normalize-uri path-strip-dotdot full", "/a/../../b?..", "/b?.."),
    ] {
        let (ringway, origin) = ruled("http", &format!("http-request {rule}"));
        let head =
            forwarded(&ringway, &origin, &format!("GET {target} HTTP/1.1\r\nhost: h\r\n\r\n"));
        assert!(head.starts_with(&format!("GET {expected} HTTP/1.1\r\n")), "{rule}: {head}");
    }
}

#[test]
fn a_clients_text_cannot_add_a_field_or_move_the_request() {
    let (ringway, origin) = ruled(
        "http",
        "option http-buffer-request
         http-request set-header x-body %[req.body]
         http-request set-path %[req.hdr(to)] if { req.hdr(to) -m found }",
    );
    let head =
        forwarded(&ringway, &origin, "POST / HTTP/1.1\r\ncontent-length: 9\r\n\r\na\r\nx: y\r\n");
    assert!(head.contains("x-body: a%0D%0Ax: y%0D%0A\r\n"), "{head}");
    ringway.connect().send("GET / HTTP/1.1\r\nto: /a HTTP/1.1\r\n\r\n").expect_refusal(500);
    ringway.connect().send("GET http://h/ HTTP/1.1\r\nto: .evil.test/\r\n\r\n").expect_refusal(500);
    assert_eq!(ringway.counter("frontend web", "failed-rewrites"), 2);
}

#[test]
fn a_head_cannot_grow_without_bound_and_strict_mode_off_lets_it_pass() {
    let (ringway, origin) = ruled(
        "http",
        "http-request strict-mode off if { path /lenient }
         http-request add-header copy %[req.hdr(big)]
         http-request add-header copy %[req.hdr(big)]",
    );
    let request = |path| format!("GET {path} HTTP/1.1\r\nbig: {}\r\n\r\n", "v".repeat(10_000));
    ringway.connect().send(request("/")).expect_refusal(500);
    assert_eq!(forwarded(&ringway, &origin, &request("/lenient")).matches("copy: ").count(), 1);
}

#[test]
fn a_changed_method_or_status_leaves_the_client_in_step() {
    let (ringway, origin) = ruled(
        "http",
        "http-request set-method GET
         http-response set-status 204 if { status 200 }
         http-response set-status 200 reason Fine if { status 304 }",
    );
    let (mut client, mut server) = answered(&ringway, &origin, GET, OK);
    client.expect("HTTP/1.1 204 No Content\r\n\r\n").send(GET);
    server.expect(GET).send("HTTP/1.1 304 Not Modified\r\ncontent-length: 9\r\n\r\n");
    client
        .expect("HTTP/1.1 200 Fine\r\ncontent-length: 0\r\n\r\n")
        .send(GET.replace("GET", "HEAD"));
    server.expect(GET).send("HTTP/1.1 201 Made\r\ncontent-length: 2\r\n\r\nok");
    client.expect("HTTP/1.1 201 Made\r\ncontent-length: 2\r\n\r\n").half_close().expect_end();
}

#[test]
fn a_rule_that_sets_connection_close_closes_the_connection() {
    let (ringway, origin) = ruled("http", "http-response set-header Connection close");
    let (mut client, _server) = answered(&ringway, &origin, GET, OK);
    client
        .expect("HTTP/1.1 200 OK\r\ncontent-length: 2\r\nconnection: close\r\n\r\nok")
        .expect_end();
}

#[test]
fn the_options_add_their_fields() {
    let (ringway, origin) = ruled(
        "http",
        "http-request set-src req.hdr(real)
         option forwardfor
         option originalto header X-To
         option forwarded proto host by-expr str(edge) for for_port-expr int(9)
         option http-restrict-req-hdr-names delete
         unique-id-format %{+X}o%ci-%[uuid]
         unique-id-header X-Id
         http-send-name-header X-Server",
    );
    let head = forwarded(
        &ringway,
        &origin,
        "GET / HTTP/1.1\r\nhost: h\r\nreal: 192.0.2.1\r\nx_odd: 1\r\nx-server: forged\r\n\r\n",
    );
    for field in [
        "x-forwarded-for: 192.0.2.1\r\n",
        "x-to: 127.0.0.1\r\n",
        "forwarded: proto=http;host=\"h\";by=_edge;for=\"192.0.2.1:9\"\r\n",
        "x-id: C0000201-",
        "x-server: a\r\n",
    ] {
        assert_eq!(head.matches(field).count(), 1, "{field} in {head}");
    }
    assert!(!head.contains("x_odd") && !head.contains("forged"), "{head}");
}

#[test]
fn trailers_can_be_dropped() {
    let (ringway, origin) =
        ruled("http", "option http-drop-request-trailers\noption http-drop-response-trailers");
    let (request, response) = ("PUT / HTTP/1.1\r\n", "HTTP/1.1 200 OK\r\n");
    let (sent, kept) = (
        "transfer-encoding: chunked\r\n\r\n0\r\nx: y\r\n\r\n",
        "transfer-encoding: chunked\r\n\r\n0\r\n\r\n",
    );
    let mut client = ringway.connect();
    client.send(request).send(sent);
    origin.accept().expect(request).expect(kept).send(response).send(sent);
    client.expect(response).expect(kept);
}

#[test]
fn variables_last_as_long_as_their_scope_and_maps_can_be_edited() {
    let (ringway, _origin) = ruled(
        "http",
        r#"http-request set-var(proc.p) query if { path /set }
           http-request set-var(sess.s) query if { path /set }
           http-request set-var(txn.t) query if { path /set }
           http-request set-map(virt@names) key %[query] if { path /set }
           http-request add-acl(virt@nets) 127.0.0.0/8 if { path /set }
           http-request del-map(virt@names) key if { path /del }
           http-request del-acl(virt@nets) 127.0.0.0/8 if { path /del }
           acl listed src -f virt@nets
           http-request return content-type text/plain lf-string "%[var(proc.p)] %[var(sess.s)] %[var(txn.t)] %[str(key),map(virt@names)] %[acl(listed)]""#,
    );
    let ask = |client: &mut Peer, target: &str| {
        client.send(format!("GET {target} HTTP/1.1\r\n\r\n")).response().1
    };
    let mut client = ringway.connect();
    assert_eq!(ask(&mut client, "/"), "    0");
    assert_eq!(ask(&mut client, "/set?v"), "v v v v 1");
    assert_eq!(ask(&mut client, "/"), "v v  v 1");
    assert_eq!(ask(&mut ringway.connect(), "/del"), "v    0");
}

#[test]
fn set_dst_never_reuses_a_connection_to_another_address() {
    let origins = [Origin::new().respond("one"), Origin::new().respond("two")];
    let (ringway, _origin) = ruled(
        "http",
        "default_backend any\nbackend any\n http-reuse always\n http-request set-dst-port query\n server s 0.0.0.0:0 pool-low-conn 1",
    );
    let mut client = ringway.connect();
    for (origin, name) in origins.iter().zip(["one", "two"]).cycle().take(4) {
        assert_eq!(
            client.send(format!("GET /?{} HTTP/1.1\r\n\r\n", origin.address.port())).response().1,
            name
        );
    }
    assert_eq!(ringway.counter("backend any", "connects"), 2);
}

#[test]
fn all_variables_are_dumped_by_scope_and_prefix() {
    let (ringway, _origin) = crate::support::ruled(
        "http",
        " http-request set-var(txn.a) hdr(a)\n http-request set-var(txn.ab) str(hi),hex,hex2i\n \
         http-request set-var(sess.b) src\n http-request set-var(txn.none) hdr(none)\n \
         http-request return content-type text/plain lf-string '%[dump_all_vars] %[dump_all_vars(txn,a,;)] %[tgroup]'",
    );
    let (_, body) =
        ringway.connect().send("GET / HTTP/1.1\r\nhost: a\r\na: x\"y\r\n\r\n").response();
    assert_eq!(body, r#"sess.b=127.0.0.1, txn.a="x\"y", txn.ab=26729 txn.a="x\"y";txn.ab=26729 0"#);
}

#[test]
fn abbreviated_addresses_match_and_a_missing_value_gets_no_quotes() {
    let rules = " http-request deny unless { src 127.1 } { src 127.0.9/24 } !{ src 127.2 }\n \
        http-request return content-type text/plain lf-string %{+Q}[req.hdr(no)]:%{+Q}[method]";
    let (ringway, _origin) = ruled("http", rules);
    assert_eq!(ringway.connect().get(), ":\"GET\"");
}
