//! Loading scripts, and loading them again.

use super::{LOADS, refusal, start, start_with};
use crate::support::{Ringway, eventually};

const SAY: &str = " http-request return status 200 content-type text/plain lf-string %[lua.say]";

#[test]
fn a_mistake_is_named_at_the_load() {
    let action = r#"core.register_action("a", { "http-res" }, print, 1)"#;
    let service = r#"core.register_service("s", "tcp", print)"#;
    for (script, rules, wanted) in [
        ("\nx = = 1", "", "a.lua:2: unexpected symbol"),
        ("core.register_init(function()\n error('no') end)", "", "a.lua:2: no"),
        ("core.msleep(1)", "", "a.lua:1: only actions, services and tasks can wait"),
        ("require 'absent'", "", "module 'absent' not found"),
        (r#"core.register_action("a", { "http" }, print)"#, "", "there is no rule set `http`"),
        (
            "if core.thread == 2 then core.register_fetches('f', print) end",
            "",
            "thread 2 registers `f`",
        ),
        (action, " http-request lua.a x", "cannot be used in `http-request`"),
        (action, " http-response lua.a", "1 arguments"),
        (action, " http-response lua.b", "no script registers the action `lua.b`"),
        (action, " http-request deny if { lua.a }", "no script registers the fetch"),
        (action, "global\n lua-load HERE/a.lua", "both in the shared state and per thread"),
        (service, " http-request use-service lua.s", "this service is for TCP"),
        ("", "global\n lua-load HERE/absent.lua", "cannot read"),
        ("", "global\n lua-prepend-path /a/?.so cpath", "`cpath` is not supported"),
        ("", "global\n tune.lua.openlibs none,io", "there is no library `none`"),
    ] {
        let said = refusal(script, rules);
        assert!(said.contains(wanted), "{script} {rules}: {said}");
    }
}

#[test]
fn a_script_gets_its_arguments_modules_files_and_maps_also_inside_a_chroot() {
    let script = r#"
        local args, file = { ... }, io.open("HERE/lines")
        local lines, map = { file:read("l", "n", 2, "a") }, Map.new("HERE/hosts.map", Map._beg)
        local said = table.concat({ args[1], require("module").word, map:lookup("abc"), table.unpack(lines) }, ",")
        core.register_init(function() said = said .. "," .. core.backends.web.servers.a:get_weight() end)
        core.register_fetches("say", function() return said end)"#;
    let files = [
        ("a.lua", script),
        ("module.lua", "return { word = 'm' }"),
        ("lines", "a\n12 bcd"),
        ("hosts.map", "ab v"),
    ];
    let jail =
        if rustix::process::geteuid().is_root() { "chroot /var/empty" } else { "master-worker" };
    let empty = tempfile::TempDir::new().unwrap();
    let jail = jail.replace("/var/empty", empty.path().to_str().unwrap());
    let rig = start_with(
        LOADS[1],
        &files,
        &format!("{SAY}\nglobal\n lua-prepend-path HERE/?.lua\n {jail}"),
    );
    assert_eq!(rig.get("/").1, "first,m,v,a,12, b,cd,1");
    std::fs::write(rig.folder.path().join("module.lua"), "return { word = 'n' }").unwrap();
    rig.ringway.reload(&rig.config);
    eventually("the new module", || rig.get("/").1.starts_with("first,n,"));
}

#[test]
fn a_reload_replaces_scripts_and_their_tasks_unless_it_fails() {
    let script = |word: &str| {
        format!(
            r#"core.register_fetches("say", function() return "{word}" end)
            core.register_task(function() while true do core.set_map("virt@ticks", "{word}", 1); core.msleep(2) end end)
            core.register_init(function() core.set_map("virt@ticks", "init-{word}", 1); assert("{word}" ~= "bad") end)"#
        )
    };
    for load in LOADS {
        let rig =
            start(load, &script("old"), &format!(" acl any path,map(virt@ticks) -m found\n{SAY}"));
        let ticks = || rig.ringway.ask("show map virt@ticks");
        eventually("the task", || ticks().contains(" old "));
        std::fs::write(rig.folder.path().join("a.lua"), script("bad")).unwrap();
        assert!(rig.ringway.ask("reload").contains("a.lua:3: assertion failed"));
        assert_eq!(rig.get("/").1, "old");
        std::fs::write(rig.folder.path().join("a.lua"), script("new")).unwrap();
        rig.ringway.reload(&rig.config);
        eventually("the new script", || rig.get("/").1 == "new" && ticks().contains(" init-new "));
        assert!(!ticks().contains("bad"));
        let mut rounds = 0;
        eventually("the end of the old task", || {
            rig.ringway.ask("clear map virt@ticks");
            eventually("the new task", || ticks().contains(" new "));
            rounds = if ticks().contains(" old ") { 0 } else { rounds + 1 };
            rounds == 5
        });
    }
}

#[test]
fn toml_loads_scripts_and_the_exporter_counts_their_runs() {
    let folder = tempfile::TempDir::new().unwrap();
    let path = folder.path().join("a.lua");
    std::fs::write(
        &path,
        "core.register_fetches('tls', function(txn) return txn.f:ssl_fc() == 0 end)",
    )
    .unwrap();
    let ringway = Ringway::start(&format!(
        "[global]\nlua-load-per-thread = ['{}']\ntune.lua.maxmem = 64\n[listen.web]\nmode = 'http'\nbind = '127.0.0.1:0'\n\
         http-request = ['use-service prometheus-exporter if {{ lua.tls -m bool }}']\n",
        path.display()
    ));
    ringway.await_log("scripts get boolean samples as 0 and 1");
    let mut client = ringway.connect();
    client.send(crate::support::GET).head();
    let metrics = String::from_utf8(client.chunked_body().0).unwrap();
    assert!(
        metrics.contains("\nringway_lua_calls_total 1\n")
            && metrics.contains("\nringway_lua_memory_bytes ")
    );
}

#[test]
fn default_path_applies_to_a_script_and_to_what_its_body_reads() {
    let script = "local said = io.lines('word')() .. Map.new('a.map', Map.str):lookup('k')\n\
                  core.register_fetches('say', function() return said end)";
    let files = [("a.lua", ""), ("b.lua", script), ("word", "a"), ("a.map", "k v")];
    let rules = format!("{SAY}\nglobal\n default-path origin HERE\n lua-load b.lua");
    assert_eq!(start_with(LOADS[0], &files, &rules).get("/").1, "av");
}

#[test]
fn a_file_that_a_load_opens_behaves_as_lua_s_own_do() {
    let body = "local file = io.open('HERE/a.lua'); file:setvbuf('no'); io.input(file)\n\
                seen = { io.type(file), io.read(5), file:close(), io.type(file), (select(3, io.open('HERE/none'))) }\n";
    let cases = [("return table.unpack(seen)", "file local true closed file 2")];
    start(LOADS[0], &(body.to_owned() + &super::evaluating(&[cases[0].0])), "").expect(&cases);
}
