//! Actions, fetches and converters.

use super::{LOADS, start};
use crate::support::{GET, OK};

#[test]
fn actions_edit_both_messages_and_keep_a_value_between_them() {
    let script = r#"
        core.register_action("in", { "http-req" }, function(txn, tag)
          local accepts = txn.http:req_get_headers()["accept"]
          txn:set_priv({ second = accepts[1] })
          txn.http:req_set_header("X-Tag", tag .. " " .. txn.f:src() .. " " .. txn.c:upper(txn.sf:req_hdr("host")))
          txn.http:req_del_header("Accept")
          txn.http:req_rep_header("x-old", "^(.)b$", "\\1\\1")
          txn.http:req_set_method("PUT")
          txn.http:req_set_path("/new")
          txn.http:req_set_query(tostring(txn.f:ssl_fc()) .. txn.sf:req_hdr("none"))
          txn:set_var("txn.count", 41)
        end, 1)
        core.register_action("out", { "http-res", "http-after-res" }, function(txn)
          txn:set_var("txn.count", txn:get_var("txn.count") + 1)
          txn.http:res_set_status(201)
          txn.http:res_add_header("x-kept", txn:get_priv().second .. txn:get_var("txn.count"))
        end)"#;
    let rules = " http-request lua.in blue\n http-response lua.out\n http-after-response lua.out";
    for load in LOADS {
        let rig = start(load, script, rules);
        let mut client = rig.ringway.connect();
        client
            .send("GET /old?q HTTP/1.1\r\nhost: a\r\naccept: x\r\naccept: y\r\nx-old: ab\r\n\r\n");
        let head = "PUT /new?false HTTP/1.1\r\nhost: a\r\nx-old: aa\r\nx-tag: blue 127.0.0.1 A\r\n";
        rig.origin.accept().expect(head).send(OK);
        let head = client.head();
        assert!(
            head.starts_with("HTTP/1.1 201 Created") && head.contains("x-kept: y42\r\nx-kept: y43"),
            "{head}"
        );
    }
}

#[test]
fn what_an_action_returns_decides_also_after_a_wait() {
    let script = r#"
        core.register_action("code", { "http-req" }, function(txn)
          if txn.f:query() then core.msleep(1) end
          local name = txn.f:path():sub(2)
          if name == "reply" then
            pcall(txn.done, txn, { status = 418, headers = { ["x-a"] = { "b" } }, body = "tea" })
          elseif name == "YIELD" and not txn:get_priv() then
            txn:set_priv(true)
            act.wake_time(1)
            return act.YIELD
          end
          return name ~= "YIELD" and act[name] or nil
        end)"#;
    let rules = " http-request lua.code\n http-request return status 202\n \
                 http-request redirect location /\n redirect location /stopped code 307";
    for load in LOADS {
        let rig = start(load, script, rules);
        let codes = [
            ("CONTINUE", 202),
            ("YIELD", 202),
            ("STOP", 307),
            ("DENY", 403),
            ("INVALID", 400),
            ("ERROR", 500),
        ];
        for query in ["", "?wait"] {
            for (name, status) in codes {
                assert_eq!(rig.get(&format!("/{name}{query}")).0, status, "{name}{query}");
            }
            assert_eq!(rig.get(&format!("/reply{query}")), (418, "tea".into()));
        }
        rig.ringway.connect().send(GET.replace("/ ", "/ABORT ")).expect_gone();
    }
}

#[test]
fn fetches_and_converters_work_in_conditions_formats_and_routes() {
    let script = r#"
        core.register_fetches("pick", function(txn, usual) return txn.f:req_hdr("x-to") or usual end)
        core.register_fetches("nothing", function() end)
        core.register_converters("twice", function(text, glue) return text .. glue .. text end)"#;
    let rules = " use_backend %[lua.pick(side)] unless { lua.nothing -m found }\nbackend side\n \
                 http-request return status 200 content-type text/plain lf-string %[path,lua.twice(+),upper]";
    for load in LOADS {
        assert_eq!(start(load, script, rules).get("/a"), (200, "/A+/A".into()));
    }
}

