//! Text for a terminal.

use std::fmt::Display;
use std::io::{self, Write};

/// Prints a line. Where `println!` would panic, as when `head` has read enough, this ends the program.
pub fn say(line: impl Display) {
    if let Err(cause) = writeln!(io::stdout(), "{line}") {
        std::process::exit(i32::from(cause.kind() != io::ErrorKind::BrokenPipe));
    }
}

/// Prints rows in aligned columns. Control characters are escaped, so that text cannot drive the terminal.
pub fn print<const COLUMNS: usize>(rows: impl IntoIterator<Item = [String; COLUMNS]>) {
    let rows: Vec<_> = rows.into_iter().map(|row| row.map(|cell| printable(&cell))).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; COLUMNS] = std::array::from_fn(width);
    for row in &rows {
        let line: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        say(line.trim_end());
    }
}

pub fn printable(text: &str) -> String {
    let escape = |letter: char| {
        if letter.is_control() { letter.escape_default().to_string() } else { letter.to_string() }
    };
    text.chars().map(escape).collect()
}
