//! What invalid and doubtful files are told.

use ringway_config::{Report, Severity};

use crate::try_load;

/// Asserts that there is one diagnostic, with its caret under `marked`, that says `says`.
fn assert_one(report: &Report, marked: &str, says: &str) {
    let [diagnostic] = &report.diagnostics[..] else { panic!("expected one:\n{report}") };
    assert_eq!(diagnostic.marked(), marked, "{report}");
    let text = format!("{} {}", diagnostic.message, diagnostic.help.as_deref().unwrap_or(""));
    assert!(text.contains(says), "expected {says:?}:\n{report}");
}

/// Each case is lines to put after `start`, the text under the caret, and part of the message.
fn assert_errors(start: &str, cases: &[(&str, &str, &str)]) {
    for (lines, marked, says) in cases {
        assert_one(&try_load(format!("{start}\n{lines}")).expect_err(lines), marked, says);
    }
}

#[test]
fn slips_get_the_likely_word() {
    assert_errors(
        "[listen.a]\nbind = ':80'",
        &[
            ("balanse = 'first'", "balanse", "did you mean `balance`?"),
            ("balance = 'round-robin'", "round-robin", "did you mean `roundrobin`?"),
            ("default_backend = 'a'", "default_backend", "did you mean `default-backend`?"),
            ("timeout.conect = 1", "conect", "did you mean `timeout.connect`?"),
            ("timout.connect = 1", "timout", "did you mean `timeout`?"),
            ("redispatch = true", "redispatch", "did you mean `option.redispatch`?"),
            ("timeout = '5s'", "timeout", "as in `timeout.client`"),
            ("nbthread = 2", "nbthread", "it belongs in `global`"),
            ("server.s = { address = '/s', wieght = 1 }", "wieght", "did you mean `weight`?"),
            ("http-check = 'expect stauts 200'", "stauts", "did you mean `status`?"),
            ("default-backend = 'sight'\n[backend.site]\n[backend.light]", "'sight'", "`light`?"),
            ("[frontent.b]", "frontent", "did you mean `frontend`?"),
        ],
    );
}

#[test]
fn bad_values_name_their_cause() {
    assert_errors(
        "[global]",
        &[
            ("nbthread = 1025", "1025", "from 1 to 1024"),
            ("maxconn = 99999999999999999999", "99999999999999999999", "out of range"),
            ("maxconn = 1.5", "1.5", "does not take a fraction"),
            ("tune.bufsize = '2g'", "'2g'", "out of range"),
            ("noreuseport = 'yes'", "'yes'", "`true` or `false`"),
            ("hard-stop-after = '1.5s'", "'1.5s'", "is not a time"),
            ("cpu-policy = ''", "cpu-policy", "needs a value"),
            ("cpu-affinity = 'per-core loose'", "loose", "unexpected `loose`"),
            ("cpu-set = 'drop-cpu'", "drop-cpu", "a value must follow"),
            ("cpu-map = 'auto:1/1-4 0'", "auto:1/1-4", "4 thread(s) but 1 CPU(s)"),
            ("thread-group = ['1 1-2', '2 2-3']", "'2 2-3'", "thread 2, which is in group 1"),
        ],
    );
    assert_errors(
        "[backend.b]",
        &[
            ("server.s = 'http://a.test:80/'", "'http://a.test:80/'", "`a.test:80`"),
            ("server.s = '127.0.0.1:80 check'", "'127.0.0.1:80 check'", "more than an address"),
            ("server.s = '127.0.0.256:80'", "'127.0.0.256:80'", "not an IPv4 address"),
            ("server.s = '2001:db8::1'", "'2001:db8::1'", "brackets"),
            ("server.s = 'nowhere.test:80'", "'nowhere.test:80'", "cannot resolve `nowhere.test`"),
            ("server.s = 'fd@3'", "'fd@3'", "is for binds"),
            ("server.s = { check = true }", "s", "has no `address`"),
            ("server.s = { address = '192.0.2.1', check = true }", "'192.0.2.1'", "no fixed port"),
            ("server.'a b' = '/s'", "'a b'", "a name cannot hold ' '"),
            ("server = ['/s']", "['/s']", "`server.NAME = ADDRESS`"),
            ("default-server.inter = 0", "inter", "cannot be 0"),
            (r"http-check = 'send hdr a b\r\nc'", r"b\r\nc", "cannot hold '\\r'"),
            ("http-check = ['expect status 200', 'send']", "'send'", "before any `expect`"),
        ],
    );
    assert_errors(
        "[listen.a]",
        &[
            ("bind = 8080", "8080", "`:8080`"),
            ("bind = '127.0.0.1'", "'127.0.0.1'", "has no port"),
            ("bind = ':65536'", "':65536'", "not a port"),
            ("bind = 'sctp@:443'", "'sctp@:443'", "unsupported address prefix"),
            ("bind = { address = '/s', user = 'x' }", "'x'", "no user named `x`"),
        ],
    );
}

