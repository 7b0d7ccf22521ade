use std::io::{self, Write};

use serde::Serialize;

use crate::{Result, host};

/// How much of a body is gathered before it is handed to the gateway.
const PIECE: usize = 64 * 1024;

type Producer = Box<dyn FnOnce(&mut Body) -> Result<()>>;

/// A handler's answer. One with a status of 400 or more drops the call's writes.
///
/// ```
/// use weirgate_sdk::Reply;
///
/// #[derive(serde::Serialize)]
/// struct Plan {
///     name: &'static str,
/// }
///
/// # fn main() -> weirgate_sdk::Result<()> {
/// let created = Reply::json(&Plan { name: "gold" })?.status(201).header("location", "/?plans&name=gold");
/// let as_xml = Reply::xml("Plan", &Plan { name: "gold" })?;
/// # Ok(()) }
/// ```
#[must_use]
pub struct Reply {
    status: u16,
    headers: Vec<(String, String)>,
    body: Option<Producer>,
}

impl Reply {
    /// 200, with no body.
    pub fn ok() -> Self {
        Self { status: 200, headers: Vec::new(), body: None }
    }

    /// 204.
    pub fn no_content() -> Self {
        Self::ok().status(204)
    }

    /// 200, with these bytes.
    pub fn bytes(content_type: &str, bytes: impl Into<Vec<u8>>) -> Self {
        let bytes = bytes.into();
        Self::stream(content_type, move |body| Ok(body.write_all(&bytes)?))
    }

    /// 200, with plain text.
    pub fn text(text: impl Into<String>) -> Self {
        Self::bytes("text/plain; charset=utf-8", text.into())
    }

    /// 200, with `value` as JSON.
    pub fn json(value: &impl Serialize) -> Result<Self> {
        Ok(Self::bytes("application/json", serde_json::to_vec(value)?))
    }

    /// 200, with `value` as an XML document whose top element is `root`. Characters that XML cannot
    /// hold become U+FFFD.
    pub fn xml(root: &str, value: &impl Serialize) -> Result<Self> {
        let mut document = String::from(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
        quick_xml::se::to_writer_with_root(&mut document, root, value)?;
        Ok(Self::bytes("application/xml", fit_for_xml(&document)))
    }

    /// 200, with a body written in pieces, so that a long list never has to fit in memory.
    /// If `produce` fails, the client gets only that error.
    ///
    /// ```
    /// use weirgate_sdk::{Reply, Result, users};
    ///
    /// fn all_ids() -> Result<Reply> {
    ///     Ok(Reply::stream("application/json", |body| {
    ///         body.json_array(users::all().map(|user| Ok(user?.id)))?;
    ///         Ok(())
    ///     }))
    /// }
    /// ```
    pub fn stream(content_type: &str, produce: impl FnOnce(&mut Body) -> Result<()> + 'static) -> Self {
        Self { body: Some(Box::new(produce)), ..Self::ok() }.header("content-type", content_type)
    }

    /// Changes the status.
    pub fn status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    /// Sets a header.
    pub fn header(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.push((name.to_owned(), value.into()));
        self
    }

    pub(crate) fn send(self, target: &host::call::Reply) -> Result<()> {
        target.set_status(self.status)?;
        for (name, value) in &self.headers {
            target.set_header(name, value)?;
        }
        if let Some(produce) = self.body {
            let mut body = Body { target, pending: Vec::new() };
            produce(&mut body)?;
            body.flush()?;
        }
        Ok(())
    }
}

/// XML has no way to write these characters, not even escaped.
fn fit_for_xml(text: &str) -> String {
    let unfit = |c| matches!(c, '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}');
    text.replace(unfit, "\u{fffd}")
}

/// The body of a [`Reply::stream`].
pub struct Body<'a> {
    target: &'a host::call::Reply,
    pending: Vec<u8>,
}

impl Body<'_> {
    /// Appends text as it is.
    pub fn text(&mut self, text: &str) -> Result<()> {
        Ok(self.write_all(text.as_bytes())?)
    }

    /// Appends text for an XML element or attribute, escaped.
    pub fn xml_text(&mut self, text: &str) -> Result<()> {
        self.text(&fit_for_xml(&quick_xml::escape::escape(text)))
    }

    /// Appends `value` as JSON.
    pub fn json(&mut self, value: &impl Serialize) -> Result<()> {
        Ok(serde_json::to_writer(self, value)?)
    }

    /// Appends a JSON array, one item at a time, and returns its length.
    pub fn json_array<T: Serialize>(&mut self, items: impl IntoIterator<Item = Result<T>>) -> Result<u64> {
        let mut count = 0;
        self.text("[")?;
        for item in items {
            if count > 0 {
                self.text(",")?;
            }
            self.json(&item?)?;
            count += 1;
        }
        self.text("]")?;
        Ok(count)
    }
}

impl Write for Body<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(PIECE)];
        self.pending.extend_from_slice(piece);
        if self.pending.len() >= PIECE {
            self.flush()?;
        }
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.target.write(&self.pending);
        self.pending.clear();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::fit_for_xml;

    #[test]
    fn xml_keeps_white_space_and_loses_only_what_it_cannot_hold() {
        assert_eq!(fit_for_xml("a\t\r\né\u{7f}"), "a\t\r\né\u{7f}");
        assert_eq!(fit_for_xml("\0\u{1b}\u{fffe}\u{ffff}"), "\u{fffd}".repeat(4));
    }
}
