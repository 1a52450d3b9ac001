//! A store under many threads at once.

use std::time::Duration;

use ringway_config::Cache;
use ringway_protocols::message::Head;

use super::{Description, Store, Time};

const LIMIT: usize = 256 << 10;

/// Each body is its URL, many times over.
fn work(store: &Store, seed: u64) -> usize {
    let (mut random, request, mut response) =
        (fastrand::Rng::with_seed(seed), Head::new(), Head::new());
    response.append("cache-control", "max-age=60").unwrap();
    let times = (Duration::ZERO, Time { monotonic: Duration::ZERO, unix_seconds: 0 });
    let mut hits = 0;
    for _ in 0..3000 {
        let url = format!("http://a/{:03}", random.u8(..)).into_bytes();
        let key = store.key(&url);
        match (random.u8(..), store.find(key, (&request, 0))) {
            (0, _) => _ = store.purge(&url[..11]),
            (1..10, _) => _ = store.invalidate(key),
            (_, Some(object)) => {
                assert!(object.body.chunks(url.len()).all(|part| part == url), "seed {seed}");
                object.note_use();
                hits += 1;
            }
            (pieces, None) => {
                let (epoch, mut body) = (store.epoch(key), store.new_body());
                if (0..pieces / 32).all(|_| store.extend(&mut body, &url.repeat(50), 4000)) {
                    let description =
                        Description::new((&request, 0), &response, &Cache::default(), times);
                    store.insert((key, epoch), (description.unwrap(), body.finish()), 1, |_| true);
                }
            }
        }
        assert!(store.used_bytes() <= LIMIT);
    }
    hits
}

#[test]
fn memory_stays_within_its_limit_and_all_comes_back() {
    let store = &Store::new(LIMIT, None);
    std::thread::scope(|scope| {
        for seed in 0..8 {
            scope.spawn(move || assert!(work(store, seed) > 100));
        }
    });
    let held: usize = store.objects().map(|object| object.bytes()).sum();
    assert!(held > LIMIT / 4 && held == store.used_bytes());
    store.purge(b"");
    assert_eq!(store.used_bytes(), 0);
}
