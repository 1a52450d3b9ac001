//! Filters.

use super::{LOADS, start};
use crate::support::{GET, OK, noise};

const SCRIPT: &str = r#"
    local Edit = { id = "edit", flags = filter.FLT_CFG_FL_HTX }
    Edit.__index = Edit
    function Edit:new() return setmetatable({ steps = "" }, self) end
    function Edit:start_analyze(txn, channel)
      if self.how == "wait" and not self.has_waited then
        self.has_waited = true
        filter.wake_time(1)
        return filter.WAIT
      end
      self.steps = self.steps .. "s"
      filter.register_data_filter(self, channel)
    end
    function Edit:http_headers(txn, message)
      self.steps = self.steps .. "h"
      message:add_header("x-how", self.how)
      if self.how == "refuse" then return filter.ERROR end
      if self.how == "cut" and message:get_headers()["content-length"] then message:set_body_len(1) end
      if self.how == "frame" then message:set_body_len("chunked") end
    end
    function Edit:http_payload(txn, message)
      if self.how == "hold" and not message:eom() then return 0 end
      if self.how == "end" then txn:done() end
      if self.how == "answer" then txn:done(txn:reply { status = 403, body = message:body() }) end
      if self.how == "cut" then message:remove(0, 1); return end
      if self.how == "drip" then
        txn:set_var("txn.bytes", (txn:get_var("txn.bytes") or 0) + 1)
        filter.wake_time(1)
        return 1
      end
      txn:set_var("txn.bytes", (txn:get_var("txn.bytes") or 0) + message:input())
      if self.how == "grow" then message:append("GET /hidden HTTP/1.1\r\n\r\n") else message:set(message:body():upper()) end
    end
    function Edit:http_end(txn, message)
      self.steps = self.steps .. "e"
      if self.how == "frame" then message:append("!") end
    end
    function Edit:tcp_payload(txn, channel) channel:set(channel:data():upper()) end
    function Edit:end_analyze(txn, channel)
      if channel:is_resp() then core.Info(self.how .. " " .. self.steps .. " " .. tostring(txn:get_var("txn.bytes"))) end
    end
    core.register_filter("edit", Edit, function(class, args)
      class.how = args[1]
      return class
    end)"#;

const POST: &str = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 2\r\n\r\nhi";

#[test]
fn filters_see_each_step_in_their_order_and_change_both_bodies() {
    for load in LOADS {
        let rig = start(load, SCRIPT, " filter lua.edit wait\n filter lua.edit frame");
        let mut client = rig.ringway.connect();
        client.send(POST);
        let mut server = rig.origin.accept();
        assert!(server.head().contains("x-how: wait\r\nx-how: frame\r\n"));
        assert_eq!(server.chunked_body().0, b"HI!");
        server.send(OK);
        client.head();
        assert_eq!(client.chunked_body().0, b"OK!");
        rig.ringway.await_log("wait sheshe 8");
    }
}

#[test]
fn a_large_body_passes_whole_and_a_filter_may_hold_back_only_so_much() {
    for (how, length, is_whole) in
        [("wait", 3 << 20, true), ("hold", 100 << 10, true), ("hold", 3 << 20, false)]
    {
        let (rig, body) =
            (start(LOADS[1], SCRIPT, &format!(" filter lua.edit {how}")), noise(1, length));
        let mut client = rig.ringway.connect();
        client.send(GET);
        let (mut server, wanted) = (rig.origin.accept(), body.to_ascii_uppercase());
        server.head();
        server.send(format!("HTTP/1.1 200 OK\r\ncontent-length: {length}\r\n\r\n"));
        let sender = std::thread::spawn(move || _ = server.try_send(body));
        if is_whole {
            client.head();
            assert!(client.read(length) == wanted);
        } else {
            assert!(client.rest().0.len() < 1000);
            rig.ringway.await_log("a Lua filter holds back 1 MiB of data");
        }
        sender.join().unwrap();
    }
}

#[test]
fn a_filter_cannot_send_more_than_the_head_has_promised() {
    let rig = start(LOADS[1], SCRIPT, " filter lua.edit grow");
    let mut client = rig.ringway.connect();
    assert_eq!(client.send(POST).response().0, 500);
    assert!(!String::from_utf8(rig.origin.accept().rest().0).unwrap().contains("hidden"));
    rig.ringway.await_log("without `set_body_len`");
    assert_eq!(start(LOADS[1], SCRIPT, " filter lua.edit refuse").get("/").0, 500);
}

