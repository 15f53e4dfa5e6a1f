//! The `phasecube` command.

fn main() -> std::process::ExitCode {
    phasecube::command(std::env::args_os()).into()
}
