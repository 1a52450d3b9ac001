//! No input panics, and how a file was saved does not change what it means.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use ringway_config::keyword::{self, Place};

use crate::{load, load_cfg, try_load, try_load_cfg};

const DEMO: &str = include_str!("../../../examples/demo.toml");
const CFG: &str = include_str!("../../../examples/haproxy.cfg");

/// Loads `text` in each syntax, and renders whatever there is to say about it.
fn survive(text: impl AsRef<[u8]>) {
    for result in [try_load(&text), try_load_cfg(&text)] {
        let report = result.map_or_else(|report| report, |loaded| loaded.warnings);
        assert_eq!(report.diagnostics.is_empty(), report.render(true).is_empty());
    }
}

fn value() -> impl Strategy<Value = String> {
    let word = "[-+!]?[0-9]{0,3}[skm]?|[0-9]{19,21}|auto:|all|only-cpu|send|expect|hdr|status|\
                rstring|random\\(|ipv6@|abns@|fd@|origin.test|[-:/,*@()%\\[\\]\\\\\" é]";
    let text = prop::collection::vec((word, " ?"), 0..6).prop_map(|words| {
        format!("'{}'", words.into_iter().flat_map(|(a, b)| [a, b]).collect::<String>())
    });
    let others = "true|false|-?[1-9][0-9]{0,20}|0x[0-9a-f]{1,40}|1.5|\\[\\]|\\{\\}|\\[\\[1\\]\\]";
    prop_oneof![3 => text, 1 => others]
}

#[test]
fn a_file_loads_alike_however_it_was_saved() {
    for (text, load) in [(DEMO, load as fn(Vec<u8>) -> _), (CFG, load_cfg)] {
        let windows = format!("\u{feff}{}", text.trim_end().replace('\n', "\r\n\u{a0}\u{a0}"));
        let utf_16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin_1 = [b"# caf\xe9\n", text.as_bytes()].concat();
        for bytes in [windows.into_bytes(), utf_16, latin_1] {
            assert_eq!(load(bytes), load(text.into()));
        }
    }
}

#[test]
fn port_ranges_cannot_exhaust_memory() {
    let binds = vec!["':1-65535'"; 1000].join(",");
    let report = try_load(format!("[listen.a]\nbind = [{binds}]")).unwrap_err();
    assert!(report.diagnostics[0].message.contains("more than 262144 addresses"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_bytes(bytes: Vec<u8>) {
        survive(bytes);
    }

    #[test]
    fn a_damaged_file(at in 0..DEMO.len(), cut in 0..20usize, patch in "[\\[\\]{}=.,\"'\n\ré\0 a-c]{0,3}") {
        let (before, after) = DEMO.as_bytes().split_at(at);
        survive([before, patch.as_bytes(), &after[cut.min(after.len())..]].concat());
    }

    #[test]
    fn a_damaged_cfg(at in 0..CFG.len(), cut in 0..20usize, patch in "[${}\\[*\\]\"'#\\\\\n.xé\0 -]{0,5}") {
        let (before, after) = CFG.as_bytes().split_at(at);
        survive([before, patch.as_bytes(), &after[cut.min(after.len())..]].concat());
    }

    #[test]
    fn any_condition(text in "([01!(),&| \"'\\\\é]|&&|streq|version_before\\(|[.-]|dev){0,12}") {
        survive(format!(".if {text}\n.endif"));
    }

    #[test]
    fn any_words_for_any_keyword(index in 0..keyword::all().count(), value in value(), prefix in "(no )?") {
        let keyword = keyword::all().nth(index).unwrap();
        let start = match keyword.places[0] {
            Place::Global => "global\n".into(),
            Place::Bind => "listen a\nbind :1".into(),
            Place::Server => "listen a\nserver s /s".into(),
            place => format!("{} a\n", place.name()),
        };
        survive(format!("{start} {prefix}{} {}", keyword.name, value.trim_matches('\'')));
    }

    #[test]
    fn any_value_for_any_keyword(index in select(Vec::from_iter(0..keyword::all().count())), value in value()) {
        let keyword = keyword::all().nth(index).unwrap();
        let heading = match keyword.places[0] {
            Place::Global => "[global]",
            Place::Bind => "[listen.a.bind]\naddress = ':1'",
            Place::Server => "[listen.a.server.s]\naddress = '/s'",
            _ => "[listen.a]",
        };
        survive(format!("{heading}\n{} = {value}", keyword.key()));
    }

    #[test]
    fn any_address(value in value()) {
        survive(format!("[listen.a]\nbind = {value}\nserver.s = {value}"));
    }
}
