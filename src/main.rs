fn main() -> std::process::ExitCode {
    wetgas::cli::main()
}