#[test]
fn the_shared_state_is_one_for_all_cores_and_no_other_call_runs_within_a_step() {
    let script = r#"
        local count = 0
        core.register_action("count", { "http-req" }, function(txn)
          path = txn.f:path()
          count = count + 1
          txn:set_var("txn.seen", txn.f:thread() .. " " .. core.thread .. " " .. count)
          txn:set_var("txn.path", path)
        end)"#;
    let rules = " http-request lua.count\n \
                 http-request return status 200 content-type text/plain lf-string \"%[var(txn.path)] %[var(txn.seen)]\"";
    let rig = start(LOADS[0], script, rules);
    let ask = |mut client: crate::support::Peer, name: usize| -> Vec<Vec<String>> {
        let one = |_| {
            let (_, body) = client.send(GET.replace("/ ", &format!("/{name} "))).response();
            let words: Vec<_> = body.split(' ').map(str::to_owned).collect();
            assert_eq!((&words[0], &*words[2]), (&format!("/{name}"), "0"));
            words
        };
        (0..25).map(one).collect()
    };
    let clients: Vec<_> = (0..24).map(|_| rig.ringway.connect()).collect();
    let answers: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = clients
            .into_iter()
            .zip(0..)
            .map(|(own, name)| scope.spawn(move || ask(own, name)))
            .collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    let mut counts: Vec<usize> = answers.iter().map(|words| words[3].parse().unwrap()).collect();
    counts.sort_unstable();
    assert_eq!(counts, Vec::from_iter(1..=600));
    assert!(["0", "1"].iter().all(|core| answers.iter().any(|words| words[1] == *core)));
}

