//! A cache's memory, its commands, and reloads.

use super::{CACHING, FRESH, Rig, Seen, config, get, ok, prose};

fn urls(rig: &Rig) -> Vec<String> {
    let listing = rig.ringway.ask("show cache");
    let mut urls: Vec<_> =
        listing.lines().filter_map(|line| Some(line.split_once(" url:")?.1.into())).collect();
    urls.sort();
    urls
}

#[test]
fn objects_are_listed_and_purged_by_url_or_prefix() {
    let mut rig = Rig::caching("");
    for path in ["/a", "/a/1", "/a/2", "/b"] {
        rig.miss(&get(path, ""), &ok(FRESH, "body"));
    }
    assert!(rig.ringway.ask("show cache c").contains(": c (shctx:"));
    assert_eq!(rig.ringway.ask("purge cache c url http://a/a"), "Purged 1.");
    assert_eq!(urls(&rig), ["http://a/a/1", "http://a/a/2", "http://a/b"]);
    assert_eq!(rig.ringway.ask("purge cache c prefix http://a/a"), "Purged 2.");
    rig.hit(&get("/b", ""));
    assert!(rig.ringway.ask("purge cache c url /b").contains("starts with its scheme"));
    assert!(rig.ringway.ask("purge cache d all").contains("No such cache."));
    assert_eq!(rig.ringway.ask("purge cache c all"), "Purged 1.");
    assert_eq!(rig.miss(&get("/b", ""), &ok("", "new")).text(), "new");
    assert!(rig.ringway.ask("show cache").contains("available blocks:4096)"));
}

#[test]
fn a_response_that_was_asked_for_before_a_purge_is_not_stored() {
    let mut rig = Rig::caching("");
    for command in ["purge cache c url http://a/", "purge cache c all"] {
        rig.client.send(get("/", ""));
        let mut server = rig.origin.accept();
        server.head();
        rig.ringway.ask(command);
        server.send(ok(FRESH, "old"));
        assert_eq!(Seen::read(&mut rig.client).text(), "old");
        assert_eq!(urls(&rig), [""; 0]);
    }
}

#[test]
fn a_full_cache_evicts_what_is_not_used() {
    let (mut rig, answer) =
        (Rig::caching("total-max-size 1\n max-object-size 30k"), ok(FRESH, &prose(20_000)));
    for number in 0..200 {
        rig.miss(&get(&format!("/{number}"), ""), &answer);
        rig.hit(&get("/0", ""));
    }
    rig.hit(&get("/199", ""));
    assert!((45..=52).contains(&urls(&rig).len()), "{}", urls(&rig).len());
}

#[test]
fn objects_outlast_a_reload_and_a_new_size_but_not_a_lower_max_age() {
    let mut rig = Rig::caching("");
    rig.miss(&get("/", ""), &ok(FRESH, "body"));
    for settings in ["max-age 500", "total-max-size 64", "total-max-size 2"] {
        let changes = rig.ringway.reload(&config(1, &rig.origin, CACHING, settings));
        assert!(changes.contains("~ cache c"), "{changes}");
        assert_eq!(rig.hit(&get("/", "")).text(), "body");
    }
    rig.ringway.reload(&config(1, &rig.origin, CACHING, "max-age 0"));
    let mut status =
        || Seen::read(rig.client.send(get("/", "cache-control: only-if-cached\r\n"))).status();
    crate::support::eventually("the object is stale", || status() == 504);
}

#[test]
fn logs_and_the_exporter_show_hits_and_compression() {
    let lines = format!(
        "{CACHING}\n compression algo gzip\n log stderr format raw local0\n log-format '%s %[res.comp_algo] %B.'\n \
         http-request use-service prometheus-exporter if {{ path /metrics }}"
    );
    let (mut rig, request) = (Rig::new(&lines, ""), get("/", "accept-encoding: gzip\r\n"));
    rig.miss(&get("/", ""), &ok(FRESH, &prose(5000)));
    let seen = rig.hit(&request);
    rig.ringway.await_log(&format!("<CACHE> gzip {}.", seen.head.len() + seen.body.len()));
    let metrics = Seen::read(rig.client.send(get("/metrics?extra-counters", "")));
    for (name, value) in [
        ("cache_lookups", 2),
        ("cache_hits", 1),
        ("cache_stores", 1),
        ("comp_responses", 1),
        ("comp_bytes_in", 5000),
        ("comp_bytes_out", seen.body.len()),
    ] {
        let line = format!("haproxy_frontend_http_{name}_total{{proxy=\"web\"");
        let is_it = |each: &str| each.starts_with(&line) && each.ends_with(&format!(" {value}"));
        assert!(metrics.text().lines().any(is_it), "{line}");
    }
    let metrics = Seen::read(rig.client.send(get("/metrics", "accept-encoding: gzip\r\n")));
    assert!(metrics.gunzip().contains("haproxy_backend_http_cache_hits_total"));
}
