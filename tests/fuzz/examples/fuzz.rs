//! The target that `FUZZ_TARGET` names, on libFuzzer. `tools/fuzz` builds and runs it.
//!
//! It first writes the target's seeds into the folder `FUZZ_CORPUS`. Without a target, it lists them.

#![cfg_attr(fuzzing, no_main)]

use std::sync::LazyLock;

use ringway_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let Ok(name) = std::env::var("FUZZ_TARGET") else {
        TARGETS.iter().for_each(|target| println!("{}", target.name));
        std::process::exit(0);
    };
    let target = TARGETS.iter().find(|target| target.name == name).expect("a target of that name");
    let folder = std::env::var("FUZZ_CORPUS").expect("FUZZ_CORPUS is set");
    for (index, seed) in (target.seeds)().iter().enumerate() {
        std::fs::write(format!("{folder}/seed-{index}"), seed).expect("a folder that exists");
    }
    target
});

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(init: { LazyLock::force(&TARGET); }, |input: &[u8]| (TARGET.run)(input));

#[cfg(not(fuzzing))]
fn main() {
    LazyLock::force(&TARGET);
}
