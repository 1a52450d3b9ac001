//! Configurations of several files.

use std::fs;
use std::path::Path;

use ringway_config::{ErrorPage, Loaded, Mode, Report, Syntax, convert, load_all};
use tempfile::TempDir;

use crate::{TestHost, load, load_cfg};

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn try_load(folder: &TempDir, names: &[&str]) -> Result<Loaded, Report> {
    load_all(&names.iter().map(|name| folder.path().join(name)).collect::<Vec<_>>(), &TestHost)
}

fn backends(loaded: &Loaded) -> Vec<(&str, Mode)> {
    loaded.config.backends.iter().map(|backend| (backend.name.as_str(), backend.mode)).collect()
}

#[test]
fn a_folder_gives_its_visible_files_in_order_and_defaults_carry_over() {
    let folder = folder(&[
        ("main.cfg", "defaults\n mode http"),
        ("d/b.cfg", "backend b"),
        ("d/a.toml", "[backend.a]"),
        ("d/.c.cfg", "nonsense"),
        ("d/c.cfg.old", "nonsense"),
        ("d/e.cfg/f.cfg", "nonsense"),
    ]);
    let loaded = try_load(&folder, &["main.cfg", "d"]).unwrap();
    assert_eq!(backends(&loaded), [("a", Mode::Http), ("b", Mode::Http)]);
}

#[test]
fn a_section_ends_with_its_file() {
    let folder = folder(&[("a.cfg", "backend a"), ("b.cfg", "server s /s")]);
    let report = try_load(&folder, &["a.cfg", "b.cfg"]).unwrap_err().to_string();
    assert!(report.contains("outside any section") && report.contains("b.cfg:1"), "{report}");
}

#[test]
fn default_path_follows_each_file() {
    let folder = folder(&[
        ("a.cfg", "global\n default-path config\ndefaults\n errorfile 503 x"),
        ("d/b.cfg", "backend b\n acl a src -f y"),
    ]);
    let backend = &try_load(&folder, &["a.cfg", "d"]).unwrap().config.backends[0];
    let ErrorPage::File(page) = &backend.http.error_pages[0] else { panic!() };
    assert_eq!(page.path, folder.path().join("x"));
    assert_eq!(backend.rules.acl[0].resolve("y"), folder.path().join("d/y"));
    assert_eq!(backend.rules.acl[0].resolve("/y"), Path::new("/y"));
    let paths = ["a.cfg", "d"].map(|name| folder.path().join(name));
    let report = convert(&paths, Syntax::Toml, &TestHost).unwrap_err();
    assert!(report.to_string().contains("these files have several"), "{report}");
}

#[test]
fn included_files_are_part_of_one_document() {
    let folder = folder(&[
        ("[main].toml", "include = ['sites/*.toml', 'none/*.toml', 'more']\n[backend.a]"),
        ("sites/c.toml", "[backend.c]\n[defaults]\nretries = 9"),
        ("sites/b.toml", "include = '../common.toml'\n[backend.b]"),
        ("more/d.toml", "[backend.d]"),
        ("common.toml", "[defaults]\nmode = 'http'"),
    ]);
    let loaded = try_load(&folder, &["[main].toml"]).unwrap();
    assert_eq!(backends(&loaded), ["a", "b", "c", "d"].map(|name| (name, Mode::Http)));
    assert_eq!(loaded.config.backends[0].retries, 9);
}

#[test]
fn a_bad_include_names_its_cause() {
    for (include, says) in [
        ("'a.toml'", "already part"),
        ("'missing.toml'", "No such file"),
        ("'b.cfg'", "not a `.toml` file"),
        ("'***'", "cannot include"),
        ("[1]", "takes a string"),
    ] {
        let folder = folder(&[("a.toml", &format!("include = {include}")), ("b.cfg", "")]);
        let report = try_load(&folder, &["a.toml"]).unwrap_err().to_string();
        assert!(report.contains(says), "{report}");
    }
}

#[test]
fn named_defaults_in_toml_govern_only_those_that_name_them() {
    let toml = "[backend.a]\n[backend.b]\nfrom = 'web'\n[defaults.web]\nhttp-request = 'deny'";
    let cfg = "backend a\ndefaults web\n http-request deny\nbackend b";
    assert_eq!(load(toml), load_cfg(cfg));
}
