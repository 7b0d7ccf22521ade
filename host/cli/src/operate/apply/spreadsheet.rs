//! CSV as spreadsheets save it. Rows are numbered as a spreadsheet shows them, empty ones included.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::columns::{self, Column, Field};
use super::rows::{Parsed, Row};

const SEPARATORS: [u8; 3] = *b",;\t";
/// The header is looked for in this many rows, not counting empty lines.
const TITLE_ROWS: usize = 50;

/// A row's number, and its cells without the spaces around them.
type Line = (usize, Vec<String>);

pub fn parse(text: &str) -> Parsed {
    let (separators, text) = match stated_separator(text) {
        Some((separator, rest)) => (vec![separator], rest),
        None => (SEPARATORS.to_vec(), text),
    };
    let candidates = separators.into_iter().flat_map(|separator| {
        let lines = lines(text, separator, TITLE_ROWS).into_iter();
        lines.filter_map(move |line| Some((known_titles(&line.1)?, separator, line)))
    });
    let Some((_, separator, (header_row, titles))) = candidates.min_by_key(|(known, ..)| Reverse(*known))
    else {
        return Parsed::failed(format!(
            "None of the first {TITLE_ROWS} rows is a header with a column id or email."
        ));
    };
    let columns = match read_header(&titles) {
        Ok(columns) => columns,
        Err(problem) => return Parsed::failed(format!("Row {header_row}: {problem}")),
    };
    let is_header =
        |cells: &[String]| known_titles(cells) == Some(cells.iter().filter(|cell| !cell.is_empty()).count());
    let mut above =
        lines(text, separator, TITLE_ROWS).into_iter().take_while(|(number, _)| *number < header_row);
    if let Some((first, _)) = above.find(|(_, cells)| is_header(cells)) {
        return Parsed::failed(format!(
            "Rows {first} and {header_row} are both headers. A file holds one table."
        ));
    }
    let mut parsed = Parsed::default();
    for (number, cells) in
        lines(text, separator, usize::MAX).into_iter().filter(|(number, _)| *number > header_row)
    {
        let is_note =
            |index: usize| matches!(columns.get(index), Some(Some(Column { field: Field::Note, .. })));
        let filled = || cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty());
        let marked = filled().next().filter(|(_, cell)| cell.starts_with("# ") || *cell == "#");
        let is_free_text = |index: usize| {
            matches!(columns.get(index), Some(Some(Column { field: Field::Note | Field::Name, .. })))
        };
        let is_comment = marked.is_some_and(|(index, _)| !is_free_text(index) || filled().count() == 1);
        if is_comment || filled().all(|(index, _)| is_note(index)) {
            continue;
        }
        let mut row = Row::new(format!("Row {number}"));
        let problems = if cells == titles {
            vec!["it repeats the header".into()]
        } else if marked.is_some() {
            vec!["it starts with \"# \" in a column of free text, so it may be a comment or a customer; remove the row, or the #".into()]
        } else {
            read_cells(&mut row, &columns, &cells, separator)
        };
        parsed.add(row, problems);
    }
    if let Some(line) = tidy_quotes(text, separator).unclosed {
        parsed.problems.insert(0, format!("Line {line}: a quotation mark opens a cell, and none closes it."));
    }
    parsed
}

/// From Excel's first line `sep=;`, with the text that follows it. That starts with the line's end.
fn stated_separator(text: &str) -> Option<(u8, &str)> {
    let (first, rest) = text.split_at(text.find(['\r', '\n'])?);
    let first = first.trim_start_matches([' ', '"']).to_ascii_lowercase();
    Some((first.strip_prefix("sep=")?.bytes().next().filter(u8::is_ascii)?, rest))
}

struct Tidied {
    text: Vec<u8>,
    /// The line of a quotation mark that nothing closes, and that would swallow all later rows.
    unclosed: Option<usize>,
}

