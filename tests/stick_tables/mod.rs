//! Stick tables, and all that shares or keeps them.

mod aggregate;
mod bandwidth;
mod commands;
mod counting;
mod keeping;
mod peers;
mod sticking;

use crate::hashing::get;
use crate::support::{ADMIN, Peer, Ringway, eventually};

/// A haproxy.cfg for so many cores that goes on from inside `listen web`.
fn config(cores: usize, lines: &str) -> String {
    let start = ADMIN.replace("nbthread 2", &format!("nbthread {cores}"));
    format!("{start}listen web\n bind 127.0.0.1:0\n {lines}\n")
}

/// A rule that answers every request with this format.
fn says(format: &str) -> String {
    format!("\n http-request return content-type text/plain lf-string '{format}'\n")
}

fn fetch(client: &mut Peer, path: &str) -> (u16, String) {
    client.send(get(path, "")).response()
}

/// The values of one entry, from `shard=0` on; empty if there is none.
fn entry(ringway: &Ringway, table: &str, key: &str) -> String {
    let answer = ringway.ask(&format!("show table {table} key {key}"));
    answer.split_once(" shard=0 ").map_or("", |(_, values)| values).into()
}

#[track_caller]
fn await_entry(ringway: &Ringway, table: &str, key: &str, values: &str) {
    eventually(&format!("{key} has {values}"), || entry(ringway, table, key) == values);
}

fn used(ringway: &Ringway, table: &str) -> usize {
    let (all, start) = (ringway.ask("show table"), format!("# table: {table},"));
    let line = all.lines().find(|line| line.starts_with(&start)).unwrap();
    line.rsplit_once("used:").unwrap().1.parse().unwrap()
}

/// Requests each of `count` paths once, many at a time.
fn visit(ringway: &Ringway, count: usize) {
    let (mut client, paths) = (ringway.connect(), (0..count).collect::<Vec<_>>());
    for batch in paths.chunks(200) {
        client.send(batch.iter().map(|path| get(&format!("/{path}"), "")).collect::<String>());
        batch.iter().for_each(|_| assert_eq!(client.response().0, 200));
    }
}

/// How many of the requests of `clients` connections at once get a 200.
fn admitted(ringway: &Ringway, clients: usize, each: usize) -> usize {
    let address = ringway.address();
    let run = move || {
        let mut client = Peer::connect(address);
        (0..each).filter(|_| fetch(&mut client, "/").0 == 200).count()
    };
    let threads: Vec<_> = (0..clients).map(|_| std::thread::spawn(run)).collect();
    threads.into_iter().map(|thread| thread.join().unwrap()).sum()
}
