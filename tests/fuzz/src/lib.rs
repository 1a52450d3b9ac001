//! Fuzz targets. Each takes any bytes, and panics if a parser breaks a promise.
//!
//! `tools/fuzz` runs them under libFuzzer. `cargo test` runs their seeds, and damaged copies.

mod commands;
mod configs;
mod http;
mod others;
mod stored;

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    /// Inputs that get far, and those that once failed.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: &[Target] = &[
    http::HTTP1,
    http::CLIENT,
    http::HTTP2,
    http::HPACK,
    http::HTTP3,
    others::HELLOS,
    others::PROXY,
    others::FASTCGI,
    others::SPOP,
    others::PEERS,
    others::SYSLOG,
    configs::TOML,
    configs::CFG,
    configs::RULES,
    commands::CLI,
    stored::STORED,
];

/// Many targets take their first byte as the size of the pieces in which the rest arrives.
fn pieces(input: &[u8]) -> (usize, &[u8]) {
    input.split_first().map_or((1, input), |(&size, rest)| (usize::from(size) + 1, rest))
}

fn owned(seeds: &[&[u8]]) -> Vec<Vec<u8>> {
    seeds.iter().map(|seed| seed.to_vec()).collect()
}

#[test]
fn seeds_and_damaged_seeds_break_no_promise() {
    let mut random = fastrand::Rng::with_seed(13);
    for target in TARGETS {
        for seed in (target.seeds)() {
            for damage in [0].into_iter().chain((1..4).cycle().take(20)) {
                let mut input = seed.clone();
                (0..damage).for_each(|_| input[random.usize(..seed.len())] = random.u8(..));
                let is_sound = std::panic::catch_unwind(|| (target.run)(&input)).is_ok();
                assert!(is_sound, "{}: {}", target.name, input.escape_ascii());
            }
        }
    }
}
