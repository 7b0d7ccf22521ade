//! The `weirgate` binary: the gateway, and the commands that talk to a running one.

mod config;
mod serve;

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::error::ErrorKind;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use weirgate_cli as cli;
use weirgate_cli::declared::{self, Catalog, Lookup};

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
    Completions {
        shell: clap_complete::Shell,
        /// Leave out the plugins' commands, and ask no gateway for them
        #[arg(long)]
        built_in: bool,
    },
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
    let words = Vec::from_iter(std::env::args_os());
    let (catalog, remark) = match find_plugin_commands(&words).await {
        Ok(catalog) => (catalog, None),
        Err(cause) => (Catalog::default(), Some(cause)),
    };
    let matches = config::parse(catalog.add_to(Arguments::command()), &words).map_err(|error| {
        let Some(refusal) = error.downcast_ref::<clap::Error>() else { return error };
        refusal.print().ok();
        if let Some(cause) = remark.filter(|_| refusal.kind() == ErrorKind::InvalidSubcommand) {
            cli::table::remark(format_args!("\nThe plugins' commands could not be listed: {cause:#}"));
        }
        std::process::exit(refusal.exit_code())
    })?;
    if matches.subcommand_name().is_some_and(|word| catalog.has(word)) {
        return catalog.run(&matches).await;
    }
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
        Command::Completions { shell, .. } => {
            let mut program = catalog.add_for_completions(Arguments::command());
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut program, "weirgate", &mut script);
            std::io::stdout().write_all(&script)?;
            std::io::stdout().flush()?;
            // Returning would wait for a lookup of the gateway's name that has been given up.
            std::process::exit(0)
        }
        Command::Compile { output } => weirgate_runtime::compile_standard_input(&output).map_err(Into::into),
    }
}

/// There are none for a command line that does not need them.
async fn find_plugin_commands(words: &[OsString]) -> anyhow::Result<Catalog> {
    let Some(lookup) = Lookup::of(words) else { return Ok(Catalog::default()) };
    let program = declared::connection_program(Arguments::command());
    lookup.fetch(&config::parse(program, &declared::connection_words(words))?).await
}

fn serve_values(matches: &ArgMatches) -> anyhow::Result<config::Values> {
    let mut program = Arguments::command();
    program.build();
    let serve = program.find_subcommand("serve").zip(matches.subcommand_matches("serve"));
    serve.map(|(flags, matches)| config::Values::of(flags, matches)).context("the command is not serve")
}

/// What `weirgate serve` would be given if it were started again now.
fn read_serve_options() -> anyhow::Result<(serve::Options, config::Values)> {
    let words = Vec::from_iter(std::env::args_os());
    let matches = config::parse(Arguments::command(), &words).map_err(|error| {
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
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn no_two_flags_of_a_command_collide() {
        Arguments::command().debug_assert();
        cli::hyphens::allow(Arguments::command()).debug_assert();
    }

    #[test]
    fn the_gateway_knows_every_word_that_hides_a_plugins_command() {
        let program = Arguments::command();
        let names = program
            .get_subcommands()
            .flat_map(|command| command.get_all_aliases().chain([command.get_name()]));
        let known = weirgate_runtime::views::BUILT_IN_WORDS.iter().copied();
        assert_eq!(BTreeSet::from_iter(names), BTreeSet::from_iter(known));
    }
}
