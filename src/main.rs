//! The `enflux` command.

fn main() -> std::process::ExitCode {
    enflux::main()
}
