//! Services, and commands.

use super::{LOADS, start};
use crate::support::{GET, Peer, noise};

const SCRIPT: &str = r#"
    core.register_service("web", "http", function(applet)
      local path = applet.path
      if path == "/silent" then return end
      if path == "/short" or path == "/long" then applet:add_header("content-length", path == "/long" and 2 or 9) end
      applet:set_status(201)
      applet:add_header("x-seen", table.concat({ applet.method, applet.qs, applet.length, applet.headers.host[0] }, " "))
      applet:set_var("txn.by", "lua")
      applet:start_response()
      applet:send("[" .. applet:getline() .. "]")
      if path == "/fail" then error("no") end
      repeat
        local piece = applet:receive(10000)
        applet:send(piece)
      until piece == ""
    end)"#;

#[test]
fn a_service_streams_both_bodies_through_the_response_rules() {
    let rules = " http-request use-service lua.web\n http-response set-header x-by %[var(txn.by)]";
    for load in LOADS {
        let (rig, body) = (start(load, SCRIPT, rules), noise(1, 1 << 20));
        let mut client = rig.ringway.connect();
        let length = body.len() + 2;
        client.send(format!("POST /?q HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: {length}\r\n\r\n"));
        let head = client.head();
        assert!(head.contains(&format!("x-seen: POST q {length} a\r\nx-by: lua\r\n")), "{head}");
        let (mut writer, sent) = (client.writer(), [b"a\n", &body[..]].concat());
        let upload = std::thread::spawn(move || _ = writer.send(sent));
        assert!(client.chunked_body().0 == [b"[a\n]", &body[..]].concat());
        upload.join().unwrap();
        assert!(client.send(GET).head().starts_with("HTTP/1.1 201 Created"));
        assert_eq!(client.chunked_body().0, b"[]");
    }
}

#[test]
fn a_response_that_a_service_leaves_unfinished_is_seen_as_that() {
    let rig = start(LOADS[1], SCRIPT, " http-request use-service lua.web");
    assert_eq!(rig.get("/silent").0, 500);
    rig.ringway.await_log("a Lua service has ended without `start_response`");
    for (path, said) in [
        ("/fail", "a.lua:11: no"),
        ("/short", "less than its `content-length`"),
        ("/long", "more than the"),
    ] {
        let mut client = rig.ringway.connect();
        client.send(format!("POST {path} HTTP/1.1\r\nhost: a\r\ncontent-length: 2\r\n\r\na\n"));
        let seen = String::from_utf8(client.rest().0).unwrap();
        assert!(!seen.ends_with("0\r\n\r\n") && !seen.contains("500"), "{seen}");
        rig.ringway.await_log(said);
    }
}

#[test]
fn a_tcp_service_reads_with_and_without_waiting() {
    let script = r#"
        core.register_service("talk", "tcp", function(applet)
          applet:send(("%s %s\n"):format(applet:try_receive(), applet:receive(1, 5)))
          applet:send(applet:getline():upper())
          applet:send(applet:receive() .. applet.f:src() .. applet:try_receive())
        end)"#;
    for load in LOADS {
        let rig = start(load, script, " mode tcp\n tcp-request content use-service lua.talk");
        let mut client = rig.ringway.connect();
        client.expect("nil nil\n").send("one\ntwo ").expect("ONE\n").half_close();
        client.expect("two 127.0.0.1").expect_end();
    }
}

#[test]
fn a_command_gets_its_words_and_takes_only_the_lines_that_it_reads() {
    let script = r#"
        core.register_cli({ "show", "mine" }, "shows a word", function(applet, _, _, word)
          applet:send(word:upper() .. "\n")
          if word == "more" then applet:send(applet:getline()) end
        end)"#;
    for load in LOADS {
        let rig = start(load, script, "");
        assert_eq!(rig.ringway.ask("show mine a").trim(), "A");
        assert!(rig.ringway.ask("help show mine").contains(": shows a word"));
        assert!(rig.ringway.ask("show mine").contains("The script has failed"));
        let mut client =
            Peer::connect(socket2::SockAddr::unix(rig.ringway.folder().join("admin")).unwrap());
        client
            .send("prompt i\nshow mine more\nline\nshow mine b\n")
            .expect("\nMORE\nline\n\nB\n\n");
    }
}

#[test]
fn a_script_that_fails_or_aborts_ends_only_its_own_http2_stream() {
    let script = r#"
        core.register_action("end", { "http-req" }, function(txn)
          if txn.f:path() == "/abort" then txn:done() end
          assert(txn.f:path() == "/")
        end)
        core.register_service("web", "http", function(applet) applet:start_response(); applet:send(applet.version) end)"#;
    let rig = start(LOADS[1], script, " http-request lua.end\n http-request use-service lua.web");
    let mut client = crate::support::h2::H2::connect(&rig.ringway);
    client.get(1, "/fail").expect_page(1, 500);
    client.get(3, "/abort").expect_start("3 RESET");
    client.get(5, "/").expect_start("5 :status: 200");
    assert_eq!(client.body(5, 8), b"HTTP/2.0");
}

#[test]
fn a_service_is_logged_by_its_name() {
    let rules =
        " http-request use-service lua.web\n log stderr format raw local0\n log-format 'by %s'";
    let rig = start(LOADS[1], SCRIPT, rules);
    let mut client = rig.ringway.connect();
    client.send(GET).head();
    client.chunked_body();
    assert_eq!(rig.ringway.await_line(|line| line.starts_with("by ")), "by <lua.web>");
}
