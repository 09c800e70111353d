//! The `wetgas` command.

fn main() -> std::process::ExitCode {
    wetgas::cli::main()
}
