//! A `multipart/form-data` body: its small fields, and then its file as a stream.

use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::pin::pin;

use bytes::Bytes;
use futures_channel::mpsc::{self, UnboundedSender};
use futures_util::FutureExt;
use http::header::CONTENT_DISPOSITION;
use multer::{Field, Multipart};
use weirgate_auth::FormFields;
use weirgate_model::bounds;

use super::Payload;
use crate::{Code, Error, Result};

pub struct Form {
    input: Input,
    file: Field<'static>,
    file_bytes: u64,
    sizes: RangeInclusive<u64>,
}

/// The parser buffers all that its stream offers, so it is given one piece at a time, when it asks.
struct Input {
    sender: UnboundedSender<Result<Bytes, Infallible>>,
    /// Read from the body, and not yet given to the parser.
    held: Bytes,
    /// How much more the parser may be given. `None` once the file has begun.
    budget: Option<usize>,
}

fn malformed(why: impl std::fmt::Display) -> Error {
    Code::MalformedPOSTRequest.because(format!("the body is not a well-formed multipart/form-data: {why}"))
}

fn no_file() -> Error {
    Code::InvalidArgument.because("the form needs a field named file")
}

impl Payload {
    /// Reads up to the file, and gives the fields and the file's name. From then on the payload is
    /// the file alone.
    pub async fn open_form(&mut self, content_type: &str) -> Result<(FormFields, String)> {
        let is_form = content_type.to_ascii_lowercase().starts_with("multipart/form-data");
        let boundary = parameter(content_type, "boundary")
            .filter(|text| is_form && (1..=bounds::FORM_BOUNDARY_BYTES).contains(&text.len()))
            .ok_or_else(|| malformed("Content-Type must name that type and its boundary"))?;
        let (sender, pieces) = mpsc::unbounded();
        let mut parser = Multipart::new(pieces, boundary);
        let mut input = Input { sender, held: Bytes::new(), budget: Some(bounds::FORM_BYTES) };
        let mut fields = FormFields::new();
        loop {
            let field = self.parse(&mut input, parser.next_field(), no_file).await?.ok_or_else(no_file)?;
            let disposition =
                field.headers().get(CONTENT_DISPOSITION).map_or(&[][..], |value| value.as_bytes());
            let disposition = str::from_utf8(disposition).map_err(|_| malformed("a field is not UTF-8"))?;
            let name =
                parameter(disposition, "name").ok_or_else(|| malformed("a part has no name"))?.to_lowercase();
            if name == "file" {
                let path = parameter(disposition, "filename").unwrap_or_default();
                let file_name = path.rsplit(['/', '\\']).next().unwrap_or_default().to_owned();
                let input = Input { budget: None, ..input };
                self.form = Some(Box::new(Form { input, file: field, file_bytes: 0, sizes: 0..=u64::MAX }));
                return Ok((fields, file_name));
            }
            let value = self.parse(&mut input, field.bytes(), no_file).await?;
            let value = String::from_utf8(value.into()).map_err(|_| malformed("a field is not UTF-8"))?;
            fields.entry(name).and_modify(|earlier| *earlier = format!("{earlier},{value}")).or_insert(value);
        }
    }

    pub fn limit_file(&mut self, sizes: RangeInclusive<u64>) {
        if let Some(form) = &mut self.form {
            form.sizes = sizes;
        }
    }

    /// Feeds the parser until `step` is done. `cut_short` is the error if the body ends first.
    async fn parse<T>(
        &mut self,
        input: &mut Input,
        step: impl Future<Output = multer::Result<T>>,
        cut_short: fn() -> Error,
    ) -> Result<T> {
        let mut step = pin!(step);
        loop {
            if let Some(outcome) = step.as_mut().now_or_never() {
                return outcome.map_err(malformed);
            }
            if input.budget == Some(0) {
                let most = bounds::FORM_BYTES;
                return Err(Code::MaxPostPreDataLengthExceeded
                    .because(format!("the fields before the file may have {most} bytes")));
            }
            if input.held.is_empty() {
                input.held = self.next_decoded().await?.ok_or_else(cut_short)?;
            }
            let piece = input.held.split_to(input.held.len().min(input.budget.unwrap_or(usize::MAX)));
            input.budget = input.budget.map(|budget| budget - piece.len());
            input.sender.unbounded_send(Ok(piece)).map_err(|_| cut_short())?;
        }
    }

    pub(super) async fn next_of_file(&mut self, form: &mut Form) -> Result<Option<Bytes>> {
        let cut_short = || malformed("the file does not end");
        while let Some(piece) = self.parse(&mut form.input, form.file.chunk(), cut_short).await? {
            form.file_bytes += piece.len() as u64;
            if form.file_bytes > *form.sizes.end() {
                return Err(Code::EntityTooLarge
                    .because(format!("the form's policy allows at most {} bytes", form.sizes.end())));
            }
            if !piece.is_empty() {
                return Ok(Some(piece));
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

/// A parameter of a header such as `form-data; name="key"`. multer's own reading misses names in other
/// case or order and unquoted spaces, and a file would then be stored under the wrong key.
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
