//! Values that start with a hyphen, as a user's name, a bucket's prefix or a secret key may.

use std::ffi::OsString;

use clap::error::{ContextKind, ContextValue};
use clap::{Arg, ArgAction, ArgMatches, Command};

/// Reads `-acme` as a value wherever one is expected. `--acme` stays a mistyped flag, unless it follows
/// `=` or `--`.
pub fn parse(program: Command, words: &[OsString]) -> Result<ArgMatches, clap::Error> {
    let refusal = match program.clone().try_get_matches_from(words) {
        Ok(matches) => return Ok(matches),
        Err(refusal) => refusal,
    };
    let blames_a_value = matches!(
        refusal.get(ContextKind::InvalidArg),
        Some(ContextValue::String(word)) if word.starts_with('-') && !word.starts_with("--")
    );
    match allow(program).try_get_matches_from(words) {
        Ok(matches) if !has_flag_as_value(&matches) => Ok(matches),
        Err(other) if blames_a_value => Err(other),
        _ => Err(refusal),
    }
}

/// The program as [`parse`] will read `words` with it.
pub fn fitted(program: Command, words: &[OsString]) -> Command {
    if program.clone().try_get_matches_from(words).is_ok() { program } else { allow(program) }
}

/// The program with every single value open to a leading hyphen.
pub fn allow(program: Command) -> Command {
    let open = |arg: Arg| {
        let takes_one = matches!(arg.get_action(), ArgAction::Set) && arg.get_num_args().is_none();
        if takes_one { arg.allow_hyphen_values(true) } else { arg }
    };
    program.mut_args(open).mut_subcommands(allow)
}

fn has_flag_as_value(matches: &ArgMatches) -> bool {
    let mut values = matches.ids().filter_map(|id| matches.try_get_raw(id.as_str()).ok()?).flatten();
    values.any(|value| value.as_encoded_bytes().starts_with(b"--"))
        || matches.subcommand().is_some_and(|(_, inner)| has_flag_as_value(inner))
}
