//! A `multipart/form-data` body: its small fields, and then its file as a stream.

use std::ops::RangeInclusive;

use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem;
use weirgate_auth::FormFields;
use weirgate_model::bounds;

use super::Payload;
use crate::{Code, Error, Result};

pub struct Form {
    /// A line end, two dashes and the boundary.
    delimiter: Vec<u8>,
    buffer: BytesMut,
    file_bytes: u64,
    sizes: RangeInclusive<u64>,
    file_ended: bool,
}

fn malformed(why: &str) -> Error {
    Code::MalformedPOSTRequest.because(format!("the body is not a well-formed multipart/form-data: {why}"))
}

impl Payload {
    /// Reads up to the file, and gives the fields and the file's name. From then on the payload is
    /// the file alone.
    pub(crate) async fn open_form(&mut self, content_type: &str) -> Result<(FormFields, String)> {
        let is_form = content_type.to_ascii_lowercase().starts_with("multipart/form-data");
        let boundary = parameter(content_type, "boundary")
            .filter(|text| is_form && (1..=bounds::FORM_BOUNDARY_BYTES).contains(&text.len()));
        let boundary =
            boundary.ok_or_else(|| malformed("Content-Type must name that type and its boundary"))?;
        let delimiter = format!("\r\n--{boundary}").into_bytes();
        let mut form = Form {
            delimiter: delimiter.clone(),
            buffer: b"\r\n"[..].into(),
            file_bytes: 0,
            sizes: 0..=u64::MAX,
            file_ended: false,
        };
        let (mut fields, mut budget) = (FormFields::new(), bounds::FORM_BYTES);
        self.read_until(&mut form, &delimiter, &mut budget).await?;
        loop {
            let head = self.read_until(&mut form, b"\r\n\r\n", &mut budget).await?;
            let disposition = head
                .lines()
                .find(|line| line.to_ascii_lowercase().starts_with("content-disposition:"))
                .unwrap_or_default();
            let name =
                parameter(disposition, "name").ok_or_else(|| malformed("a part has no name"))?.to_lowercase();
            if name == "file" {
                self.form = Some(Box::new(form));
                let path = parameter(disposition, "filename").unwrap_or_default();
                return Ok((fields, path.rsplit(['/', '\\']).next().unwrap_or_default().into()));
            }
            let value = self.read_until(&mut form, &delimiter, &mut budget).await?;
            fields.entry(name).and_modify(|earlier| *earlier = format!("{earlier},{value}")).or_insert(value);
        }
    }

    pub(crate) fn limit_file(&mut self, sizes: RangeInclusive<u64>) {
        if let Some(form) = &mut self.form {
            form.sizes = sizes;
        }
    }

    /// Takes the text before `end`, and `end` too.
    async fn read_until(&mut self, form: &mut Form, end: &[u8], budget: &mut usize) -> Result<String> {
        let mut searched = 0;
        loop {
            let found = memmem::find(&form.buffer[searched..], end).map(|at| searched + at);
            if found.unwrap_or(form.buffer.len()) + end.len() > *budget {
                let most = bounds::FORM_BYTES;
                return Err(Code::MaxPostPreDataLengthExceeded
                    .because(format!("the fields before the file may have {most} bytes")));
            }
            if let Some(length) = found {
                *budget -= length + end.len();
                let text = String::from_utf8(form.buffer.split_to(length).into());
                form.buffer.advance(end.len());
                return text.map_err(|_| malformed("a field is not UTF-8"));
            }
            searched = form.buffer.len().saturating_sub(end.len());
            let no_file = || Code::InvalidArgument.because("the form needs a field named file");
            form.buffer.extend_from_slice(&self.next_decoded().await?.ok_or_else(no_file)?);
        }
    }

    pub(super) async fn next_of_file(&mut self, form: &mut Form) -> Result<Option<Bytes>> {
        while !form.file_ended {
            let found = memmem::find(&form.buffer, &form.delimiter);
            form.file_ended = found.is_some();
            // What might be the start of the delimiter is held back.
            let piece =
                form.buffer.split_to(found.unwrap_or(form.buffer.len().saturating_sub(form.delimiter.len())));
            form.file_bytes += piece.len() as u64;
            if form.file_bytes > *form.sizes.end() {
                return Err(Code::EntityTooLarge
                    .because(format!("the form's policy allows at most {} bytes", form.sizes.end())));
            }
            if !piece.is_empty() {
                return Ok(Some(piece.freeze()));
            }
            if !form.file_ended {
                form.buffer.extend_from_slice(
                    &self.next_decoded().await?.ok_or_else(|| malformed("the file does not end"))?,
                );
            }
        }
        // Fields after the file mean nothing, but only the body's end verifies it.
        let limit = self.received + bounds::FORM_BYTES as u64;
        while self.next_decoded().await?.is_some() {
            if self.received > limit {
                return Err(malformed("too much follows the file"));
            }
        }
        if form.file_bytes < *form.sizes.start() {
            return Err(Code::EntityTooSmall
                .because(format!("the form's policy demands at least {} bytes", form.sizes.start())));
        }
        Ok(None)
    }
}

/// A parameter of a header such as `form-data; name="key"`.
fn parameter<'h>(header: &'h str, wanted: &str) -> Option<&'h str> {
    let mut rest = header.split_once(';')?.1;
    loop {
        let (name, after) = rest.split_once('=')?;
        let (value, after) = match after.trim_start().strip_prefix('"') {
            Some(quoted) => quoted.split_once('"')?,
            None => after.split_once(';').map_or((after.trim(), ""), |(value, after)| (value.trim(), after)),
        };
        if name.trim_matches([';', ' ', '\t']).eq_ignore_ascii_case(wanted) {
            return Some(value);
        }
        rest = after;
    }
}
