//! Loads configurations as a user would write them. No test looks a name up on the real host.

mod acme;
mod conversion;
mod diagnostics;
mod discovery;
mod documents;
mod files;
mod meaning;
mod robustness;
mod second_syntax;
mod telemetry;

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;

use ringway_config::{Config, Environment, Loaded, Report};

/// A host that knows the machine `origin.test`, the user `www`, the group `web` and `$HOME`.
struct TestHost;

impl Environment for TestHost {
    fn host(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        match name {
            "origin.test" => Ok(vec!["192.0.2.7".parse().unwrap(), "2001:db8::7".parse().unwrap()]),
            _ => Err(io::Error::other("no such host")),
        }
    }

    fn read(&self, path: &std::path::Path, limit: usize) -> io::Result<Vec<u8>> {
        const RESOLV_CONF: &str = "search test\nnameserver 192.0.2.53 # first\n;nameserver ::2\nnameserver\t2001:db8::53\n";
        match path.to_str() {
            Some("/etc/resolv.conf") => Ok(RESOLV_CONF.into()),
            _ => ringway_config::System.read(path, limit),
        }
    }

    fn user(&self, name: &str) -> io::Result<Option<u32>> {
        Ok((name == "www").then_some(33))
    }

    fn group(&self, name: &str) -> io::Result<Option<u32>> {
        Ok((name == "web").then_some(44))
    }

    fn variables(&self) -> HashMap<String, String> {
        [("HOME".into(), "/home".into())].into()
    }
}

fn try_load(text: impl AsRef<[u8]>) -> Result<Loaded, Report> {
    ringway_config::load_bytes("test.toml", text.as_ref(), &TestHost)
}

fn load(text: impl AsRef<[u8]>) -> Config {
    try_load(text).unwrap_or_else(|report| panic!("{report}")).config
}

fn try_load_cfg(text: impl AsRef<[u8]>) -> Result<Loaded, Report> {
    ringway_config::load_bytes("test.cfg", text.as_ref(), &TestHost)
}

fn load_cfg(text: impl AsRef<[u8]>) -> Config {
    try_load_cfg(text).unwrap_or_else(|report| panic!("{report}")).config
}
