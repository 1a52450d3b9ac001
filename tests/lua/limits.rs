//! Scripts that fail, loop or grow.

use super::{LOADS, check, refusal, start};
use crate::support::GET;

const RULES: &str = " http-request lua.run\n http-request deny if { lua.get -m bool }\n \
                     http-request return status 204\nglobal\n tune.lua.burst-timeout 100ms\n \
                     tune.lua.session-timeout 200ms\n tune.lua.maxmem 8";

const SCRIPT: &str = r#"local ways = {
  fail = function() local nothing; return nothing.field end,
  throw = function() error({}) end,
  loop = function() while true do end end,
  catch = function() while true do pcall(function() while true do end end) end end,
  nest = function() while true do coroutine.resume(coroutine.create(function() while true do end end)) end end,
  sort = function() ("a"):gsub(".", function() while true do pcall(function() while true do end end) end end) end,
  handle = function() xpcall(error, function() while true do end end) end,
  recurse = function() local function down() return 1 + down() end; down() end,
  grow = function() local all = {}; for index = 1, 1e9 do all[index] = ("x"):rep(200) .. index end end,
}
local function run(txn, kind)
  local way = txn.f:query() == kind and ways[txn.f:path():sub(2)]
  if way then way() end
end
core.register_action("run", { "http-req" }, function(txn) run(txn, "action") end)
core.register_fetches("get", function(txn) run(txn, "fetch") end)"#;

#[test]
fn a_script_that_fails_loops_or_grows_ends_its_request_with_its_file_and_line() {
    let ways = ["fail", "throw", "loop", "catch", "nest", "sort", "handle", "recurse", "grow"];
    std::thread::scope(|scope| {
        for (load, kind) in LOADS.into_iter().flat_map(|load| [(load, "action"), (load, "fetch")]) {
            scope.spawn(move || {
                let rig = start(load, SCRIPT, RULES);
                for (way, line) in ways.into_iter().zip(2..) {
                    assert_eq!(rig.get(&format!("/{way}?{kind}")).0, 500, "{way}");
                    let said = rig.ringway.await_line(|line| line.contains("failed"));
                    assert!(
                        said.contains(&format!("Lua {kind} `"))
                            && said.contains(&format!("a.lua:{line}: ")),
                        "{way}: {said}"
                    );
                    assert!(
                        rig.ringway.connect().send(GET).head().contains(" 204 "),
                        "after {way}"
                    );
                }
                let total = |name| {
                    ["thread 1", "thread 2"]
                        .map(|own| rig.ringway.counter(own, name))
                        .iter()
                        .sum::<u64>()
                };
                assert_eq!(total("lua-errors"), 9);
                assert!(total("lua-timeouts") >= 5);
            });
        }
    });
}

#[test]
fn a_script_that_waits_or_runs_long_holds_up_no_other_request() {
    let script = r#"
        local queue, is_free = core.queue(), false
        core.register_action("run", { "http-req" }, function(txn)
          local path = txn.f:path()
          core.Info("at " .. path)
          if path == "/wait" then queue:pop_wait()
          elseif path == "/spin" then repeat until is_free
          else is_free = queue:push(1) end
        end)"#;
    let rules = " http-request lua.run\n http-request return status 202\nglobal\n tune.lua.session-timeout 0";
    for more in ["", "\n nbthread 1"] {
        let rig = start(LOADS[0], script, &format!("{rules}{more}"));
        let mut held = ["/wait", "/spin"].map(|path| {
            let mut client = rig.ringway.connect();
            client.send(GET.replace("/ ", &format!("{path} ")));
            rig.ringway.await_log(&format!("at {path}"));
            client
        });
        assert!(!held.iter_mut().any(|client| client.has_news()));
        assert_eq!(rig.get("/free").0, 202);
        held.iter_mut().for_each(|client| assert_eq!(client.response().0, 202));
    }
}

#[test]
fn a_client_that_leaves_ends_a_script_s_wait() {
    let script = r#"core.register_action("run", { "http-req" }, function() core.Info("asleep"); core.sleep(3600) end)"#;
    let rig = start(LOADS[0], script, " http-request lua.run");
    let mut client = rig.ringway.connect();
    client.send(GET);
    rig.ringway.await_log("asleep");
    drop(client);
    crate::support::eventually("the end", || {
        rig.ringway.counter("frontend web", "client-aborts") == 1
    });
}

#[test]
fn a_file_that_never_ends_fails_the_load() {
    let said = refusal("\nwhile true do end", "global\n tune.lua.burst-timeout 10ms");
    assert!(said.contains("a.lua:2: it has run for more than 100ms"), "{said}");
}

#[test]
fn scripts_cannot_fork_exit_or_load_bytecode() {
    check(
        "",
        &[
            ("return pcall(os.execute, 'true')", "false `os.execute` needs `insecure-fork-wanted`"),
            ("return pcall(io.popen, 'true')", "false `io.popen` needs `insecure-fork-wanted`"),
            ("return pcall(os.exit)", "false a script cannot end the process"),
            ("return (load(string.dump(function() end), 'x', 'b')), debug.sethook", "nil nil"),
        ],
    );
    check("global\n insecure-fork-wanted", &[("return io.popen('echo a'):read()", "a")]);
    check(
        "global\n tune.lua.openlibs table",
        &[("return io, os, string, require, debug", "nil nil nil nil nil")],
    );
}

#[test]
fn tasks_and_services_have_time_limits_of_their_own_and_the_core_serves_meanwhile() {
    let script = r#"local function spin() while true do end end
        core.register_service("spin", "http", spin)
        core.register_action("start", { "http-req" }, function() core.register_task(spin); core.Info("unheard") end)"#;
    let rules = " http-request use-service lua.spin if { path /service }\n http-request lua.start if { path /task }\n \
                 http-request return status 204\nglobal\n nbthread 1\n tune.lua.forced-yield 100\n \
                 tune.lua.service-timeout 30ms\n tune.lua.task-timeout 40ms\n tune.lua.log.stderr off";
    let rig = start(LOADS[1], script, rules);
    let status =
        |path| rig.ringway.connect().send(GET.replace("/ ", path)).head()[9..12].to_owned();
    assert_eq!([status("/task "), status("/ ")], ["204", "204"]);
    rig.ringway.await_log("Lua task failed");
    assert_eq!(status("/service "), "500");
    rig.ringway.await_log("a.lua:1: it has run for more than 30ms");
    let log = rig.ringway.log();
    assert!(log.contains("more than 40ms") && !log.contains("unheard"), "{log}");
}
