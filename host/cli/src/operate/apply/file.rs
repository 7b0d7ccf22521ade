//! From a file's bytes to its rows, whatever its encoding and format.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use weirgate_model::bounds::APPLY_FILE_BYTES;

use super::rows::{self, Row};
use super::{spreadsheet, toml_file};
use crate::table::remark;

/// How the workbooks of Excel and LibreOffice start, and those of Excel 97.
const WORKBOOKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];

/// The error has a sentence for each problem.
pub fn read(path: &Path) -> Result<Vec<Row>, Vec<String>> {
    let bytes = bytes_of(path).map_err(|cause| vec![format!("Cannot read {}: {cause}.", path.display())])?;
    let (text, is_guessed) = decode(&bytes).map_err(|problem| vec![problem])?;
    let extension = path.extension().map(|extension| extension.to_string_lossy().to_lowercase());
    let is_toml = match extension.as_deref() {
        Some("toml") => true,
        Some("csv" | "tsv") => false,
        _ => text.lines().map(str::trim).any(|line| line.starts_with('[') && line.ends_with(']')),
    };
    let rows = rows::check(if is_toml { toml_file::parse(&text) } else { spreadsheet::parse(&text) })?;
    if is_guessed {
        // A name that reads wrongly can be corrected later, and an id cannot.
        if let Some(row) = rows.iter().find(|row| !row.has_ascii_identity()) {
            return Err(vec![format!(
                "{}: an id, address or key has letters beyond ASCII, and the file does not say its encoding. \
                 Save it as CSV UTF-8.",
                row.place
            )]);
        }
        remark(
            "The file is not UTF-8, so it is read as Windows-1252. If names look wrong, save it as CSV UTF-8.",
        );
    }
    Ok(rows)
}

fn bytes_of(path: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::new();
    if source.take(APPLY_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > APPLY_FILE_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", APPLY_FILE_BYTES >> 20)));
    }
    Ok(bytes)
}

/// Also answers whether the encoding is a guess.
fn decode(bytes: &[u8]) -> Result<(String, bool), String> {
    if WORKBOOKS.iter().any(|start| bytes.starts_with(start)) {
        return Err("This is a workbook. Save its sheet as CSV, and give that file.".into());
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=u8::MAX, 0, ..] => (UTF_16LE, 0),
        [0, 1..=u8::MAX, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]) {
        Some(text) => Ok((weirgate_model::text::strip_bom(&text).into(), false)),
        None if mark == 0 && encoding == UTF_8 => {
            Ok((WINDOWS_1252.decode_without_bom_handling(bytes).0.into(), true))
        }
        None => Err(format!("The file starts as {}, and does not go on so. Save it again.", encoding.name())),
    }
}
