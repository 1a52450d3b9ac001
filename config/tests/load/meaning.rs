//! What valid files mean.

use std::time::Duration;

use ringway_config::script::{Action, Match, Text};
use ringway_config::{
    Backend, Balance, Bind, ConnectionMode, Mode, Server, Shorthand, UnixPermissions,
    load_shorthand,
};

use crate::{TestHost, load};

fn bind(value: &str) -> Bind {
    load(format!("[listen.a]\nbind = {value}")).frontends[0].binds[0].clone()
}

fn server(value: &str) -> Server {
    load(format!("[backend.b]\nserver.s = {value}")).backends[0].servers[0].clone()
}

fn backend(defaults: &str, own: &str) -> Backend {
    Backend::clone(&load(format!("[backend.b]\n{own}\n[defaults]\n{defaults}")).backends[0])
}

#[test]
fn dotted_keys_inline_tables_and_headings_are_the_same() {
    let dotted = load("backend.b.timeout.connect = '5s'\nbackend.b.server.s = '[::1]:80'");
    let inline =
        "[backend.b]\ntimeout = { connect = 5000 }\nserver = { s = { address = '::1:80' } }";
    let headings =
        "[backend.b.timeout]\nconnect = '5s'\n[backend.b.server.s]\naddress = '[::1]:80'";
    assert_eq!(load(inline), dotted);
    assert_eq!(load(headings), dotted);
    assert_eq!(load("[global]\n'tune.bufsize' = '32k'"), load("[global.tune]\nbufsize = 0x8000"));
}

#[test]
fn a_section_overrides_defaults_wherever_they_stand() {
    let backend = backend(
        "retries = 1\nbalance = 'first'\ntimeout = { server = '1m', queue = '1s' }\n\
         option = { redispatch = true, httpclose = true }\ndefault-server = { check = true, rise = 7 }",
        "server.z = { address = '127.0.0.1:1', check = false }\nserver.a = '127.0.0.1:2'\n\
         default-server.weight = 9\nbalance = 'random(3)'\ntimeout.queue = 0\noption.httpclose = false",
    );
    assert_eq!((backend.retries, backend.redispatch), (1, -1));
    assert_eq!(backend.balance, Balance::Random { draws: 3 });
    assert_eq!(backend.timeouts.server, Some(Duration::from_secs(60)));
    assert_eq!(
        (backend.timeouts.queue, backend.connection_mode),
        (None, ConnectionMode::KeepAlive)
    );
    let servers =
        backend.servers.iter().map(|s| (&*s.name, s.weight, s.check.rise, s.check.enabled));
    assert_eq!(servers.collect::<Vec<_>>(), [("z", 9, 7, false), ("a", 9, 7, true)]);
}

#[test]
fn proxies_keep_file_order_and_may_share_a_name_across_sides() {
    let config = load(
        "[backend.web]\nmode = 'http'\n[listen.both]\nbind = ':1'\n\
         [frontend.web]\nbind = ':2'\ndefault-backend = 'web'\n[backend.last]",
    );
    let backends: Vec<_> = config.backends.iter().map(|backend| &*backend.name).collect();
    assert_eq!(backends, ["web", "both", "last"]);
    let frontends = config.frontends.iter().map(|f| (f.location.to_string(), f.default_backend));
    let expected = [("test.toml:3".into(), Some(1)), ("test.toml:5".into(), Some(0))];
    assert_eq!(frontends.collect::<Vec<_>>(), expected);
}

#[test]
fn some_options_default_by_mode() {
    assert!(backend("mode = 'http'", "").aborts_on_close());
    assert!(!backend("option.abortonclose = false", "mode = 'http'").aborts_on_close());
    assert!(!backend("", "").aborts_on_close());
}

#[test]
fn bind_addresses_take_every_form() {
    for (text, expected) in [
        (":80,*:0", "0.0.0.0:80 0.0.0.0:0"),
        (":::80, ipv6@:81, [::1]:82-83", "[::]:80 [::]:81 [::1]:82 [::1]:83"),
        ("origin.test:80,ipv6@origin.test:80", "192.0.2.7:80 [2001:db8::7]:80"),
        ("/run/a@b,unix@c,abns@d,abnsz@e,fd@3", "/run/a@b unix@c abns@d abnsz@e fd@3"),
    ] {
        let found: Vec<_> =
            bind(&format!("'{text}'")).addresses.iter().map(|a| a.to_string()).collect();
        assert_eq!(found.join(" "), expected);
    }
}

