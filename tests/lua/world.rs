//! What scripts see of the process: proxies, servers and their events, tables and patterns.

use super::{LOADS, check, evaluating, start};
use crate::support::{Responder, eventually};

#[test]
fn the_helpers_of_core_do_as_the_manual_says() {
    check(
        "global\n set-var proc.a int(7)",
        &[
            (
                "return table.concat(core.tokenize('a, b]', ', ]'), '|'), #core.tokenize('a,,b', ',', true)",
                "a||b| 2",
            ),
            (
                "return core.http_date('Sun Nov  6 08:49:37 1994'), core.imf_date('Sunday, 06-Nov-94 08:49:37 GMT')",
                "784111777 nil",
            ),
            (
                "local p = core.parse_addr; return core.match_addr(p '10.1.2.3', p '10.0.0.0/8'), core.match_addr(p '::1', p '::2/128'), p 'x'",
                "true false nil",
            ),
            ("local c = core.concat(); c:add('a'); c:add(1); return c:dump()", "a1"),
            (
                "local q = core.queue(); core.register_task(q.push, q, false); return q:size(), q:pop(), q:pop_wait()",
                "0 nil false",
            ),
            (
                "local _, r = Regex.new('N(.)(x)?', false); local ok, all = r:match('one'); return ok, all[1], all[2], r:exec('a')",
                "true ne e false",
            ),
            (
                "return (Regex.new('(', true)), core.get_var('proc.a'), core.get_info().Nbthread",
                "false 7 2",
            ),
            ("return math.abs(core.now().sec - os.time()) < 2, debug.getinfo(1).what", "true Lua"),
        ],
    );
}

#[test]
fn proxies_and_servers_can_be_read_and_changed() {
    let rules = " option socket-stats\n server b 127.0.0.1:1 backup check inter 1h init-state fully-up\n \
                 server c 127.0.0.1:2 track b\nbackend other\n mode tcp";
    check(
        rules,
        &[
            (
                "web = core.backends.web; a, b = web.servers.a, web.servers.b; return web:get_cap(), core.proxies.other:get_mode()",
                "proxy tcp",
            ),
            (
                "local all = ''; for name in pairs(core.proxies) do all = all .. name end; return all, core.frontends.other",
                "webother nil",
            ),
            (
                "return a:get_puid(), b:get_addr(), b:is_backup(), a:is_dynamic(), a:get_proxy():get_name(), a:get_cur_sess()",
                "1 127.0.0.1:1 true false web 0",
            ),
            (
                "return web.servers.c:tracking():get_name(), b:get_trackers()[1].name, a:tracking()",
                "b c nil",
            ),
            (
                "return a:get_stats().status, web:get_stats().pxname, select(2, next(web.listeners)):get_stats().scur",
                "no check web 0",
            ),
            (
                "a:set_weight('5'); a:set_maxconn(9); a:set_addr('127.0.0.2', 3); return a:get_weight(), a:get_maxconn(), a:get_addr()",
                "5 9 127.0.0.2:3",
            ),
            (
                "a:set_drain(); b:set_maint(); return a:is_draining(), b:get_stats().status, web:get_srv_bck()",
                "true MAINT 0",
            ),
            ("return a:set_weight('heavy') ~= nil", "true"),
            ("core.frontends.web:pause(); return core.frontends.web:get_stats().status", "PAUSED"),
        ],
    );
}

#[test]
fn a_patref_edits_a_map_and_hears_of_each_change() {
    check(
        " acl any path,map(virt@m) -m found",
        &[
            (
                "m, heard = core.get_patref('virt@m'), core.queue(); m:event_sub({ 'PAT_REF' }, function(kind) heard:push(kind) end); return m:is_map()",
                "true",
            ),
            (
                "return m:add('a', '1'), m:set('a', '2'), m:set('b', '3'), m.a, m:del('a'), m:del('a')",
                "true true nil 2 true false",
            ),
            (
                "m:prepare(); m:add_bulk { c = '4' }; m:set('d', '5', true); return m.c, m:commit(), m.c",
                "nil true 4",
            ),
            (
                "local all = ''; for key, value in pairs(m) do all = all .. key .. value end; m:purge(); return all, m.c",
                "c4d5 nil",
            ),
            (
                "local all = ''; for _ = 1, 5 do all = all .. heard:pop_wait():sub(8) end; return all",
                "_ADD_SET_DEL_COMMIT_CLEAR",
            ),
            (
                "return pcall(core.set_map, 'absent', 'a', 'b')",
                "false there is no map or ACL file `absent`",
            ),
        ],
    );
}

#[test]
fn a_stick_table_can_be_read() {
    let cases = [
        (
            "t = core.backends.web.stktable; local i = t:info(); return i.type, i.used, i.data.gpc0, i.data.conn_rate",
            "ip 2 -1 5000",
        ),
        ("return t:lookup('10.0.0.2').gpc0, t:lookup('10.0.0.3'), t:lookup('x')", "9 nil nil"),
        (
            "local all = t:dump { { 'gpc0', 'gt', 1 } }; return next(all), t:dump()['10.0.0.1'].gpc0",
            "10.0.0.2 1",
        ),
    ];
    let rig = start(
        LOADS[1],
        &evaluating(&cases.map(|case| case.0)),
        " stick-table type ip size 10k store gpc0,conn_rate(5s)",
    );
    rig.ringway
        .ask("set table web key 10.0.0.1 data.gpc0 1; set table web key 10.0.0.2 data.gpc0 9");
    rig.expect(&cases);
}

