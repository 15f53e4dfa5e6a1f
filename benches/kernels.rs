//! `cargo bench`: transforms by length, convolutions and the TV step. `cargo bench -- --device gpu` takes the GPU.

fn main() -> std::process::ExitCode {
    let own = std::env::args().skip(1).filter(|argument| argument != "--bench");
    phasecube::command(["phasecube", "bench", "--kernels"].map(String::from).into_iter().chain(own)).into()
}
