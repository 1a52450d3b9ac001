//! The `ringway-origin` command.

fn main() -> std::process::ExitCode {
    ringway_bench::program::run(ringway_bench::origin::main)
}
