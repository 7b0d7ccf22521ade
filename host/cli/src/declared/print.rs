//! Prints a plugin's reply, so that none of it can drive a terminal or a spreadsheet.

use anyhow::Result;
use serde_json::Value;
use weirgate_runtime::views::{Column, Output, Table};

use super::cells;
use crate::table::{self, inert, printable, say};

/// Keeps the line breaks and the tabs.
pub fn text(text: &str) {
    for line in text.lines() {
        say(Vec::from_iter(line.split('\t').map(printable)).join("\t"));
    }
}

pub fn output(output: &Output, reply: &Value) {
    table::fields(output.fields.iter().map(|column| (&*column.title, cell(column, reply))));
    let Some(table) = &output.table else { return };
    if !output.fields.is_empty() {
        say("");
    }
    let columns = &table.columns;
    match &table.empty {
        Some(empty) if rows(table, reply).is_empty() => say(empty),
        _ => {
            let headings = Vec::from_iter(columns.iter().map(|column| column.title.to_uppercase()));
            let cells = |row| Vec::from_iter(columns.iter().map(|column| cell(column, row)));
            let right = Vec::from_iter(columns.iter().map(|column| column.format.is_number()));
            table::print_aligned([headings].into_iter().chain(rows(table, reply).iter().map(cells)), &right);
        }
    }
}

pub fn csv(table: &Table, reply: &Value) -> Result<()> {
    let exact =
        |value: &Value| if value.is_number() { value.to_string() } else { inert(&cells::exact(value)) };
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(table.columns.iter().map(|column| inert(&column.field)))?;
    for row in rows(table, reply) {
        writer.write_record(table.columns.iter().map(|column| exact(column.field.of(row))))?;
    }
    say(String::from_utf8(writer.into_inner()?)?.trim_end_matches('\n'));
    Ok(())
}

fn rows<'a>(table: &Table, reply: &'a Value) -> &'a [Value] {
    table.rows.of(reply).as_array().map_or(&[], Vec::as_slice)
}

fn cell(column: &Column, within: &Value) -> String {
    cells::formatted(column.field.of(within), column.format)
}
