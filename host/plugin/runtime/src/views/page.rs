//! One entry of a manifest's `pages`. The console's JavaScript draws it.

use std::collections::BTreeMap;

use http::Method;
use serde::{Deserialize, Serialize};
use weirgate_model::bounds::views::{ACTIONS, BLOCKS, SERIES};

use super::command::Command;
use super::input::InputType;
use super::text::{Field, Line, Template, Word, Words};
use super::{Audience, at_most};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Page {
    pub name: Word,
    title: Line,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    help: Option<Line>,
    #[serde(default, rename = "for")]
    audience: Audience,
    blocks: Vec<Block>,
}

/// Values for a command's inputs. The user is asked for the others.
type Preset = BTreeMap<Word, Template>;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Block {
    title: Line,
    /// A command that runs when the page opens.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    show: Option<Words>,
    /// A command that runs when its form is sent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    form: Option<Words>,
    #[serde(default)]
    with: Preset,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    chart: Option<Chart>,
    #[serde(default)]
    actions: Vec<Action>,
    #[serde(default)]
    row_actions: Vec<Action>,
}

/// Draws columns of the command's table, which it names by their fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Chart {
    #[serde(default)]
    kind: ChartKind,
    label: Field,
    series: Vec<Field>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum ChartKind {
    #[default]
    Bars,
    Lines,
}

/// A button. Its `with` may name fields of the block's reply, or of the row.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Action {
    label: Line,
    run: Words,
    #[serde(default)]
    with: Preset,
}

impl Page {
    /// The page for a caller who has only `commands`. It loses the actions that they lack, and there is none if
    /// they lack a block.
    pub(super) fn limited_to(&self, commands: &[Command], is_operator: bool) -> Option<Self> {
        let has = |words: &Words| commands.iter().any(|command| command.words == *words);
        let has_blocks = self.blocks.iter().all(|block| block.show.iter().chain(&block.form).all(has));
        if !has_blocks || (self.audience == Audience::Operators && !is_operator) {
            return None;
        }
        let mut page = self.clone();
        for block in &mut page.blocks {
            block.actions.retain(|action| has(&action.run));
            block.row_actions.retain(|action| has(&action.run));
        }
        Some(page)
    }

    pub(super) fn check(&self, commands: &[Command]) -> Result<(), String> {
        if self.blocks.is_empty() {
            return Err("there are no blocks".into());
        }
        at_most(&self.blocks, BLOCKS, "blocks")?;
        self.blocks.iter().try_for_each(|block| {
            self.check_block(block, commands)
                .map_err(|why| format!("in the block \"{}\", {why}", block.title))
        })
    }

    fn check_block(&self, block: &Block, commands: &[Command]) -> Result<(), String> {
        let actions = Vec::from_iter(block.actions.iter().chain(&block.row_actions));
        if let Some(name) = block.with.values().flat_map(Template::names).next() {
            return Err(format!("\"with\" names {{{name}}}, which only an action's can"));
        }
        let words = match (&block.show, &block.form) {
            (Some(words), None) => words,
            (None, Some(words)) if actions.is_empty() && block.chart.is_none() => {
                return self.find(words, &block.with, commands).map(drop);
            }
            (None, Some(_)) => return Err("a form cannot have a chart or actions".into()),
            _ => return Err("give either \"show\" or \"form\"".into()),
        };
        let command = self.find(words, &block.with, commands)?;
        if command.request.method != Method::GET || command.confirm.is_some() {
            return Err(format!(
                "\"{words}\" would run whenever the page opens, so it must be a GET with no \"confirm\". Use \
                 \"form\" or an action"
            ));
        }
        if !block.row_actions.is_empty() && (command.table().is_none() || block.chart.is_some()) {
            return Err("\"row_actions\" needs a command with a table, and no chart".into());
        }
        at_most(&actions, ACTIONS, "actions")?;
        for action in actions {
            self.find(&action.run, &action.with, commands)?;
            if command.output.is_none() && action.with.values().flat_map(Template::names).next().is_some() {
                return Err(format!("\"{}\" names a field, but \"{words}\" has no \"output\"", action.label));
            }
        }
        block.chart.iter().try_for_each(|chart| chart.check(command))
    }

    /// The command, if this page may run it with those values.
    fn find<'a>(&self, words: &Words, with: &Preset, commands: &'a [Command]) -> Result<&'a Command, String> {
        let command = commands.iter().find(|command| command.words == *words);
        let command = command.ok_or_else(|| format!("\"{words}\" is not one of this plugin's commands"))?;
        if self.audience == Audience::Customers && command.audience == Audience::Operators {
            return Err(format!("the page is for customers, and \"{words}\" is for operators"));
        }
        for (name, value) in with {
            let input = command.input(name).filter(|input| input.kind != InputType::File);
            let input =
                input.ok_or_else(|| format!("{name} is a file, or no argument or option of \"{words}\""))?;
            if value.names().next().is_none() {
                input.parse(value).map_err(|why| format!("the value of {name} is wrong: {why}"))?;
            }
        }
        Ok(command)
    }
}

impl Chart {
    fn check(&self, command: &Command) -> Result<(), String> {
        let format_of = |field: &Field| {
            let column =
                command.table().and_then(|table| table.columns.iter().find(|each| each.field == *field));
            column.map(|column| column.format).ok_or_else(|| {
                format!("the chart names {field}, which is no column of \"{}\"", command.words)
            })
        };
        format_of(&self.label)?;
        at_most(&self.series, SERIES, "series")?;
        let formats = self.series.iter().map(format_of).collect::<Result<Vec<_>, _>>()?;
        match formats.first() {
            Some(first) if first.is_number() && formats.iter().all(|format| format == first) => Ok(()),
            _ => Err("a chart needs series that all have one format: count, size or cents".into()),
        }
    }
}
