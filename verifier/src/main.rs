//! The `iotsv` command.

/// The search makes many small objects, and spends a sixth of its time in the usual allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    iotsv::commands::main()
}
