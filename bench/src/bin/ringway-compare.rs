//! The `ringway-compare` command.

fn main() -> std::process::ExitCode {
    ringway_bench::program::run(ringway_bench::compare::main)
}
