//! Text for a terminal.

use std::fmt::Display;
use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

/// The status that a shell gives a program which SIGPIPE has ended.
const BROKEN_PIPE: i32 = 141;

/// Prints a line. Where `println!` would panic, as when `head` has read enough, this ends the program.
pub fn say(line: impl Display) {
    if let Err(cause) = writeln!(io::stdout(), "{line}") {
        if cause.kind() == io::ErrorKind::BrokenPipe {
            std::process::exit(BROKEN_PIPE);
        }
        remark(format_args!("weirgate: cannot write the output: {cause}"));
        std::process::exit(1);
    }
}

/// Prints a line on standard error, if that takes it.
pub fn remark(line: impl Display) {
    writeln!(io::stderr(), "{line}").ok();
}

/// Prints rows in aligned columns. Control characters are escaped, so that text cannot drive the terminal.
pub fn print<const COLUMNS: usize>(rows: impl IntoIterator<Item = [String; COLUMNS]>) {
    print_aligned(rows, &[false; COLUMNS]);
}

/// The same under headings. One that starts with `>` is over numbers, which align to the right.
pub fn list<const COLUMNS: usize>(
    headings: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) {
    let first = headings.map(|heading| heading.trim_start_matches('>').to_owned());
    print_aligned([first].into_iter().chain(rows), &headings.map(|heading| heading.starts_with('>')));
}

/// Prints each value beside its name.
pub fn fields<'a>(fields: impl IntoIterator<Item = (&'a str, String)>) {
    print(fields.into_iter().map(|(name, value)| [name.to_owned(), value]));
}

pub fn json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let mut text = String::new();
    for letter in serde_json::to_string_pretty(value)?.chars() {
        // JSON itself escapes only the controls below the space.
        if letter != '\n' && drives_terminal(letter) {
            text += &format!("\\u{:04x}", u32::from(letter))
        } else {
            text.push(letter)
        }
    }
    say(text);
    Ok(())
}

pub fn printable(text: &str) -> String {
    let escape = |letter: char| {
        if drives_terminal(letter) { letter.escape_default().to_string() } else { letter.to_string() }
    };
    text.chars().map(escape).collect()
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
pub fn inert(text: &str) -> String {
    let text = printable(text);
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text }
}

/// Besides the controls: what breaks a line, or reverses the text that follows.
fn drives_terminal(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `right` says for each column whether it aligns to the right.
pub fn print_aligned(rows: impl IntoIterator<Item = impl AsRef<[String]>>, right: &[bool]) {
    let rows: Vec<Vec<String>> =
        rows.into_iter().map(|row| row.as_ref().iter().map(|cell| printable(cell)).collect()).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..right.len()).map(width));
    for row in &rows {
        let padded = |(column, cell): (usize, &String)| {
            let gap = " ".repeat(widths[column] - cell.width());
            if right[column] { format!("{gap}{cell}  ") } else { format!("{cell}{gap}  ") }
        };
        say(row.iter().enumerate().map(padded).collect::<String>().trim_end());
    }
}
