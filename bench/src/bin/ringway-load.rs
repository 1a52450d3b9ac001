//! The `ringway-load` command.

fn main() -> std::process::ExitCode {
    ringway_bench::program::run(ringway_bench::load::main)
}
