//! The `ringway` binary.

#[global_allocator]
static ALLOCATOR: ringway_runtime::CountingAllocator = ringway_runtime::CountingAllocator;

fn main() -> std::process::ExitCode {
    ringway::main()
}