#[test]
fn unix_owners_become_numbers_and_modes_are_octal() {
    for mode in ["660", "'0660'", "0o660"] {
        let bind =
            bind(&format!("{{ address = '/s', mode = {mode}, user = 'www', group = 'web' }}"));
        assert_eq!(bind.unix, UnixPermissions { mode: Some(0o660), uid: Some(33), gid: Some(44) });
    }
}

#[test]
fn a_server_may_follow_the_client_s_destination() {
    let destination = "198.51.100.1:443".parse().unwrap();
    for (text, expected) in [
        ("origin.test:80", Some("192.0.2.7:80")),
        ("192.0.2.1", Some("192.0.2.1:443")),
        ("[::1]:+8000", Some("[::1]:8443")),
        ("192.0.2.1:-443", None),
        ("*:81", Some("198.51.100.1:81")),
        ("ipv4@", Some("198.51.100.1:443")),
    ] {
        let found = server(&format!("'{text}'")).address_for(destination);
        assert_eq!(found.map(|address| address.to_string()).as_deref(), expected, "{text}");
    }
    assert_eq!(server("'origin.test:80'").hostname.as_deref(), Some("origin.test"));
}

#[test]
fn checks_go_to_addr_and_port() {
    for (fields, expected) in [
        ("address = '192.0.2.1:80'", "192.0.2.1:80"),
        ("address = '192.0.2.1', port = 81", "192.0.2.1:81"),
        ("address = '192.0.2.1:80', addr = '::1'", "[::1]:80"),
        ("address = '/s'", "/s"),
        ("address = '/s', addr = 'origin.test', port = 81", "192.0.2.7:81"),
    ] {
        let server = server(&format!("{{ check = true, {fields} }}"));
        assert_eq!(server.check_address().to_string(), expected);
    }
}

#[test]
fn http_check_rules_lie_over_httpchk_and_replace_inherited_rules() {
    let option = "option.httpchk = 'GET /a HTTP/1.1 x.test'";
    let defaults = format!(
        "{option}
http-check = 'expect status 204'"
    );
    let read = |own: &str| {
        let script = backend(&defaults, own).script.unwrap();
        let actions: Vec<_> = script.steps.iter().map(|step| step.action.clone()).collect();
        let [Action::Connect(_), Action::Request(request), Action::Expect(expect)] = &actions[..]
        else {
            panic!("{actions:?}")
        };
        (request.clone(), (expect.negated, expect.matches.clone()))
    };
    let text = |text: &str| Text::Fixed(text.into());
    let own = r#"http-check = ["send uri /b hdr X-Load '5 used'", 'expect ! string SQL\ Error']"#;
    let (request, rule) = read(&format!(
        "{own}
{option}"
    ));
    assert_eq!((&*request.method, request.uri, &*request.version), ("GET", text("/b"), "HTTP/1.1"));
    assert_eq!(
        request.fields,
        [("host".into(), text("x.test")), ("X-Load".into(), text("5 used"))]
    );
    assert_eq!(rule, (true, Match::Contains(text("SQL Error"))));
    // As in HAProxy, a section's own `send` owes nothing to an inherited option.
    assert_eq!(read(own).0.method, "OPTIONS");
    assert_eq!(read("http-check = 'expect status 200'").0.uri, text("/a"));
    assert_eq!(read("").1, (false, Match::Status(vec![204..=204])));
    assert_eq!(read("option.httpchk = true").1, (false, Match::Status(vec![200..=399])));
    assert_eq!(backend(&defaults, "option.httpchk = false").script, None);
}

#[test]
fn the_shorthand_points_at_a_bad_address() {
    let shorthand = |to: &str| Shorthand {
        listen: vec![":8080".into()],
        to: vec!["127.0.0.1:3000".into(), to.into()],
        mode: Mode::Http,
    };
    let loaded = load_shorthand(&shorthand("127.0.0.1:3001"), &TestHost).unwrap();
    assert!(loaded.warnings.diagnostics.is_empty());
    let report = load_shorthand(&shorthand("3001"), &TestHost).unwrap_err();
    assert_eq!(report.diagnostics[0].marked(), "3001");
}