/// Drops the spaces before an opening quotation mark, which would otherwise count as text.
fn tidy_quotes(text: &str, separator: u8) -> Tidied {
    let mut tidy = Vec::with_capacity(text.len());
    let mut blank_since = Some(0);
    let mut opened = None;
    let mut line = 1;
    let mut bytes = text.bytes().peekable();
    while let Some(byte) = bytes.next() {
        match (opened, byte, blank_since) {
            (Some(_), b'"', _) if bytes.next_if_eq(&b'"').is_some() => tidy.push(byte),
            (Some(_), b'"', _) => opened = None,
            (Some(_), ..) => {}
            (None, ..) if [separator, b'\r', b'\n'].contains(&byte) => blank_since = Some(tidy.len() + 1),
            (None, b' ', _) => {}
            (None, b'"', Some(start)) => {
                tidy.truncate(start);
                opened = Some(line);
                blank_since = None;
            }
            (None, ..) => blank_since = None,
        }
        line += usize::from(byte == b'\n');
        tidy.push(byte);
    }
    Tidied { text: tidy, unclosed: opened }
}

fn lines(text: &str, separator: u8, most: usize) -> Vec<Line> {
    let text = tidy_quotes(text, separator).text;
    let mut reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(&*text);
    let is_break = |byte: &&u8| b"\r\n".contains(byte);
    let mut number = 1;
    let mut lines = Vec::new();
    // Reading from memory cannot fail, and the text is UTF-8.
    for record in reader.records().map_while(Result::ok).take(most) {
        // The reader skips empty lines, so the line breaks around the record's start are counted here.
        let position = record.position().map_or(0, |position| position.byte() as usize);
        let start = position - text[..position].iter().rev().take_while(is_break).count();
        let gap = &text[start..start + text[start..].iter().take_while(is_break).count()];
        number += gap.len() - gap.windows(2).filter(|pair| pair == b"\r\n").count();
        let is_blank = |letter: char| letter.is_whitespace() || matches!(letter, '\u{200b}' | '\u{feff}');
        lines.push((number, record.iter().map(|cell| cell.trim_matches(is_blank).into()).collect()));
    }
    lines
}

/// How many of the cells are titles of columns, if one of those names the customer.
fn known_titles(cells: &[String]) -> Option<usize> {
    let fields = Vec::from_iter(cells.iter().filter_map(|cell| Some(Column::titled(cell)?.field)));
    fields.iter().any(|field| matches!(field, Field::Id | Field::Email)).then_some(fields.len())
}

/// `None` for a column with no title.
fn read_header(titles: &[String]) -> Result<Vec<Option<Column>>, String> {
    let mut fields = HashSet::new();
    let mut read = |title: &String| {
        let column = Column::titled(title).ok_or_else(|| {
            format!(
                "the column {title:.64?} {} Start its title with # to ignore it.",
                columns::unknown(title)
            )
        })?;
        if column.field != Field::Note && !fields.insert(column.field) {
            return Err(format!("the column {title:?} says the same as an earlier one. Keep one of them."));
        }
        Ok(column)
    };
    titles.iter().map(|title| (!title.is_empty()).then(|| read(title)).transpose()).collect()
}

/// Gives what is wrong with them.
fn read_cells(row: &mut Row, columns: &[Option<Column>], cells: &[String], separator: u8) -> Vec<String> {
    let filled = || cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty());
    if let Some((index, _)) = filled().find(|(index, _)| !matches!(columns.get(*index), Some(Some(_)))) {
        let number = index + 1;
        let separator = char::from(separator);
        return vec![format!(
            "cell {number} is under no column. If a value has a {separator:?} in it, put it in quotes"
        )];
    }
    let filled = columns.iter().zip(cells).filter_map(|(column, cell)| Some((column.as_ref()?, cell)));
    let filled = filled.filter(|(column, cell)| column.field != Field::Note && !cell.is_empty());
    let set = |(column, cell): (&Column, &String)| {
        let outcome = as_typed(column, cell, separator).and_then(|text| row.set(column.field, &text));
        outcome.err().map(|why| format!("in the column {:?}, {why}", column.title))
    };
    filled.filter_map(set).collect()
}

