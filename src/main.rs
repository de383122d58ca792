//! The `shrink` command.

fn main() -> std::process::ExitCode {
    shrink::cli::main()
}
