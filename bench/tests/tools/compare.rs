use std::fs;

use serde_json::Value;

use crate::support::{COMPARE, run};

/// The table, the JSON and the chart of a comparison in which no run is void.
fn compare(flags: &str) -> (String, Value, String) {
    let folder = tempfile::tempdir().unwrap();
    let [json, svg] =
        ["json", "svg"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    let ran = run(
        COMPARE,
        flags.split(' ').chain(["--duration", "200ms", "--json", &json, "--svg", &svg]),
    );
    assert_eq!(ran.code, 0, "{}{}", ran.stdout, ran.stderr);
    let read = |path| fs::read_to_string(path).unwrap();
    (ran.stdout, serde_json::from_str(&read(json)).unwrap(), read(svg))
}

#[test]
fn results_come_as_a_table_as_json_and_as_a_chart() {
    let (table, json, svg) = compare("--proxies relay --workloads tcp,close --rounds 2");
    assert!(table.contains("CPU per request") && table.contains("1.00×"), "{table}");
    assert!(svg.starts_with("<svg") && svg.contains(">relay</text>"));
    let [workload] = &json["workloads"].as_array().unwrap()[..] else { panic!("{json}") };
    assert_eq!(workload["proxies"][0]["runs"].as_array().unwrap().len(), 2);
    assert!(workload["proxies"][0]["medians"]["cpu_per_request_us"].as_f64().unwrap() > 0.0);
}

#[test]
fn a_run_that_does_not_deliver_its_load_is_void() {
    let ran = run(COMPARE, "-p relay -w open-loop -r 1 -d 100ms --rate 1000000000".split(' '));
    assert!(
        ran.code == 1 && ran.stdout.contains("void: relay, round 1"),
        "{}{}",
        ran.stdout,
        ran.stderr
    );
}

#[test]
fn a_program_that_is_missing_or_does_not_start_is_named() {
    for (program, cause) in [
        ("new=/nonexistent/ringway", "cannot run /nonexistent/ringway"),
        ("old=false", "old did not start"),
    ] {
        let ran = run(COMPARE, ["--proxies", "ringway", "--ringway", program]);
        assert!(ran.code == 2 && ran.stderr.contains(cause), "{}", ran.stderr);
    }
}

#[test]
#[ignore = "needs haproxy, nginx with its stream module, and wrk"]
fn the_peers_serve_each_kind_of_traffic() {
    let (_, json, _) =
        compare("--proxies haproxy,nginx --workloads wrk,close,tcp,tls,h2,handshake --rounds 1");
    for workload in json["workloads"].as_array().unwrap() {
        let ratio = &workload["proxies"][0]["ratios"]["nginx"]["cpu_per_request_us"]["median"];
        // Far outside this, the process that does the work was not the one measured.
        assert!((0.05..20.0).contains(&ratio.as_f64().unwrap()), "{workload}");
    }
}