#[test]
fn server_events_come_in_order_to_a_handler_that_waits_or_fails() {
    let script = r#"
        local heard = ""
        core.event_sub({ "SERVER" }, function(kind, data)
          if kind == "SERVER_CHECK" then return end
          core.msleep(1)
          local state, admin = data.state, data.admin
          heard = heard .. " " .. kind:sub(8)
            .. (state and ":" .. state.new_state .. (state.check and ":" .. state.check.reason.code or "") or "")
            .. (admin and ":" .. tostring(admin.new_admin.FMAINT) or "")
          if kind == "SERVER_ADD" then
            data.reference:event_sub({ "SERVER_CHECK" }, function(_, data, sub)
              core.Info("checked " .. data.name .. data.rid .. " " .. data.check.result)
              sub:unsub()
            end)
            error("on purpose")
          end
        end)
        core.register_cli({ "heard" }, "", function(applet) applet:send(heard .. "\n") end)"#;
    let (rig, server) =
        (start(LOADS[0], script, " option httpchk GET /health"), Responder::new("b"));
    let heard = |end: &str| eventually(end, || rig.ringway.ask("heard").trim_end().ends_with(end));
    rig.ringway.ask(&format!("add server web/b {} check inter 10ms rise 1 fall 1", server.address));
    rig.ringway.await_log("on purpose");
    rig.ringway.ask("enable server web/b; enable health web/b");
    rig.ringway.await_log("checked b1 PASSED");
    server.set_health(503);
    heard("STOPPED:503");
    rig.ringway.ask("disable server web/b; del server web/b");
    heard(" ADD UP STATE:RUNNING ADMIN:nil DOWN STATE:STOPPED:503 ADMIN:true DEL");
    assert_eq!(rig.ringway.log().matches("checked").count(), 1);
}

#[test]
fn a_script_replaces_a_certificate_or_hears_why_not() {
    let pki = crate::support::Pki::new();
    let (path, new) = (pki.path().join("a.pem"), pki.root.issue("b.test"));
    let set = |text: &str| {
        format!(
            "return (pcall(CertCache.set, {{ filename = '{}', crt = [[{text}]] }}))",
            path.display()
        )
    };
    let (bad, good) = (set("nonsense"), set(&new.bundle()));
    let rig = start(
        LOADS[0],
        &evaluating(&[&bad, &good]),
        &format!(" bind 127.0.0.1:0 ssl crt {}", path.display()),
    );
    rig.expect(&[(&bad, "false"), (&good, "true")]);
    assert!(rig.ringway.ask(&format!("show ssl cert {}", path.display())).contains("CN=b.test"));
}

#[test]
fn a_server_has_one_object_which_does_not_pass_to_the_next_of_its_name() {
    let cases = [
        (
            "local all = core.backends.web.servers; all.a.note = 1; return all.a == all.a, all.a.note",
            "true 1",
        ),
        (
            "first = first or core.backends.web.servers.n; return first:get_addr(), first:set_weight(7)",
            "",
        ),
    ];
    let rig = start(LOADS[0], &evaluating(&cases.map(|case| case.0)), "");
    rig.ringway.ask("add server web/n 127.0.0.1:1");
    rig.expect(&[cases[0], (cases[1].0, "127.0.0.1:1 nil")]);
    rig.ringway.ask("del server web/n; add server web/n 127.0.0.1:2");
    rig.expect(&[cases[0], (cases[1].0, "nil nil")]);
    assert!(rig.ringway.ask("get weight web/n").starts_with("1 "));
}

#[test]
fn checks_can_be_steered_and_the_older_functions_edit_patterns() {
    let rules = " server b 127.0.0.1:1 check inter 1h init-state fully-up\n stick-table type ip size 9 store gpc0\n \
                 http-request deny if { path -f virt@list } || { path,map(virt@map) -m found }";
    check(
        rules,
        &[
            (
                "web = core.backends.web; b = web.servers.b; b:check_disable(); b:check_force_down(); return web:get_srv_act()",
                "1",
            ),
            (
                "b:check_force_up(); b:set_maint(); b:set_ready(); b:shut_sess(); return b:get_rid(), b:get_stats().weight",
                "0 1",
            ),
            (
                "return web.stktable:dump { { 'gpc1', 'gt', 0 } }",
                "nil the table does not store gpc1",
            ),
            (
                "core.add_acl('virt@list', '/a'); core.add_acl('virt@list', '/b'); core.del_acl('virt@list', '/a'); \
              core.set_map('virt@map', 'k', 'v'); core.del_map('virt@map', 'k'); \
              local list, map = core.get_patref('virt@list'), core.get_patref('virt@map'); \
              local keys = ''; for key in pairs(list) do keys = keys .. key end; return keys, map.k",
                "/b nil",
            ),
            (
                "return core.rfc850_date('Sunday, 06-Nov-94 08:49:37 GMT'), core.asctime_date('Sun Nov  6 08:49:37 1994')",
                "784111777 784111777",
            ),
        ],
    );
}
