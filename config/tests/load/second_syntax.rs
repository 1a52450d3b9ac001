//! What `haproxy.cfg` files mean.

use std::sync::Arc;
use std::time::Duration;

use ringway_config::*;

use crate::{TestHost, load, load_cfg, try_load_cfg};

fn texts(line: &Line) -> Vec<&str> {
    line.words.iter().map(|word| word.text.as_str()).collect()
}

#[test]
fn both_syntaxes_give_one_model() {
    let cfg = "
        global
            stats socket /run/a.sock level admin mode 600
            user www
            tune.bufsize.large 64k
        defaults
            mode http
            option redispatch
        frontend web
            bind :80 name plain v4v6
            acl api path_beg /api/ '/a b'
            http-request deny unless api  # a comment
            use_backend web if api
            description the  shop
        backend web
            no option redispatch
            errorfile 503 busy.http
            default-server check
            server a origin.test:80 no-check weight 2";
    let toml = r#"
        [global]
        stats-socket = [{ address = "/run/a.sock", level = "admin", mode = "600" }]
        user = "www"
        tune.bufsize-large = "64k"
        [defaults]
        mode = "http"
        option.redispatch = true
        [frontend.web]
        bind = { address = ":80", name = "plain", v4v6 = true }
        acl.api = "path_beg /api/ '/a b'"
        http-request = ["deny unless api"]
        use-backend = "web if api"
        description = "the shop"
        [backend.web]
        option.redispatch = false
        errorfile.503 = "busy.http"
        server.a = { address = "origin.test:80", weight = 2 }"#;
    assert_eq!(load_cfg(cfg), load(toml));
}

#[test]
fn quotes_escapes_and_variables_make_words() {
    let config = load_cfg(
        r#"global
            setenv LIST "a  b"
            presetenv HOME /elsewhere
            presetenv EMPTY ""
        backend b
            http-request x a\ b\#c '$HOME\n' "$HOME/${NONE-d}${EMPTY-e}\$" <"${LIST[*]}"> \xff\d\$#c
            http-request "$.SECTION:${.LINE}:$HAPROXY_BRANCH""#,
    );
    let [first, second] = &config.backends[0].rules.http_request[..] else { panic!() };
    assert_eq!(texts(first)[..6], ["x", "a b#c", r"$HOME\n", "/home/d$", "<a", "b>"]);
    assert_eq!(first.words[6].bytes(), b"\xff\\d\\$");
    assert_eq!((texts(second), second.location.line), (vec!["b:7:3.4"], 7));
}

#[test]
fn only_the_first_branch_that_holds_is_read() {
    let config = load_cfg(
        "global\n.if 0\n nonsense 'a\n .if 1\n  node a\n .endif\n.elif defined(HOME)\n node b\n\
         .elif 1\n node c\n.else\n .alert no\n.endif",
    );
    assert_eq!(config.global.node.as_deref(), Some("b"));
}

