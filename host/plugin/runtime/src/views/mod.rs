//! The `commands` and `pages` of a manifest, which the command line and the console render.
//!
//! A command is one request to one of its plugin's routes, and pages are built of commands. Both are plain
//! data: nothing of a plugin runs in a browser or a shell.

mod catalog;
mod command;
mod input;
mod output;
mod page;
mod request;
mod text;

use serde::{Deserialize, Serialize};
use weirgate_model::bounds::views::{COMMANDS, PAGES};

pub use catalog::{BUILT_IN_WORDS, Views};
pub(crate) use catalog::{check_words_free, hidden_words};
pub use command::{AFTER, Command, LIMIT, PreparedRequest, RESERVED_NAMES, Values};
pub use input::{Input, InputType};
pub use output::{Column, Format, Output, Table};
pub use page::Page;
pub use text::{Field, Template, Word};

use crate::Manifest;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Audience {
    #[default]
    Operators,
    Customers,
}

/// The error names the command or the page, and what is wrong with it.
pub(crate) fn check(manifest: &Manifest) -> Result<(), String> {
    let Manifest { commands, pages, routes, .. } = manifest;
    at_most(commands, COMMANDS, "commands")?;
    at_most(pages, PAGES, "pages")?;
    for (place, command) in commands.iter().enumerate() {
        let words = &command.words;
        command.check(routes).map_err(|why| format!("in the command \"{words}\", {why}"))?;
        if let Some(other) = commands[..place].iter().find(|other| other.words.overlaps(words)) {
            return Err(format!(
                "the commands \"{}\" and \"{words}\" cannot be told apart. Give each a word of its own",
                other.words
            ));
        }
    }
    for (place, page) in pages.iter().enumerate() {
        let name = &page.name;
        page.check(commands).map_err(|why| format!("in the page \"{name}\", {why}"))?;
        if pages[..place].iter().any(|other| other.name == *name) {
            return Err(format!("two pages are called \"{name}\""));
        }
    }
    Ok(())
}

fn at_most<T>(items: &[T], most: usize, what: &str) -> Result<(), String> {
    if items.len() > most {
        return Err(format!("there are {} {what}, and {most} are allowed", items.len()));
    }
    Ok(())
}
