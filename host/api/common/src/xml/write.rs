//! Writes XML straight into a reply's body. All text is escaped.

use std::fmt::Display;
use std::io::Write;

use http::header::CONTENT_TYPE;
use weirgate_model::{ETag, Timestamp};

use crate::Reply;
use crate::reply::ReplyExt;

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

pub struct Xml {
    bytes: Vec<u8>,
    root: &'static str,
}

impl Xml {
    pub fn new(root: &'static str) -> Self {
        Self::start(root, r#" xmlns="http://s3.amazonaws.com/doc/2006-03-01/""#)
    }

    pub fn without_namespace(root: &'static str) -> Self {
        Self::start(root, "")
    }

    /// The start of any document, for a reply that goes out before its document is known.
    pub fn declaration() -> Reply {
        let mut reply = Reply::new(DECLARATION.as_bytes().to_vec().into());
        reply.set(CONTENT_TYPE, "application/xml");
        reply
    }

    /// A document whose root has the attribute `name`.
    pub fn named(root: &'static str, name: &str) -> Self {
        Self::start(root, &name_attribute(name))
    }

    pub fn named_group(
        &mut self,
        element: &'static str,
        name: &str,
        fill: impl FnOnce(&mut Self),
    ) -> &mut Self {
        self.raw(&["<", element, &name_attribute(name), ">"]);
        fill(self);
        self.raw(&["</", element, ">"])
    }

    /// `attributes` are written as they are.
    pub fn start(root: &'static str, attributes: &str) -> Self {
        let mut xml = Self { bytes: Vec::with_capacity(1024), root };
        xml.raw(&[DECLARATION, "<", root, attributes, ">"]);
        xml
    }

    /// `name` may have fixed attributes after a space.
    pub fn group(&mut self, name: &'static str, fill: impl FnOnce(&mut Self)) -> &mut Self {
        self.raw(&["<", name, ">"]);
        fill(self);
        self.raw(&["</", name.split_once(' ').map_or(name, |(name, _)| name), ">"])
    }

    pub fn text(&mut self, name: &'static str, text: &str) -> &mut Self {
        self.raw(&["<", name, ">"]).content(text).raw(&["</", name, ">"])
    }

    pub fn value(&mut self, name: &'static str, value: impl Display) -> &mut Self {
        self.text(name, &value.to_string())
    }

    pub fn optional(&mut self, name: &'static str, value: Option<impl Display>) -> &mut Self {
        match value {
            Some(value) => self.value(name, value),
            None => self,
        }
    }

    pub fn number(&mut self, name: &'static str, number: u64) -> &mut Self {
        self.raw(&["<", name, ">", itoa::Buffer::new().format(number), "</", name, ">"])
    }

    pub fn time(&mut self, name: &'static str, time: Timestamp) -> &mut Self {
        self.raw(&["<", name, ">"]).bytes.extend_from_slice(&time.iso8601());
        self.raw(&["</", name, ">"])
    }

    pub fn etag(&mut self, etag: ETag) -> &mut Self {
        self.raw(&["<ETag>&quot;"]).bytes.extend_from_slice(&etag.md5_hex());
        if etag.parts > 0 {
            self.raw(&["-", itoa::Buffer::new().format(etag.parts)]);
        }
        self.raw(&["&quot;</ETag>"])
    }

    /// Text of the element that is open.
    pub fn content(&mut self, text: &str) -> &mut Self {
        escape_into(&mut self.bytes, text);
        self
    }

    pub fn into_reply(mut self) -> Reply {
        self.raw(&["</", self.root, ">"]);
        let mut reply = Reply::new(self.bytes.into());
        reply.set(CONTENT_TYPE, "application/xml");
        reply
    }

    #[inline]
    fn raw(&mut self, pieces: &[&str]) -> &mut Self {
        pieces.iter().for_each(|piece| self.bytes.extend_from_slice(piece.as_bytes()));
        self
    }
}

fn name_attribute(name: &str) -> String {
    let mut escaped = Vec::new();
    escape_into(&mut escaped, name);
    format!(" name=\"{}\"", String::from_utf8_lossy(&escaped))
}

/// Control characters become references, as in S3. XML 1.0 forbids most of them even so, which is
/// what `encoding-type=url` is for.
fn escape_into(out: &mut Vec<u8>, text: &str) {
    let mut rest = text.as_bytes();
    while let Some(at) =
        rest.iter().position(|byte| matches!(byte, b'&' | b'<' | b'>' | b'"' | b'\'' | 0..0x20))
    {
        out.extend_from_slice(&rest[..at]);
        match rest[at] {
            b'&' => out.extend_from_slice(b"&amp;"),
            b'<' => out.extend_from_slice(b"&lt;"),
            b'>' => out.extend_from_slice(b"&gt;"),
            b'"' => out.extend_from_slice(b"&quot;"),
            other => drop(write!(out, "&#x{other:X};")),
        }
        rest = &rest[at + 1..];
    }
    out.extend_from_slice(rest);
}
