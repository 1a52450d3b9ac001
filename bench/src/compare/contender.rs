//! The proxies under comparison, and how each is started.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde::Serialize;

use super::configs::{self, Settings};
use super::workload::Rules;

/// Which proxy a program is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Ringway,
    Haproxy,
    Nginx,
    Caddy,
    Relay,
}

/// A program that takes part.
#[derive(Clone, Serialize)]
pub(super) struct Contender {
    pub name: String,
    pub kind: Kind,
    pub version: String,
    #[serde(skip)]
    program: PathBuf,
    /// How many hosts or servers it chooses among, or the percentage that it samples, where the workload
    /// is about that.
    #[serde(skip)]
    count: u32,
    /// Whether it is sent HTTP/2 in a workload of HTTP/3.
    #[serde(skip)]
    pub gets_http2: bool,
}

impl Contender {
    /// Finds the program and asks for its version.
    pub fn find(kind: Kind, name: String, program: &Path) -> Result<Self> {
        let program = locate(program);
        let flag = match kind {
            Kind::Relay => "--version",
            Kind::Caddy => "version",
            _ => "-v",
        };
        let output = Command::new(&program).arg(flag).output().with_context(|| {
            format!(
                "cannot run {} (`make bench` builds or installs it; --proxies leaves it out)",
                program.display()
            )
        })?;
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let version = text
            .split([' ', '/', '\n'])
            .find(|word| word.starts_with(|first: char| first.is_ascii_digit()));
        Ok(Self {
            name,
            kind,
            version: version.unwrap_or("unknown").into(),
            program,
            count: 0,
            gets_http2: false,
        })
    }

    pub fn with_count(&self, count: u32) -> Self {
        Self { name: format!("{}/{count}", self.name), count, ..self.clone() }
    }

    pub fn with_http2(&self) -> Self {
        Self { name: format!("{}/h2", self.name), gets_http2: true, ..self.clone() }
    }

    /// Writes the configuration into `folder`, and gives the command that runs in the foreground.
    pub fn command(&self, settings: &Settings, folder: &Path) -> Result<Command> {
        let mut command = Command::new(&self.program);
        let (file, text) = match self.kind {
            Kind::Ringway if settings.rules == Rules::None && settings.certificate.is_none() => {
                ("ringway.toml", configs::ringway(settings))
            }
            Kind::Ringway | Kind::Haproxy => {
                command.arg("-db");
                if settings.rules == Rules::Lua {
                    fs::write(folder.join(configs::SCRIPT_FILE), configs::SCRIPT)
                        .context("cannot write the script")?;
                }
                ("haproxy.cfg", configs::haproxy(settings, self.count, folder))
            }
            Kind::Nginx => {
                command.arg("-p").arg(folder);
                ("nginx.conf", configs::nginx(settings))
            }
            Kind::Caddy => {
                command
                    .args(["run", "--adapter", "caddyfile"])
                    .envs(["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, folder)));
                ("Caddyfile", configs::caddy(settings))
            }
            Kind::Relay => {
                command.args(["relay", &settings.listen.to_string(), &settings.origin.to_string()]);
                return Ok(command);
            }
        };
        let path = folder.join(file);
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        command
            .arg(match self.kind {
                Kind::Nginx => "-c",
                Kind::Caddy => "--config",
                _ => "-f",
            })
            .arg(path);
        Ok(command)
    }
}

/// Debian keeps servers in `/usr/sbin`, which is not on an ordinary user's `PATH`.
fn locate(program: &Path) -> PathBuf {
    if program.components().count() > 1 {
        return program.into();
    }
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
    folders
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
        .unwrap_or_else(|| program.into())
}
