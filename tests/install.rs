//! What a new user starts from: the examples and the package.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::{OK, Origin, Pki, Ringway};

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

#[track_caller]
fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn every_example_passes_the_check_without_a_warning() {
    let (pki, mut count) = (Pki::new(), 0);
    fs::create_dir(pki.path().join("certs")).unwrap();
    fs::copy(pki.path().join("a.pem"), pki.path().join("certs/a.pem")).unwrap();
    for entry in fs::read_dir(in_project("examples")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "toml" || extension == "cfg") {
            let mut command = Command::new(Ringway::BINARY);
            command.current_dir(pki.path()).args(["-c", "-dW", "-L", "lb1", "-f"]).arg(path);
            succeed(&mut command);
            count += 1;
        }
    }
    assert!(count >= 13);
}

#[test]
#[ignore = "needs dpkg-dev and help2man, and the load tools beside Ringway"]
fn the_package_has_a_program_that_serves_its_configuration() {
    let (folder, origin) = (TempDir::new().unwrap(), Origin::new());
    let (root, programs) = (folder.path(), Path::new(Ringway::BINARY).parent().unwrap());
    let mut build = Command::new(in_project("tools/build-deb"));
    let package = succeed(build.env("DPKG_DEB_COMPRESSOR_TYPE", "none").arg(programs).arg(root));
    succeed(Command::new("dpkg-deb").args(["--extract", package.trim()]).arg(root));
    for path in [
        "lib/systemd/system/ringway.service",
        "usr/share/bash-completion/completions/ringway",
        "usr/share/doc/ringway/docs/configuration.md",
    ] {
        assert!(root.join(path).is_file(), "{path}");
    }
    let page = succeed(Command::new("zcat").arg(root.join("usr/share/man/man1/ringway-tail.1.gz")));
    assert!(page.contains(".TH RINGWAY-TAIL") && page.contains("frontend"), "{page}");

    let config = fs::read_to_string(root.join("etc/ringway/ringway.toml")).unwrap();
    let config = config
        .replace("user = \"ringway\"\ngroup = \"ringway\"\n", "")
        .replace("/run/ringway", "FOLDER")
        .replace(":8080", ":0")
        .replace("\"127.0.0.1:3000\", check = true", &format!("\"{}\"", origin.address()));
    let config = format!("[global]{}", config.split_once("[global]").unwrap().1);
    let ringway = Ringway::start_with(Command::new(root.join("usr/bin/ringway")), &config);
    let mut client = ringway.connect();
    client.send(crate::support::GET);
    let mut server = origin.accept();
    server.head();
    server.send(OK);
    client.expect(OK);
}
