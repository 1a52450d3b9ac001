//! Shards in virtual time, against a plain model, and under readers on other threads.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ringway_config::{Datum, System, load_bytes};

use crate::{Change, Follower, Merge, Millis, Rate, Table};

fn table(options: &str, cores: usize) -> Table {
    let text = format!("backend t\n stick-table {options}\n");
    let loaded = load_bytes("t.cfg", text.as_bytes(), &System).unwrap_or_else(|e| panic!("{e}"));
    Table::new(&loaded.config.tables[0], cores).unwrap()
}

fn count(table: &Table, key: u32, now: Millis) -> bool {
    let bytes = key.to_be_bytes();
    let key = table.key(&bytes);
    let shard = table.shard(key.shard, now);
    shard.obtain(key).map(|slot| shard.apply(slot, &[Change::once(Datum::Gpc0)])).is_some()
}

fn counted(table: &Table, key: u32, now: Millis) -> Option<u64> {
    table.read(table.key(&key.to_be_bytes()), now, |entry| entry.get(Datum::Gpc0))?
}

#[test]
fn a_shard_expires_and_evicts_as_a_plain_list_does_while_the_clock_wraps() {
    let table = table("type integer size 50 expire 200ms store gpc0", 1);
    let (mut random, mut model) = (fastrand::Rng::with_seed(1), VecDeque::<(u32, u64, u64)>::new());
    let mut time = u64::from(u32::MAX) - 30_000;
    for _ in 0..50_000 {
        time += if random.u8(..) == 0 { 150 } else { random.u64(..3) };
        let (key, now) = (random.u32(..120), Millis(time as u32));
        model.retain(|&(.., touched)| time - touched < 200);
        let known = model.iter().position(|entry| entry.0 == key);
        assert_eq!(counted(&table, key, now), known.map(|index| model[index].1));
        if random.u8(..10) == 0 {
            table.shard(0, now).sweep(100);
            assert_eq!(table.used() as usize, model.len());
        }
        let before = known.and_then(|index| model.remove(index)).map_or(0, |entry| entry.1);
        model.drain(..model.len().saturating_sub(49));
        model.push_back((key, before + 1, time));
        assert!(count(&table, key, now));
    }
    assert!(table.evictions() > 1000);
}

#[test]
fn a_flood_of_keys_stays_within_the_size_on_any_number_of_cores() {
    for (cores, purge) in [(1, ""), (8, ""), (640, ""), (8, "nopurge")] {
        let table = table(&format!("type integer size 10000 store gpc0 {purge}"), cores);
        let taken = (0..100_000).filter(|&key| count(&table, key, Millis(0))).count();
        assert_eq!(
            (table.used(), taken),
            (10_000, if purge.is_empty() { 100_000 } else { 10_000 })
        );
        assert_eq!(table.evictions() + table.refusals(), 90_000);
    }
}

#[test]
fn an_entry_that_is_held_neither_expires_nor_makes_room() {
    let table = table("type integer size 1 expire 1s store gpc0", 1);
    let slot = table.shard(0, Millis(0)).obtain(table.key(&[0, 0, 0, 1])).unwrap();
    table.shard(0, Millis(0)).apply(slot, &[Change::Hold]);
    let later = table.shard(0, Millis(5000));
    assert!(!count(&table, 2, Millis(5000)) && !later.remove(slot) && later.sweep(9).is_none());
    later.apply(slot, &[Change::Release]);
    assert_eq!([5999, 6000].map(|now| counted(&table, 1, Millis(now))), [Some(0), None]);
}

#[test]
fn a_rate_fades_over_one_period_and_two_add_up() {
    let rate = Rate::default().plus(100, Millis(500), 1000);
    assert_eq!([500, 1499, 1750, 2500].map(|now| rate.value(Millis(now), 1000)), [100, 100, 75, 0]);
    let other = Rate::default().plus(40, Millis(1600), 1000);
    assert_eq!(rate.sum(other, Millis(1750), 1000).value(Millis(1750), 1000), 115);
}

#[test]
fn a_follower_ends_with_every_last_value_however_far_it_falls_behind() {
    let table = table("type integer size 5000 store gpc0", 2);
    let (mut random, mut seen) = (fastrand::Rng::with_seed(2), HashMap::new());
    let mut follower = Follower::of_changes(&table);
    for round in 0.. {
        let changes = if round < 60 { [3, 300, 20_000][random.usize(..3)] } else { 0 };
        (0..changes).for_each(|_| assert!(count(&table, random.u32(1..3000), Millis::read())));
        seen.extend(follower.next(&table, 500, |entry| (entry.key(), entry.get(Datum::Gpc0))));
        if round >= 60 && !follower.is_behind(&table) {
            break;
        }
    }
    assert_eq!(seen.len(), table.used() as usize);
    for (key, value) in seen {
        assert_eq!(
            table.read(table.key(&key), Millis::read(), |e| e.get(Datum::Gpc0)),
            Some(value)
        );
    }
}

#[test]
fn a_share_is_added_to_the_other_nodes_own_count_once_however_often_it_comes() {
    let options = "type integer size 9 expire 1h store gpc0,gpc0_rate(1h) aggregate redis://a";
    let ([one, other], now) = ([table(options, 1), table(options, 1)], Millis::read());
    (0..5).for_each(|_| assert!(count(&one, 1, now) && count(&other, 1, now)));
    let key = [0, 0, 0, 1];
    let share = one.read(one.key(&key), now, |entry| one.share(entry, 1000)).unwrap();
    for _ in 0..2 {
        let sum = other.sum(key.into(), [&share[..], &share[..3], b"\xff"].into_iter(), 1000);
        other.shard(0, now).learn(&sum, Merge::Others);
        let read = |entry: crate::Entry| [Datum::Gpc0, Datum::Gpc0Rate].map(|each| entry.get(each));
        assert_eq!(other.read(other.key(&key), now, read), Some([Some(10); 2]));
    }
}

#[test]
fn a_reader_on_another_thread_never_gets_the_value_of_another_key() {
    let (table, is_done) = (table("type integer size 16 store gpt0", 1), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let shard = table.shard(0, Millis(0));
            for key in (1..40u32).cycle().take(200_000) {
                let slot = shard.obtain(table.key(&key.to_be_bytes())).unwrap();
                shard.apply(slot, &[Change::Set(Datum::Gpt0.into(), key.into())]);
            }
            is_done.store(true, Relaxed);
        });
        for key in (1..40u32).cycle().take_while(|_| !is_done.load(Relaxed)) {
            let read = table.read(table.key(&key.to_be_bytes()), Millis(0), |e| e.get(Datum::Gpt0));
            assert!(read.flatten().is_none_or(|tag| tag == 0 || tag == u64::from(key)), "{read:?}");
        }
    });
}
