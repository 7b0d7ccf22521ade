//! Turns declared commands into subcommands of `weirgate`.

use std::collections::BTreeSet;

use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, Args, ValueHint};
use weirgate_runtime::views::{Command, Input, InputType};

use super::{Catalog, Entry};
use crate::confirm::Consent;
use crate::operate::SessionOptions;
use crate::table::printable;

#[derive(Args)]
pub struct Paging {
    /// Show at most this many
    #[arg(long, default_value_t = 100, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub limit: u32,
    /// Show them all
    #[arg(long, conflicts_with = "limit")]
    pub all: bool,
    /// Go on where an earlier page ended
    #[arg(long, value_name = "PLACE")]
    pub after: Option<String>,
}

pub const CSV: &str = "csv";

/// Makes a plugin's text fit for where it goes.
type Clean = fn(&str) -> String;

impl Catalog {
    pub fn add_to(&self, program: clap::Command) -> clap::Command {
        add_level(program, &Vec::from_iter(&self.0), 0, printable)
    }

    /// A shell runs the script, so the help in it keeps no mark that could end a quotation or start a command.
    pub fn add_for_completions(&self, program: clap::Command) -> clap::Command {
        let plain: Clean = |text| {
            text.chars().filter(|letter| letter.is_alphanumeric() || " .,-_/".contains(*letter)).collect()
        };
        add_level(program, &Vec::from_iter(&self.0), 0, plain)
    }
}

/// The id of an input's value, which no flag of the program can have.
pub fn id(input: &Input) -> String {
    format!("input:{}", input.name)
}

/// `entries` agree in their first `depth` words, which lead to `parent`.
fn add_level(mut parent: clap::Command, entries: &[&Entry], depth: usize, clean: Clean) -> clap::Command {
    let mut seen = BTreeSet::new();
    for word in entries.iter().filter_map(|entry| word_at(entry, depth)).filter(|word| seen.insert(*word)) {
        let below =
            Vec::from_iter(entries.iter().copied().filter(|entry| word_at(entry, depth) == Some(word)));
        let named = clap::Command::new(word.to_owned());
        let next = Vec::from_iter(below.iter().filter_map(|entry| word_at(entry, depth + 1)));
        parent = parent.subcommand(if next.is_empty() {
            leaf(named, &below[0].command, clean)
        } else {
            let description = &below[0].description;
            let about = if depth == 0 && !description.is_empty() { description } else { &next.join(", ") };
            let group = SessionOptions::augment_args(named).about(clean(about));
            add_level(group.subcommand_required(true).arg_required_else_help(true), &below, depth + 1, clean)
        });
    }
    parent
}

fn word_at(entry: &Entry, depth: usize) -> Option<&str> {
    entry.command.words.split(' ').nth(depth)
}

fn leaf(mut named: clap::Command, command: &Command, clean: Clean) -> clap::Command {
    for input in &command.arguments {
        named = named.arg(argument(command, input, clean).value_name(input.name.to_uppercase()));
    }
    for input in &command.options {
        named = named.arg(argument(command, input, clean).long(input.name.to_string()));
    }
    if command.confirm.is_some() {
        named = Consent::augment_args(named);
    }
    if command.has_pages() {
        named = Paging::augment_args(named);
    }
    if command.table().is_some() {
        let csv = Arg::new(CSV).long(CSV).action(ArgAction::SetTrue).conflicts_with("json");
        named = named.arg(csv.help("Print the table as CSV, with exact numbers"));
    }
    SessionOptions::augment_args(named).about(clean(&command.help))
}

fn argument(command: &Command, input: &Input, clean: Clean) -> Arg {
    let help = input.help.as_deref().unwrap_or_default();
    let default = input.default.as_ref().map(|default| format!(" [default: {default}]")).unwrap_or_default();
    let arg =
        Arg::new(id(input)).required(command.requires(input)).help(clean(format!("{help}{default}").trim()));
    let parser = input.clone();
    let checked = move |text: &str| parser.parse(text).map(|_| text.to_owned());
    match input.kind {
        InputType::Boolean => arg.action(ArgAction::SetTrue),
        InputType::Text => arg.value_name(input.name.to_uppercase()).value_parser(checked),
        InputType::Integer => arg.value_name("N").value_parser(checked).allow_negative_numbers(true),
        InputType::Size => arg.value_name("SIZE").value_parser(checked),
        InputType::File => arg.value_name("FILE").value_parser(checked).value_hint(ValueHint::FilePath),
        InputType::Choice => arg
            .value_name(input.name.to_uppercase())
            .value_parser(PossibleValuesParser::new(input.choices.iter().map(ToString::to_string))),
    }
}
