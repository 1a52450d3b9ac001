//! Sound traffic stays exact while origins fail, clients give up, and the configuration changes.
//!
//! It runs for `SOAK_SECONDS`, or else for three. `make soak` gives it twenty minutes.

use std::fs;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::{BACKENDS, Client, Message, Rig, cross};
use crate::support::{eventually, own_memory_kib};

/// For the blocks in each core's rings, what is set up at its first use, the stacks, and half-used pages.
const KEPT_MIB: u64 = 10;

type Addresses = (SocketAddr, SocketAddr);

#[test]
fn faults_and_changes_cost_no_sound_request_and_leave_nothing_behind() {
    let seconds = std::env::var("SOAK_SECONDS").map_or(3, |text| text.parse().unwrap());
    let (rig, length) = (Rig::start(2), Duration::from_secs(seconds));
    let (addresses, pid) = (rig.addresses(), rig.near.worker());
    let descriptors = || fs::read_dir(format!("/proc/{pid}/fd")).unwrap().count();
    let (at_rest, start) = (descriptors(), Instant::now());
    let (first_kib, mut warm_kib) = (own_memory_kib(pid), None);
    std::thread::scope(|scope| {
        let seeds = move |first: u64| (first << 32..).take_while(move |_| start.elapsed() < length);
        for version in 1..=3 {
            scope.spawn(move || {
                seeds(version as u64).for_each(|seed| behave(version, addresses, seed))
            });
        }
        scope.spawn(move || misbehave(addresses, seeds(4)));
        for seed in seeds(5) {
            change(&rig, &mut Rng::with_seed(seed));
            // This paces the changes, and shows that each leaves a proxy that works.
            behave(1, addresses, seed);
            if start.elapsed() > length / 4 {
                warm_kib.get_or_insert_with(|| own_memory_kib(pid));
            }
        }
    });
    eventually("all is closed", || {
        // A core makes a few descriptors when it first needs them.
        rig.near.ask("show quic").lines().count() <= 1 && descriptors() <= at_rest + 8
    });
    let (warm_kib, last_kib) = (warm_kib.unwrap_or(u64::MAX / 2), own_memory_kib(pid));
    println!(
        "{} requests; {at_rest} descriptors, then {}; {first_kib} KiB, {warm_kib} after a quarter, then {last_kib}",
        rig.near.counter("frontend web", "requests"),
        descriptors()
    );
    assert!(last_kib < warm_kib + warm_kib / 5 + (16 << 10));
    eventually("the memory is back", || own_memory_kib(pid) < first_kib + (KEPT_MIB << 10));
    println!("{} KiB after a trim", own_memory_kib(pid));
}

fn behave(version: usize, addresses: Addresses, seed: u64) {
    let mut client = Client::connect(version, addresses);
    (0..5).for_each(|round| cross(&mut client, &BACKENDS, seed * 5 + round));
    hang_up(client);
}

/// Asks for faults, stops in mid-message, reads nothing, and leaves some time later.
fn misbehave(addresses: Addresses, seeds: impl Iterator<Item = u64>) {
    let mut dawdlers = Vec::new();
    for seed in seeds {
        let random = &mut Rng::with_seed(seed);
        let mut client = Client::connect(random.usize(1..=3), addresses);
        let one = |_| {
            let via = BACKENDS[random.usize(..BACKENDS.len())];
            let mut message = Message::random(random, via);
            let fault = random.choice([None, Some("hang"), Some("die"), Some("cut")]).flatten();
            message.fields.extend(fault.map(|fault| ("x-fault".into(), fault.into())));
            message
        };
        let messages: Vec<_> = (0..Client::AT_ONCE).map(one).collect();
        client.send(&messages, random.bool(), random);
        dawdlers.push(client);
        if dawdlers.len() > 30 || random.bool() {
            hang_up(dawdlers.swap_remove(random.usize(..dawdlers.len())));
        }
    }
    dawdlers.into_iter().for_each(hang_up);
}

fn hang_up(client: Client) {
    if let Client::Http3(mut own, _) = client {
        let _ = own.quic.close(true, 0x100, b"");
        own.flush();
    }
}

fn change(rig: &Rig, random: &mut Rng) {
    let (backend, number) = (BACKENDS[random.usize(..BACKENDS.len())], random.u8(1..));
    let silent = |line: String| assert_eq!(rig.near.ask(&line), "", "{line}");
    match random.u8(..5) {
        0 => _ = rig.near.reload(&format!("{}\n timeout queue {number}s\n", rig.config)),
        1 => silent(format!("set weight {backend}/a {number}")),
        2 => silent(format!("disable server {backend}/b")),
        3 => silent(format!("enable server {backend}/b")),
        _ => assert!(rig.near.ask("show sess; show quic full; show stat").contains("# pxname")),
    }
}
