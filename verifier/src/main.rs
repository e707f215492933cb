//! The `iotsv` command.

fn main() -> std::process::ExitCode {
    iotsv::commands::main()
}