#[test]
fn a_tcp_action_waits_for_a_line_changes_it_and_can_answer() {
    let script = r#"
        core.register_action("line", { "tcp-req" }, function(txn)
          local line = txn.req:line(0, -1)
          if line == "bye\n" then
            txn.res:send("farewell\n")
            txn:done()
          end
          txn.req:set(line:upper(), 0, #line)
        end)
        core.register_action("banner", { "tcp-res" }, function(txn) txn.res:prepend("> " .. #txn.res:data(0, 2)) end)"#;
    let rules = " mode tcp\n tcp-request inspect-delay 30s\n tcp-request content lua.line\n \
                 tcp-response inspect-delay 30s\n tcp-response content lua.banner";
    for load in LOADS {
        let rig = start(load, script, rules);
        let mut client = rig.ringway.connect();
        client.send("he").send("llo\nrest");
        rig.origin.accept().expect("HELLO\nrest").send("hi");
        client.expect("> 2hi");
        rig.ringway.connect().send("bye\n").expect("farewell\n").expect_gone();
    }
}

#[test]
fn a_client_s_text_stays_text_in_a_header_and_in_a_log() {
    let script = r#"
        core.register_action("copy", { "http-req" }, function(txn)
          local text = txn.c:url_dec(txn.f:query())
          txn:Warning("saw " .. text)
          txn.http:req_add_header("x-copy", text)
        end)"#;
    let rig = start(LOADS[1], script, " http-request lua.copy");
    assert_eq!(rig.get("/?a%0d%0ax-admin:%201").0, 500);
    rig.ringway.await_log("warning: saw a..x-admin: 1");
    rig.ringway.await_log("a.lua:5: the head has no room for this, or the text is not valid there");
    assert!(!rig.origin.was_reached());
}

#[test]
fn scripts_count_in_stick_tables_and_make_variables_that_no_file_names() {
    let script = r#"
        core.register_action("note", { "http-req" }, function(txn)
          txn.f:sc0_inc_gpc0()
          local made = { txn:set_var("proc.new", "a", true), txn:set_var("proc.new", "b"), txn:set_var("txn.new", 1) }
          txn:set_var("txn.made", ("%s %s %s %d"):format(made[1], made[2], made[3], txn.f:var("txn.new")))
        end)"#;
    let rules = " stick-table type ip size 10 store gpc0\n http-request track-sc0 src\n http-request lua.note\n \
                 http-request return status 200 content-type text/plain lf-string %[var(txn.made)]";
    let rig = start(LOADS[1], script, rules);
    assert_eq!(rig.get("/").1, "false true true 1");
    assert!(rig.ringway.ask("get var proc.new").contains("<b>"));
    crate::support::eventually("the count", || {
        rig.ringway.ask("show table web").contains("gpc0=1")
    });
}

#[test]
fn a_script_logs_to_its_proxy_s_targets_and_can_silence_a_request() {
    let script = r#"
        core.register_action("log", { "http-req" }, function(txn)
          txn:Warning("for " .. txn.f:path())
          txn:set_loglevel(txn.f:path() == "/quiet" and core.silent or core.notice)
          txn:set_priority_class(5000)
        end)"#;
    let rules = " log stderr format short local0\n log-format 'line %HP %[prio_class]'\n http-request lua.log\n http-request return status 202";
    let rig = start(LOADS[1], script, rules);
    let mut client = rig.ringway.connect();
    for path in ["/quiet ", "/loud "] {
        client.send(GET.replace("/ ", path)).response();
    }
    rig.ringway.await_log("<5>line /loud 2047");
    rig.ringway.await_log("<4>for /quiet");
    assert!(!rig.ringway.log().contains("line /quiet"));
}

#[test]
fn a_fetch_has_what_needs_no_wait_and_its_changes_follow() {
    let script = r#"
        local threads = core.get_info().Nbthread
        core.register_fetches("say", function(txn)
          core.backends.web.servers.a:set_weight("7")
          return ("%d %d %s %s"):format(threads, core.get_info().CurrConns, txn:reply().reason, (pcall(core.msleep, 1)))
        end)"#;
    let rules = " http-request return status 200 content-type text/plain lf-string %[lua.say]";
    let rig = start(LOADS[1], script, rules);
    assert_eq!(rig.get("/").1, "2 1 OK false");
    crate::support::eventually("the weight", || {
        rig.ringway.ask("get weight web/a").starts_with('7')
    });
}

#[test]
fn what_one_request_has_saved_cannot_act_on_another() {
    let script = r#"
        core.register_action("try", { "http-req" }, function(txn)
          saved = saved or { txn, txn.f, txn.http, txn.req }
          core.yield()
          local outcomes = ""
          for index, member in ipairs { "set_var", "path", "req_set_path", "input" } do
            local ok, why = pcall(function() return saved[index][member] end)
            outcomes = outcomes .. (ok and "ok " or why:match("this (%a+) belongs to another") .. " ")
          end
          txn:done(txn:reply { body = outcomes })
        end)"#;
    for load in LOADS {
        let rig = start(load, script, " http-request lua.try");
        let mut client = rig.ringway.connect();
        assert_eq!(client.send(GET).response().1, "ok ok ok ok ");
        assert_eq!(client.send(GET).response().1, "TXN Fetches HTTP Channel ");
    }
}

#[test]
fn an_action_edits_the_response_and_a_reply_can_be_built_in_steps() {
    let script = r#"
        core.register_action("ask", { "http-req" }, function(txn)
          txn:set_var("txn.a", "b")
          txn:unset_var("txn.a")
          txn:set_priority_offset(1)
          if txn.f:path() == "/" then return txn.http:req_set_uri("/" .. txn.sc:upper("up") .. txn.sf:var("txn.a")) end
          local reply = txn:reply { headers = { gone = { "1" } } }
          reply:set_status("404")
          reply:del_header("gone")
          reply:set_body("none")
          txn:done(reply)
        end)
        core.register_action("edit", { "http-res" }, function(txn)
          txn.http:res_set_header("b", txn.http:res_get_headers().a[0])
          txn.http:res_rep_header("b", "o(.)", "\\1")
          txn.http:res_del_header("a")
        end)"#;
    let rig = start(LOADS[1], script, " http-request lua.ask\n http-response lua.edit");
    let mut client = rig.ringway.connect();
    client.send(GET);
    let mut server = rig.origin.accept();
    assert!(server.head().starts_with("GET /UP "));
    server.send("HTTP/1.1 204 No Content\r\na: ok\r\n\r\n");
    assert_eq!(client.head(), "HTTP/1.1 204 No Content\r\nb: k\r\n\r\n");
    let head = client.send(GET.replace("/ ", "/x ")).head();
    assert!(head.starts_with("HTTP/1.1 404 ") && !head.contains("gone"), "{head}");
    client.expect("none");
}