#[test]
fn conditions_are_evaluated() {
    for (condition, expected) in [
        ("", Some(false)),
        ("1 || 0 && 0", Some(true)),
        ("!(1 || 0) || !!0", Some(false)),
        ("streq(\"$HOME\",/home) && strstr(abc,b) && strneq(a, a)", Some(true)),
        (r#"streq(\"a,b\",\'a,b\')"#, Some(true)),
        (
            "feature(OPENSSL) && ssllib_name_startswith(rust) && !ssllib_name_startswith(Open)",
            Some(true),
        ),
        ("openssl_version_atleast(1.1.1w) && !openssl_version_before(3.0.0-beta1)", Some(true)),
        ("feature(THREAD) && !feature(ENGINE) && enabled(REUSEPORT)", Some(true)),
        ("version_atleast(3.4) && version_atleast(3.4-dev9) && version_atleast(2.10)", Some(true)),
        ("version_before(3.4.1) && version_before(3.5-dev0) && !version_before(3.4)", Some(true)),
        ("version_atleast(x)", None),
        ("streq(a)", None),
        ("(1", None),
        ("1 1", None),
        (&"(".repeat(100_000), None),
    ] {
        assert_eq!(evaluate_condition(condition, &TestHost).ok(), expected, "{condition}");
    }
}

#[test]
fn defaults_are_the_latest_or_the_named() {
    let config = load_cfg(
        "defaults base\n retries 7\n no option abortonclose\n\
         defaults ruled from base\n http-request deny\n\
         backend a\n default option abortonclose\n\
         defaults\n mode http\n\
         backend b from ruled\n http-request allow\n\
         listen c\n bind :1\n http-request allow",
    );
    let [a, b, c] = config.backends.iter().collect::<Vec<_>>()[..] else { panic!() };
    assert_eq!((a.retries, b.retries, c.retries, b.mode, c.mode), (7, 7, 3, Mode::Tcp, Mode::Http));
    assert_eq!((a.abort_on_close, b.abort_on_close), (None, Some(false)));
    assert!(Arc::ptr_eq(a.default_rules.as_ref().unwrap(), b.default_rules.as_ref().unwrap()));
    assert!(c.default_rules.is_none() && Arc::ptr_eq(&c.rules, &config.frontends[0].rules));
    assert_eq!(config.find_backend("b"), Some(1));
}

#[test]
fn default_server_governs_only_later_servers() {
    let config = load_cfg(
        "backend b\n server a /a\n default-server disabled weight 3\n server b /b\n\
         server c /c \"$NONE\" enabled \"$NONE\"",
    );
    let servers = config.backends[0].servers.iter().map(|s| (s.weight, s.disabled));
    assert_eq!(servers.collect::<Vec<_>>(), [(1, false), (3, true), (3, false)]);
}

#[test]
fn automatic_ids_go_by_position_around_the_given_ones() {
    let config = load_cfg(
        "listen a\n id 50\n bind :1-2\n bind :3 id 2\n\
         server a /a id 10\n server b /b\n server c /c\n server d /d id 3\n\
         backend b\n backend c\n id 2",
    );
    assert_eq!(config.backends.iter().map(|b| b.id).collect::<Vec<_>>(), [50, 3, 2]);
    assert_eq!(config.backends[0].servers.iter().map(|s| s.id).collect::<Vec<_>>(), [10, 2, 4, 3]);
    let frontend = &config.frontends[0];
    assert_eq!((frontend.id, &frontend.binds[0].ids[..]), (50, &[1, 3][..]));
}

#[test]
fn loggers_are_inherited_added_and_dropped() {
    let config = load_cfg(
        "defaults\n log global\n option httplog\n\
         listen a\n bind :1\n log 127.0.0.1 len 99 format raw sample 1,3-4:5 local1 info err\n\
         backend b\n no log\n log file@x.log user\n\
         global\n log /dev/log daemon",
    );
    let targets =
        |log: &Logging| log.loggers.iter().map(|l| l.target.to_string()).collect::<Vec<_>>();
    assert_eq!(targets(&config.frontends[0].log), ["/dev/log", "127.0.0.1:514"]);
    assert_eq!(targets(&config.backends[1].log), ["file@x.log"]);
    let own = &config.frontends[0].log.loggers[1];
    assert_eq!((own.max_len, own.facility, own.most_severe), (99, 17, LogLevel::Err));
    assert_eq!(config.frontends[0].access_log.format, LogFormat::Tcp);
}

#[test]
fn users_and_groups_may_name_each_other() {
    let config = load_cfg(
        "userlist u\n group b users x\n user x insecure-password p groups a,b\n group a\n user y",
    );
    let [x, y] = &config.userlists[0].users[..] else { panic!() };
    assert_eq!(x.groups, ["a", "b"]);
    assert!(matches!(&x.password, Some(Password::Plain(word)) if word.text == "p"));
    assert!(y.password.is_none() && y.groups.is_empty());
}

#[test]
fn forwarding_options_take_their_arguments() {
    let config = load_cfg(
        "backend b\n option forwardfor if-none except 10.1.0.0/255.255.0.0 header x\n\
         option originalto except 2001:db8::/32\n option forwarded by_port for-expr src\n\
         tcp-response inspect-delay 2s",
    );
    let backend = &config.backends[0];
    let inside = |field: &Option<AddressField>, ip: &str| {
        field.as_ref().unwrap().except.unwrap().contains(ip.parse().unwrap())
    };
    let HttpOptions { forward_for, original_to, .. } = &backend.http;
    assert!(inside(forward_for, "10.1.9.9") && !inside(forward_for, "10.2.0.0"));
    assert!(inside(original_to, "2001:db8::1") && !inside(original_to, "2001:db9::"));
    let forwarded = backend.forwarded.as_ref().unwrap();
    assert!(!forwarded.proto && matches!(forwarded.client, Some(ForwardedValue::Expression(_))));
    assert_eq!(backend.response_inspect_delay, Some(Duration::from_secs(2)));
}

#[test]
fn idle_keywords_get_one_notice_and_misplaced_settings_a_warning() {
    let text = "global\n prealloc-fd\n tune.ssl.default-dh-param 2048\n prealloc-fd\n\
                backend b\n option httplog\n server a /a disabled\n disabled";
    let loaded = try_load_cfg(text).unwrap();
    let [notice] = &loaded.notices[..] else { panic!() };
    assert!(notice.ends_with(": prealloc-fd, tune.ssl.default-dh-param"), "{notice}");
    assert!(loaded.config.backends[0].servers[0].disabled);
    assert_eq!(loaded.warnings.diagnostics[0].marked(), "option httplog");
}

#[test]
fn each_fault_gets_one_error_under_its_word() {
    for (text, marked, says) in [
        ("mode http\nretries 1", "mode", "outside any section"),
        ("[global]\nmaxconn = 1", "[global]", "does not end in `.toml`"),
        ("global\n nbproc 2", "nbproc", "`nbthread N`"),
        ("global\n maxconn", "maxconn", "needs a value"),
        ("global\n daemon yes", "yes", "takes no value"),
        ("global\n prealloc-fd yes", "prealloc-fd", "takes no value"),
        ("global\n no maxconn", "no maxconn", "cannot be switched off"),
        ("global\n node \"a", "\"a", "never closed"),
        ("global\n node \"$1\"", "$1", "name must follow"),
        ("global\n log stdout len 2147483647 user", "2147483647", "from 80 to 65535"),
        ("global\n log ring@a user", "ring@a", "no ring named"),
        ("global\n log quic+127.0.0.1 user", "quic+127.0.0.1", "cannot log over QUIC"),
        ("global\n stats socket :1 tfo", "tfo", "not supported"),
        ("global\n.if 1", ".if", "no `.endif`"),
        ("global\n.else", ".else", "no `.if`"),
        ("global\n.if featur(A)\n.endif", "featur(A)", "did you mean `feature`?"),
        (".alert 'no way'", ".alert", "no way"),
        ("program p\n command a\n user b", "program", "was removed"),
        ("backend\n server a /a", "backend", "needs a name"),
        ("backend b :80", ":80", "`bind :80`"),
        ("backend b from d", "d", "no earlier defaults"),
        ("backend b\n reqrep a b", "reqrep", "`http-request replace-path"),
        ("backend b\n timeout conect 1", "timeout conect", "did you mean `timeout connect`?"),
        ("backend b\n use_backend a", "use_backend", "not allowed in a backend"),
        ("backend b\n balance log-hash", "log-hash", "a value must follow"),
        ("backend b\n server a /a ssl force-tlsv11", "force-tlsv11", "not supported"),
        ("backend b\n server a /a weight", "weight", "needs a value"),
        ("backend b\n server a /a id 1\n server c /a id 1", "c", "already has the id 1"),
        ("backend b\n acl a", "a", "a value must follow"),
        ("backend b\n errorfile 418 x", "418", "never answers"),
        ("defaults\n errorfiles x\nbackend a\nbackend b", "x", "no `http-errors` section"),
        ("defaults\n http-request deny", "defaults", "only a named defaults"),
        ("defaults d\n http-request deny\nlisten l\n bind :1", "l", "only frontends, or only"),
        ("defaults d\ndefaults d\nbackend b from d", "d", "several defaults"),
        ("userlist u\n user a groups g", "g", "no group named `g`"),
        ("listen l\n bind :1-2 id 1", "id", "a single address"),
    ] {
        let report = try_load_cfg(text).expect_err(text);
        let [error] = &report.diagnostics[..] else { panic!("expected one:\n{report}") };
        assert!(error.marked() == marked && report.to_string().contains(says), "{report}");
    }
}

#[test]
fn a_later_stage_gets_the_same_carets() {
    let loaded = try_load_cfg("backend b\n http-request dny").unwrap();
    let word = &loaded.config.backends[0].rules.http_request[0].words[0];
    let mut problems = Problems::default();
    problems.error(Invalid::new("unknown action").suggest(&word.text, ["deny"]).at(word.span));
    let report = loaded.report(problems).to_string();
    assert!(report.contains("test.cfg:2:15") && report.contains("`deny`?"), "{report}");
}

#[test]
fn an_address_takes_variables_without_quotes() {
    let text = "global\n setenv PORT 81\nlisten a\n bind stream+127.0.0.1:${PORT}\n server a 127.0.0.2:$PORT";
    let loaded = ringway_config::load_bytes("a.cfg", text.as_bytes(), &ringway_config::System);
    let config = loaded.unwrap().config;
    assert_eq!(config.frontends[0].binds[0].addresses[0].to_string(), "127.0.0.1:81");
    assert_eq!(config.backends[0].servers[0].address.to_string(), "127.0.0.2:81");
}