#[test]
fn sections_must_fit_together() {
    assert_errors(
        "[frontend.f]",
        &[
            ("", "f", "has no `bind`"),
            (
                "bind = ':1'\n[listen.f]\nbind = ':2'",
                "f",
                "already a frontend named `f`, at test.toml:1",
            ),
            ("bind = ':1'\n[frontend.f]", "f", "`f` is defined twice"),
            (
                "bind = ':1'\nmode = 'http'\ndefault-backend = 'b'\n[backend.b]",
                "'b'",
                "in tcp mode",
            ),
            ("bind = ['/s', 'unix@/s']", "'unix@/s'", "already binds /s"),
        ],
    );
}

#[test]
fn other_kinds_of_file_get_one_clear_error() {
    assert_errors(
        "# a comment",
        &[
            ("global\n  maxconn 10\ndefaults\n  mode http", "global", "haproxy.cfg syntax"),
            ("[defaults]\nmode = http", "http", "go in quotes"),
            ("[defaults]\nmode = “http”", "“http”", "curly quotes"),
            ("mode = 'http'", "mode", "outside any section"),
        ],
    );
    let latin_1 = try_load(b"[backend.b]\ndescription = 'caf\xe9'").unwrap_err();
    assert_one(&latin_1, "'caf\u{fffd}'", "save the file as UTF-8");
}

#[test]
fn one_run_reports_every_error_in_file_order() {
    let text = "[frontend.f]\nbind = { address = ':x', mss = 1 }\ndefault-backend = 'c'\n\
                [backend.b]\nretry = 1\nserver.s = { address = '', weight = 257 }\n[global]\nmaxconn = -1";
    let report = try_load(text).unwrap_err();
    let lines: Vec<_> = report.diagnostics.iter().map(|d| d.location.line).collect();
    assert_eq!(lines, [2, 2, 3, 5, 6, 6, 8], "{report}");
}

#[test]
fn doubtful_files_load_with_warnings() {
    let timeouts = "[defaults]\ntimeout = { client = 1, connect = 1 }\n[listen.a]\nbind = ':1'";
    for (lines, marked, says) in [
        ("server.s = '/s'\n[backend.b]\nserver.s = '/s'", "a", "1 more have no `timeout.server`"),
        ("[frontend.f]\nbind = ':2'", "f", "no `default-backend`"),
        ("[listen.b]\nbind = '*:1'", "'*:1'", "already binds 0.0.0.0:1"),
        ("[listen.b]\nbind = { address = ':2', mode = 600 }", "':2'", "not a file"),
    ] {
        let warnings = try_load(format!("{timeouts}\n{lines}")).unwrap().warnings;
        assert_one(&warnings, marked, says);
        assert_eq!(warnings.count(Severity::Warning), 1);
    }
}

#[test]
fn a_flood_of_errors_is_counted_and_huge_lines_are_cut() {
    let lines: String = (0..600).map(|n| format!("k{n} = 1\n")).collect();
    let report = try_load(format!("[global]\n{lines}")).unwrap_err();
    assert_eq!((report.diagnostics.len(), report.omitted), (500, 100));
    let report = try_load(format!("[defaults]\nmode = '{}'", "é".repeat(100_000))).unwrap_err();
    assert!(report.to_string().len() < 2000);
}

#[test]
fn checks_that_cannot_work_are_refused() {
    let server = |options: &str| format!("server.a = {{ address = '127.0.0.1:80', {options} }}");
    let (address, other) = ("'127.0.0.1:80'", "server.b = { address = '/b', track = 'b/a' }");
    assert_errors(
        "[backend.b]",
        &[
            ("tcp-check = 'send-binary 0g'\noption.tcp-check = true", "0g", "hex digits"),
            ("tcp-check = 'expect status 200'\noption.tcp-check = true", "status", "`rbinary`"),
            ("http-check = 'expect ok-status L7STS status 200'", "L7STS", "L7OK"),
            ("http-check = 'expect string a b'", "b", "one match"),
            ("http-check = 'connect port 65536'", "65536", "65535"),
            ("option.pgsql-check = true", "pgsql-check", "needs `user NAME`"),
            (&server("healthcheck = 'x'"), "'x'", "no `healthcheck` section"),
            (&server("agent-check = true"), address, "`agent-port`"),
            (&server("observe = 'layer7', check = true"), address, "needs http mode"),
            (&server("track = 'x'"), "'x'", "no such server"),
            (&server("track = 'a'"), "'a'", "a loop"),
            (&server("track = 'a', check = true"), "'a'", "both `track` and `check`"),
            (&format!("{}\n{other}", server("weight = 1")), "'b/a'", "any check nor agent"),
            (
                &format!("option.external-check = true\n{}", server("check = true")),
                address,
                "`global`",
            ),
            ("[healthcheck.h]\nhttp-check = 'send'", "h", "needs a `type`"),
        ],
    );
}
