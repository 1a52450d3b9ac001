//! Servers that follow DNS. Every name server is on loopback, and no server here may use `libc`.

mod lasting;
mod queries;
mod records;
mod rules;

use std::fmt::Display;

use crate::support::{ADMIN, Ringway, eventually};

/// `listen web` with `lines`, behind `resolvers dns` with its one name server and `settings`.
fn config(nameserver: impl Display, settings: &str, lines: &str) -> String {
    format!(
        "{ADMIN}global\n dns-accept-family ipv4\n\
         resolvers dns\n nameserver one {nameserver}\n timeout resolve 20ms\n timeout retry 250ms\n{settings}\n\
         listen web\n bind 127.0.0.1:0\n balance roundrobin\n\
         default-server resolvers dns init-addr last,none\n{lines}\n"
    )
}

/// Fields of each server's line in `show servers state`, with a colon between them.
fn fields(ringway: &Ringway, positions: &[usize]) -> Vec<String> {
    let pick = |line: &str| {
        let all: Vec<_> = line.split(' ').collect();
        positions.iter().map(|&at| all[at]).collect::<Vec<_>>().join(":")
    };
    ringway.ask("show servers state").lines().skip(2).map(pick).collect()
}

fn addresses(ringway: &Ringway) -> Vec<String> {
    fields(ringway, &[4])
}

/// Waits until the servers have these addresses, in any order. `-` is none.
#[track_caller]
fn await_addresses(ringway: &Ringway, expected: &[&str]) {
    eventually(&format!("the servers have {expected:?}"), || {
        let mut found = addresses(ringway);
        found.sort();
        found == expected
    });
}

/// A count of the first name server.
#[track_caller]
fn count(ringway: &Ringway, name: &str) -> u64 {
    let text = ringway.ask("show resolvers dns");
    let value = text.lines().find_map(|line| line.trim().strip_prefix(name)?.strip_prefix(':'));
    value.unwrap_or_else(|| panic!("{text}")).trim().parse().unwrap()
}

/// Waits until that count has grown by `more`.
#[track_caller]
fn await_more(ringway: &Ringway, name: &str, more: u64) {
    let wanted = count(ringway, name) + more;
    eventually(&format!("`{name}` reaches {wanted}"), || count(ringway, name) >= wanted);
}

fn host(name: &str, ip: &str) -> String {
    format!("host-record={name},{ip}")
}

fn service(name: &str, host: &str, port: u16, weight: u16) -> String {
    format!("srv-host={name},{host},{port},0,{weight}")
}