#[test]
fn a_filter_changes_a_tcp_stream_with_what_the_rules_have_gathered() {
    let rules = " mode tcp\n filter lua.edit tcp\n tcp-request inspect-delay 30s\n tcp-request content accept if { req.len gt 0 }";
    let rig = start(LOADS[0], SCRIPT, rules);
    let mut client = rig.ringway.connect();
    client.send("one");
    let mut server = rig.origin.accept();
    server.expect("ONE").send("two");
    client.expect("TWO").send("three").half_close();
    server.expect("THREE").expect_end();
}

#[test]
fn a_cache_and_a_mirror_get_a_body_at_its_own_length() {
    let mirror = crate::support::Origin::new();
    let rules = format!(
        " filter cache all\n filter lua.edit cut\n http-request cache-use all\n http-response cache-store all\n \
         http-request mirror copy if METH_POST\nbackend copy\n server a {}\ncache all\n total-max-size 1",
        mirror.address()
    );
    let rig = start(LOADS[1], SCRIPT, &rules);
    let mut client = rig.ringway.connect();
    client.send(POST);
    let (mut server, mut copy) = (rig.origin.accept(), mirror.accept());
    assert!(
        server.head().contains("content-length: 1\r\n")
            && copy.head().contains("content-length: 2\r\n")
    );
    copy.expect("hi");
    server.expect("i").send(OK);
    assert_eq!(client.response().1, "k");
    client.send(GET);
    server.head();
    server.send(OK.replace("OK\r\n", "OK\r\ncache-control: max-age=60\r\n"));
    assert_eq!(client.response().1, "k");
    assert_eq!(client.get(), "k");
    assert!(!server.has_news());
}

#[test]
fn a_filter_can_have_its_data_shown_again_later_or_end_the_message() {
    let rig = start(LOADS[1], SCRIPT, " filter lua.edit drip");
    let mut client = rig.ringway.connect();
    client.send(POST);
    let mut server = rig.origin.accept();
    server.head();
    server.expect("hi").send(OK);
    assert_eq!(client.response().1, "ok");
    rig.ringway.await_log("drip sheshe 4");
    let rig = start(LOADS[1], SCRIPT, " filter lua.edit end");
    assert_eq!(rig.ringway.connect().send(POST).response().0, 500);
}

#[test]
fn a_filter_can_answer_once_it_has_read_the_request_s_body() {
    for load in LOADS {
        let rig = start(load, SCRIPT, " filter lua.edit answer");
        assert_eq!(rig.ringway.connect().send(POST).response(), (403, "hi".into()));
        assert!(!rig.origin.accept().rest().0.ends_with(b"hi"));
    }
}

#[test]
fn a_filter_rewrites_a_head_and_leaves_a_body_when_it_has_seen_enough() {
    let script = r#"
        local Edit = { flags = filter.FLT_CFG_FL_HTX }
        Edit.__index = Edit
        function Edit:new() return setmetatable({}, self) end
        function Edit:http_headers(txn, message)
          if message:is_resp() then return end
          message:set_header("x-was", message:get_stline().method .. " a, a")
          message:rep_value("x-was", "^a$", "b")
          message:rep_header("x-was", "POST(.*)", "post\\1")
          message:del_header("host")
          message:set_method("PUT")
          message:set_uri("/a?b")
          message:set_path("/c")
          message:set_query("d")
          message:set_body_len("chunked")
          filter.register_data_filter(self, message.channel)
        end
        function Edit:http_payload(txn, message)
          message:forward(1)
          message:insert(message:output() .. "-")
          filter.unregister_data_filter(self, message.channel)
        end
        core.register_filter("edit", Edit, function(class) return class end)"#;
    let rig = start(LOADS[1], script, " filter lua.edit");
    let mut client = rig.ringway.connect();
    client.send("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 4\r\n\r\nhi");
    let mut server = rig.origin.accept();
    let head = server.head();
    assert!(head.starts_with("PUT /c?d HTTP/1.1\r\nx-was: post a, b\r\n"), "{head}");
    server.expect("4\r\nh1-i\r\n");
    client.send("ho");
    assert_eq!(server.chunked_body().0, b"ho");
}