/// Undoes what a spreadsheet has done to a value, or says why that cannot be done.
fn as_typed(column: &Column, cell: &str, separator: u8) -> Result<String, String> {
    if let Some(text) = cell.strip_prefix("=\"").and_then(|text| text.strip_suffix('"')) {
        return Ok(text.into());
    }
    if let Some(text) = cell.strip_prefix('\'').filter(|text| text.starts_with(['=', '+', '-', '@'])) {
        return Ok(text.into());
    }
    if is_scientific(cell) {
        return Err(
            "the spreadsheet has shortened a long number to the form 1.2E+15, which loses digits. Format \
                    the column as text, and enter the value again"
                .into(),
        );
    }
    if ["#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!", "#ERROR!"].contains(&cell)
        || cell.starts_with("###")
    {
        return Err(format!("the spreadsheet has saved the error {cell:.8} in place of a value"));
    }
    match column.field {
        Field::MaxBuckets | Field::Quota | Field::MaxObjects | Field::Operations | Field::Rate(_) => {
            with_decimal_point(cell, column.unit.as_deref(), separator)
        }
        _ => Ok(cell.into()),
    }
}

fn is_scientific(cell: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    cell.split_once("E+").or_else(|| cell.split_once("e+")).is_some_and(|(mantissa, exponent)| {
        is_digits(&mantissa.replacen(['.', ','], "", 1)) && is_digits(exponent)
    })
}

/// Rewrites an amount in the form that the commands take. What could be read in two ways is left for them to
/// refuse, or is refused here.
fn with_decimal_point(cell: &str, unit: Option<&str>, separator: u8) -> Result<String, String> {
    let is_gap = |letter: char| letter.is_whitespace() || matches!(letter, '\'' | '\u{2019}');
    let end = cell.find(|letter: char| !letter.is_ascii_digit() && !".,".contains(letter) && !is_gap(letter));
    let (number, rest) = cell.split_at(end.unwrap_or(cell.len()));
    let groups = Vec::from_iter(number.trim_end().split(is_gap));
    let is_grouped = groups[1..]
        .iter()
        .all(|group| group.split(['.', ',']).next().is_some_and(|digits| digits.len() == 3));
    if number.is_empty() || !is_grouped {
        return Ok(cell.into());
    }
    let mut number = groups.concat();
    let marks = String::from_iter(number.matches(['.', ',']));
    let (whole, last) = number.rsplit_once(['.', ',']).unwrap_or((&number, ""));
    let could_be_thousands = last.len() == 3 && whole.len() <= 3 && !whole.starts_with('0');
    let has_point_groups =
        number.split(['.', ',']).skip(1).take(marks.matches('.').count()).all(|group| group.len() == 3);
    if marks == "," && could_be_thousands && separator == b';' {
        return Err(format!(
            "the comma in {number} could mark decimals or thousands. Write it without that comma"
        ));
    } else if marks == "," && !could_be_thousands {
        number = number.replace(',', ".");
    } else if marks.len() > 1 && has_point_groups && matches!(marks.trim_start_matches('.'), "" | ",") {
        number = number.replace('.', "").replace(',', ".");
    }
    Ok(format!("{number} {}", if rest.is_empty() { unit.unwrap_or_default() } else { rest })
        .trim_end()
        .into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::amounts::{Most, size};

    #[test]
    fn rows_are_numbered_as_a_spreadsheet_shows_them() {
        for end in ["\n", "\r\n", "\r"] {
            let text = ["", "title", "", "", "a, \"b,\nc\"", ",", "d"].join(end);
            let read = lines(&text, b',', usize::MAX);
            assert_eq!(Vec::from_iter(read.iter().map(|(number, _)| *number)), [2, 5, 6, 7], "{end:?}");
            assert_eq!(read[1].1, ["a", "b,\nc"]);
        }
    }

    #[test]
    fn an_amount_is_read_only_if_it_has_one_meaning() {
        let read = |cell, separator| size(&with_decimal_point(cell, Some("kB"), separator)?);
        let cases = [
            ("1,5", 1500),
            ("1,50 MB", 1_500_000),
            ("0,125", 125),
            ("1\u{a0}500", 1_500_000),
            ("1'500", 1_500_000),
            ("1.500,5", 1_500_500),
            ("1,500.5", 1_500_500),
            ("1.500.000", 1_500_000_000),
            ("1,500,000 B", 1_500_000),
        ];
        for separator in SEPARATORS {
            for (cell, bytes) in cases {
                assert_eq!(read(cell, separator), Ok(Most(Some(bytes))), "{cell}");
            }
            for cell in ["1,500", "1.500", "1,500 GB", "1 5", "1.2.3", "1,2,3"] {
                assert!(read(cell, separator).is_err(), "{cell}");
            }
        }
    }
}
