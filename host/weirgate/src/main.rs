//! The `weirgate` binary: the gateway, and the commands that talk to a running one.

mod config;
mod serve;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use weirgate_cli as cli;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(version, about)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// A TOML file whose keys are the flags of `weirgate serve`. A flag or a variable wins over it
    #[arg(long, env = "WEIRGATE_CONFIG", global = true, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway
    Serve(Box<serve::Options>),
    #[command(flatten)]
    Operate(cli::operate::Command),
    /// Write, install and manage plugins
    Plugin(cli::plugin::PluginOptions),
    /// Sign a request, send it and print the reply
    Request(cli::request::RequestOptions),
    /// Verify a running gateway's data, indexes and counters
    Check(cli::check::CheckOptions),
    /// Copy a running gateway into a folder or an S3 store
    Backup(cli::backup::BackupOptions),
    /// Make a new data directory from a backup, or give a running gateway one user or bucket back
    Restore(cli::restore::RestoreOptions),
    /// Rebuild a stopped gateway's damaged metadata from all that is readable
    Salvage(Box<cli::salvage::SalvageOptions>),
    /// Move a stopped gateway's metadata to PostgreSQL, its objects to an S3 store, or both
    Migrate(Box<cli::migrate::MigrateOptions>),
    /// Replace the key that seals all stored secrets
    #[command(subcommand)]
    MasterKey(cli::master_key::MasterKeyCommand),
    /// Print a shell's completions: source <(weirgate completions bash)
    Completions { shell: clap_complete::Shell },
    /// The gateway runs this to compile a plugin in a process of its own
    #[command(name = weirgate_runtime::COMPILE_COMMAND, hide = true)]
    Compile { output: PathBuf },
}

#[tokio::main]
async fn main() -> ExitCode {
    match run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            cli::table::remark(format_args!("weirgate: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

async fn run() -> anyhow::Result<()> {
    let matches = parse_command_line().map_err(|error| match error.downcast::<clap::Error>() {
        Ok(refusal) => refusal.exit(),
        Err(error) => error,
    })?;
    match Arguments::from_arg_matches(&matches)?.command {
        Command::Serve(options) => serve::run(*options, serve_values(&matches)?, read_serve_options).await,
        Command::Operate(command) => cli::operate::run(command).await,
        Command::Plugin(options) => cli::plugin::run(options).await,
        Command::Request(options) => cli::request::run(options).await,
        Command::Check(options) => cli::check::run(options).await,
        Command::Backup(options) => cli::backup::run(options).await,
        Command::Restore(options) => cli::restore::run(options).await,
        Command::Salvage(options) => cli::salvage::run(*options).await,
        Command::Migrate(options) => cli::migrate::run(*options).await,
        Command::MasterKey(command) => cli::master_key::run(command).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "weirgate", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
        Command::Compile { output } => weirgate_runtime::compile_standard_input(&output).map_err(Into::into),
    }
}

fn parse_command_line() -> anyhow::Result<ArgMatches> {
    config::parse(Arguments::command(), &Vec::from_iter(std::env::args_os()))
}

fn serve_values(matches: &ArgMatches) -> anyhow::Result<config::Values> {
    let mut program = Arguments::command();
    program.build();
    let serve = program.find_subcommand("serve").zip(matches.subcommand_matches("serve"));
    serve.map(|(flags, matches)| config::Values::of(flags, matches)).context("the command is not serve")
}

/// What `weirgate serve` would be given if it were started again now.
fn read_serve_options() -> anyhow::Result<(serve::Options, config::Values)> {
    let matches = parse_command_line().map_err(|error| {
        // Without clap's advice on usage, which is for a terminal.
        let text = format!("{error:#}");
        let cause = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
        anyhow::anyhow!("{}", cause.split_whitespace().collect::<Vec<_>>().join(" "))
    })?;
    match Arguments::from_arg_matches(&matches)?.command {
        Command::Serve(options) => Ok((*options, serve_values(&matches)?)),
        _ => anyhow::bail!("the command is not serve"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_flags_of_a_command_collide() {
        Arguments::command().debug_assert();
        cli::hyphens::allow(Arguments::command()).debug_assert();
    }
}
