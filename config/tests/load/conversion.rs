//! Either syntax can be written as the other.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use ringway_config::{Syntax, convert_bytes};

use crate::{TestHost, load, load_cfg};

fn convert(name: &str, text: &str, syntax: Syntax) -> String {
    let converted = convert_bytes(name, text.as_bytes(), syntax, &TestHost);
    converted.unwrap_or_else(|report| panic!("{text}\n{report}")).text
}

/// Takes `cfg` to TOML and back, and compares all three models.
pub fn assert_round_trip(cfg: &str) {
    let toml = convert("a.cfg", cfg, Syntax::Toml);
    let back = convert("a.toml", &toml, Syntax::Cfg);
    let model = load_cfg(cfg);
    assert!(load(&toml) == model && load_cfg(&back) == model, "{cfg}\n{toml}\n{back}");
}

#[test]
fn the_result_reads_as_a_person_would_write_it() {
    let cfg = "\
# The shop.
listen web
    bind :80
    acl api path_beg /api/
    # Both matter.
    http-request deny if !api
    http-request set-header x 'a b'
    no option redispatch
    server a.1 /a check weight 2
";
    let toml = r#"# The shop.
[listen.web]
bind = ":80"
acl.api = "path_beg /api/"
http-request = [
    # Both matter.
    "deny if !api",
    "set-header x 'a b'",
]
option.redispatch = false
server."a.1" = { address = "/a", check = true, weight = 2 }
"#;
    assert_eq!(convert("a.cfg", cfg, Syntax::Toml), toml);
    assert_eq!(convert("a.toml", toml, Syntax::Cfg), cfg);
}

#[test]
fn the_examples_convert() {
    let fleet = include_str!("../../../examples/fleet.cfg");
    assert_round_trip(&format!("global\n localpeer lb2\n{fleet}"));
    assert_round_trip(
        "global\n localpeer a\npeers p\n default-bind backlog 9\n bind :1\n server a\n server b /b\n table t type ip size 1\n",
    );
    assert_round_trip(include_str!("../../../examples/haproxy.cfg"));
    assert_round_trip(&convert("a.toml", include_str!("../../../examples/demo.toml"), Syntax::Cfg));
}

const SETTINGS: [&str; 24] = [
    "mode http",
    "mode tcp",
    "timeout tarpit 15",
    "option httpclose",
    "no option httpclose",
    "option http-server-close",
    "default option abortonclose",
    "option abortonclose",
    "option forwardfor header x",
    "log global",
    "no log",
    "log stdout local0",
    "log-tag 'a \"b\"'",
    "errorfile 503 'a b'",
    "errorfile 500 b",
    "errorfiles pages",
    "errorloc 503 /c#d",
    "http-error status 503",
    "unique-id-format %[src]\\ \\xc3\\xa9\\t",
    "disabled",
    "enabled",
    "default-server check inter 3 weight 2",
    "default-server no-check backup",
    "option httpchk GET /",
];

const RULES: [&str; 9] = [
    "acl a src",
    "acl b.c path",
    "http-request deny",
    "redirect prefix",
    "tcp-request content accept",
    "capture request header a len 1 #",
    "capture response header b len 2 #",
    "declare capture request len 3 #",
    "server s{} /s weight 5 #",
];

fn word() -> impl Strategy<Value = String> {
    let bytes = prop_oneof![any::<Vec<u8>>(), "[a '\"\\\\#$é\u{a0}]{0,4}".prop_map(Vec::from)];
    let escape = |byte: &u8| format!("\\x{byte:02x}");
    bytes.prop_map(move |bytes| {
        format!("\"{}\"", bytes.iter().take(9).map(escape).collect::<String>())
    })
}

/// Sections that are valid in any order.
fn file() -> impl Strategy<Value = String> {
    let settings = || prop::collection::vec(select(&SETTINGS[..]).prop_map(str::to_owned), 0..6);
    let rule = (select(&RULES[..]), word()).prop_map(|(rule, word)| format!("{rule} {word}"));
    let proxy = (settings(), prop::collection::vec(rule, 0..7))
        .prop_map(|(settings, rules)| [settings, rules].concat())
        .prop_shuffle();
    let section = prop_oneof![
        (
            select(&["defaults", "defaults log", "defaults x.y", "defaults from first"][..]),
            settings()
        ),
        (select(&["listen p{}", "listen p{} from first"][..]), proxy),
    ];
    prop::collection::vec(section, 1..5).prop_map(|sections| {
        let lines = sections.into_iter().flat_map(|(heading, lines)| [vec![heading.into()], lines]);
        let lines =
            lines.flatten().zip(0..).map(|(line, n)| line.replace("{}", &n.to_string()) + "\n");
        let start = "global\n log stderr user\nhttp-errors pages\nbackend early\ndefaults first\n";
        start.to_owned() + &lines.collect::<String>()
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_file_comes_back_equal(cfg in file()) {
        assert_round_trip(&cfg);
    }
}

#[test]
fn options_that_repeat_or_take_an_argument_survive() {
    assert_round_trip(
        "backend b
            default-server send-proxy-v2-ssl set-proxy-v2-tlv-fmt(0xE0) 'a %[src]'
            server a /a proxy-v2-options crc32c proxy-v2-options authority,unique-id
            server b /b set-proxy-v2-tlv-fmt(225) x set-proxy-v2-tlv-fmt(0xE0) y
            server c /c no-send-proxy-v2-ssl send-proxy",
    );
}
