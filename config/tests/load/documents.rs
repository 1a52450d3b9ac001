//! The guide and the examples say what the code does.

use std::fs;
use std::path::{Path, PathBuf};

use ringway_config::{Mode, Shorthand, load_shorthand};

use crate::{TestHost, load, try_load, try_load_cfg};

const REFERENCE_STARTS: &str =
    "<!-- The rest is generated: UPDATE_DOCS=1 cargo test -p ringway-config -->\n";

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// The TOML blocks of a page in `docs/`.
fn blocks(page: &str) -> Vec<String> {
    let text = fs::read_to_string(in_project("docs").join(page)).unwrap();
    text.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap().into()).collect()
}

fn assert_current(page: &str, generated: &str) {
    let path = in_project("docs").join(page);
    let text = fs::read_to_string(&path).unwrap();
    let (guide, rest) = text.split_once(REFERENCE_STARTS).unwrap();
    if rest != generated {
        assert!(std::env::var_os("UPDATE_DOCS").is_some(), "stale; run this with UPDATE_DOCS=1");
        // Other tests are reading the page, so it is replaced in one step.
        let draft = path.with_extension("new");
        fs::write(&draft, [guide, REFERENCE_STARTS, generated].concat()).unwrap();
        fs::rename(draft, path).unwrap();
    }
}

#[test]
fn the_keyword_reference_is_current() {
    assert_current("configuration.md", &ringway_config::reference());
}

#[test]
fn the_compatibility_list_is_current() {
    assert_current("compatibility.md", &ringway_config::compatibility());
}

#[test]
fn the_schema_and_the_help_know_every_keyword() {
    let schema: serde_json::Value = serde_json::from_str(&ringway_config::schema()).unwrap();
    for keyword in ringway_config::keyword::all() {
        assert!(ringway_config::help(keyword.name).unwrap().contains(keyword.help));
        assert!(ringway_config::help(&keyword.key()).unwrap().contains(keyword.help));
        let mut node = &schema["definitions"][keyword.places[0].name()];
        node = node.pointer("/anyOf/1").unwrap_or(node);
        node = keyword.key().split('.').fold(node, |node, part| &node["properties"][part]);
        let description = node["description"].as_str().unwrap_or_default();
        assert!(description.starts_with(keyword.help), "{}", keyword.name);
    }
}

#[test]
fn every_example_loads_without_a_warning() {
    let files = fs::read_dir(in_project("examples")).unwrap().map(|entry| entry.unwrap().path());
    let files = files.filter(|path| path.extension().is_some_and(|extension| extension == "toml"));
    let texts = files.map(|path| fs::read_to_string(path).unwrap());
    for text in texts
        .chain(blocks("configuration.md"))
        .chain(blocks("cpus.md"))
        .chain(blocks("discovery.md"))
    {
        let report = try_load(&text).map_or_else(|report| report, |loaded| loaded.warnings);
        assert!(report.diagnostics.is_empty(), "{report}");
    }
    let loaded = try_load_cfg(fs::read(in_project("examples/haproxy.cfg")).unwrap()).unwrap();
    assert!(loaded.warnings.diagnostics.is_empty(), "{}", loaded.warnings);
}

#[test]
fn the_guide_spells_out_the_shorthand() {
    let to = vec!["127.0.0.1:3000".into(), "127.0.0.1:3001".into()];
    let shorthand = Shorthand { listen: vec![":8080".into()], to, mode: Mode::Http };
    let block = blocks("command-line.md").into_iter().find(|block| block.contains("[listen.main]"));
    assert_eq!(load_shorthand(&shorthand, &TestHost).unwrap().config, load(block.unwrap()));
}

#[test]
fn the_guide_shows_a_real_diagnostic() {
    let report = try_load("[backend.api]\nhttp-reuse = \"allways\"").unwrap_err().to_string();
    let guide = fs::read_to_string(in_project("docs/configuration.md")).unwrap();
    assert!(guide.contains(report.replace("test.toml", "ringway.toml").trim_end()), "{report}");
}
