//! `filter` and `filter-sequence`.

use std::time::{Duration, Instant};

use super::{CACHING, FRESH, Rig, get, ok, prose};

const GZIP: &str = "accept-encoding: gzip\r\n";

#[test]
fn a_cache_stores_the_body_as_it_is_at_its_place_in_the_order() {
    let body = prose(5000);
    for (order, compressions) in [
        ("", 2),
        ("filter cache c\n filter comp-res", 2),
        ("filter comp-res\n filter cache c", 1),
        ("filter cache c\n filter comp-res\n filter-sequence response comp-res,cache", 1),
    ] {
        let mut rig =
            Rig::new(&format!("{CACHING}\n compression algo gzip\n {order}"), "process-vary any");
        rig.miss(&get("/", GZIP), &ok(FRESH, &body));
        assert_eq!(rig.hit(&get("/", GZIP)).gunzip(), body);
        assert_eq!(rig.ringway.counter("frontend web", "compressed"), compressions, "{order}");
        let plain = match compressions {
            2 => rig.hit(&get("/", "")),
            _ => rig.miss(&get("/", ""), &ok(FRESH, &body)),
        };
        assert_eq!(plain.text(), body);
    }
}

#[test]
fn a_limit_counts_the_bytes_at_its_place_in_the_order() {
    let body = "x".repeat(60_000);
    let time = |limit: &str, sequence: &str| {
        let lines = format!(
            "compression algo gzip\n filter bwlim-out slow default-limit {limit}\n filter comp-res\n \
             http-response set-bandwidth-limit slow\n filter-sequence response {sequence}"
        );
        let (mut rig, start) = (Rig::new(&lines, ""), Instant::now());
        assert_eq!(rig.miss(&get("/", GZIP), &ok("", &body)).gunzip(), body);
        start.elapsed()
    };
    assert!(time("10k default-period 100ms", "slow,comp-res") > Duration::from_millis(400));
    // Counted before compression, these would take longer than any test may.
    time("1k default-period 1s", "comp-res,bwlim-out");
    time("1 default-period 1h", "comp-res");
}

#[test]
fn a_filter_that_the_sequence_leaves_out_does_not_run() {
    let lines = "compression algo gzip\n filter comp-res\n filter cache c\n filter comp-req\n filter-sequence response comp-req";
    let mut rig = Rig::new(&format!("{CACHING}\n {lines}"), "");
    rig.expect_unshared(&get("/", GZIP), FRESH, &get("/", GZIP));
}
