//! The `ringward` binary: arguments, output and wiring.

mod commands;
mod server;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Sends every request for a key to the one Kubernetes pod that owns it.
#[derive(Parser)]
#[command(name = "ringward", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Operator(commands::operator::Args),
    Router(Box<commands::router::Args>),
    Crd(commands::crd::Args),
    Inject(commands::inject::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Operator(args) => commands::operator::run(args),
        Command::Router(args) => commands::router::run(*args),
        Command::Crd(args) => commands::crd::run(args),
        Command::Inject(args) => commands::inject::run(args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
