//! The `weirgate` binary: the gateway, and the commands that talk to a running one.

mod admin;
mod cli;
mod gateway;
mod serve;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(version, about)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway
    Serve(Box<serve::Options>),
    /// Write, install and manage plugins
    Plugin(cli::plugin::PluginOptions),
    /// Sign a request, send it and print the reply
    Request(cli::request::RequestOptions),
    /// The gateway runs this to compile a plugin in a process of its own
    #[command(name = weirgate_runtime::COMPILE_COMMAND, hide = true)]
    Compile { output: PathBuf },
}

#[tokio::main]
async fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Serve(options) => serve::run(*options).await,
        Command::Plugin(options) => cli::plugin::run(options).await,
        Command::Request(options) => cli::request::run(options).await,
        Command::Compile { output } => weirgate_runtime::compile_standard_input(&output).map_err(Into::into),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("weirgate: {error:#}");
            ExitCode::FAILURE
        }
    }
}
