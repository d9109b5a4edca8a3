//! The `lro` command, to run from a checkout without installing it.
//!
//!     cargo run --example cli -- --help

#[path = "../src/bin/lro/main.rs"]
mod command;

fn main() -> std::process::ExitCode {
    command::main()
}
