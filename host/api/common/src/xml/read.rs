//! Reads a request's XML into a small tree. Namespaces are ignored, and so is a byte-order mark.

use std::borrow::Cow;
use std::str::FromStr;

use quick_xml::Reader;
use quick_xml::events::Event;
use weirgate_model::bounds;

use crate::{Code, Error, Result};

#[derive(Debug, Default)]
pub struct Element {
    pub name: String,
    /// Exactly as it was sent, since spaces count in a key.
    text: String,
    pub children: Vec<Element>,
}

fn malformed(why: impl std::fmt::Display) -> Error {
    Code::MalformedXML.because(format!("the XML is not valid: {why}"))
}

impl Element {
    /// Reads a document whose root has one of the names `roots`.
    pub fn parse(bytes: &[u8], roots: &[&str]) -> Result<Self> {
        let text = decode_text(bytes).ok_or_else(|| malformed("it is not UTF-8"))?;
        let mut reader = Reader::from_str(text.trim_start());
        reader.config_mut().expand_empty_elements = true;
        let mut document = Self::default();
        let mut open = Vec::<Self>::new();
        let mut elements = 0;
        loop {
            let text: Cow<str> = match reader.read_event().map_err(malformed)? {
                Event::Start(tag) => {
                    elements += 1;
                    if open.len() == bounds::XML_DEPTH || elements > bounds::XML_ELEMENTS {
                        let depth = bounds::XML_DEPTH;
                        let count = bounds::XML_ELEMENTS;
                        return Err(malformed(format!(
                            "it is more than {depth} levels deep, or has over {count} elements"
                        )));
                    }
                    open.push(Self { name: tag.local_name().as_ref().into(), ..Self::default() });
                    continue;
                }
                Event::End(_) => {
                    let ended = open.pop();
                    open.last_mut().unwrap_or(&mut document).children.extend(ended);
                    continue;
                }
                Event::Text(text) => text.into_inner(),
                Event::CData(text) => text.into_inner(),
                Event::GeneralRef(name) => {
                    resolve(&name).ok_or_else(|| malformed(format!("&{}; is unknown", &*name)))?
                }
                Event::DocType(_) => return Err(malformed("a DOCTYPE is not allowed")),
                Event::Eof => break,
                Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => continue,
            };
            open.last_mut().unwrap_or(&mut document).text += &text;
        }
        if let Some(unclosed) = open.pop() {
            return Err(malformed(format!("<{}> is not closed", unclosed.name)));
        }
        let root = document.children.pop().filter(|root| roots.contains(&root.name.as_str()));
        let alone = document.children.is_empty() && document.text.trim().is_empty();
        root.filter(|_| alone)
            .ok_or_else(|| malformed(format!("the body must be one <{}> element", roots[0])))
    }

    /// Refuses text, and any child but these, so that a misplaced setting is not silently dropped.
    pub fn only(&self, names: &[&str]) -> Result<&Self> {
        if !self.word().is_empty() {
            return Err(malformed(format!(
                "<{}> holds elements, and not the text '{}'",
                self.name,
                self.word()
            )));
        }
        match self.children.iter().find(|child| !names.contains(&child.name.as_str())) {
            Some(other) => Err(malformed(format!("<{}> cannot hold <{}>", self.name, other.name))),
            None => Ok(self),
        }
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The children of a name, of which there must be from `least` to `most`.
    pub fn between<'a>(
        &'a self,
        name: &'a str,
        least: usize,
        most: usize,
    ) -> Result<impl Iterator<Item = &'a Self>> {
        if !(least..=most).contains(&self.all(name).count()) {
            return Err(malformed(format!("<{}> must hold {least} to {most} of <{name}>", self.name)));
        }
        Ok(self.all(name))
    }

    /// Whether the text is `yes`, given that otherwise it must be `no`.
    pub fn either(&self, yes: &str, no: &str) -> Result<bool> {
        if self.word() == yes || self.word() == no {
            return Ok(self.word() == yes);
        }
        Err(malformed(format!("<{}> is {yes} or {no}, not '{}'", self.name, self.word())))
    }

    /// A child that may be there once.
    pub fn child(&self, name: &str) -> Result<Option<&Self>> {
        let mut found = self.children.iter().filter(|child| child.name == name);
        match (found.next(), found.next()) {
            (_, Some(_)) => Err(malformed(format!("<{}> holds <{name}> twice", self.name))),
            (child, None) => Ok(child),
        }
    }

    pub fn required(&self, name: &str) -> Result<&Self> {
        self.child(name)?.ok_or_else(|| malformed(format!("<{}> needs <{name}>", self.name)))
    }

    /// The exact text of an element that must have no children.
    pub fn literal(&self) -> Result<&str> {
        match self.children.first() {
            Some(child) => Err(malformed(format!("<{}> holds text, and not <{}>", self.name, child.name))),
            None => Ok(&self.text),
        }
    }

    /// The text without the spaces around it.
    pub fn word(&self) -> &str {
        self.text.trim()
    }

    pub fn parsed<T: FromStr>(&self) -> Result<T> {
        self.literal()?.trim().parse().map_err(|_| self.bad_value())
    }

    /// A child's value, if it is there.
    pub fn value<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.child(name)?.map(Self::parsed).transpose()
    }

    /// A child that is `true` or `false` in any case. One that is not there is false.
    pub fn flag(&self, name: &str) -> Result<bool> {
        let Some(child) = self.child(name)? else { return Ok(false) };
        child.word().to_ascii_lowercase().parse().map_err(|_| child.bad_value())
    }

    pub fn bad_value(&self) -> Error {
        malformed(format!("<{}> cannot be '{}'", self.name, self.word()))
    }
}

/// UTF-8 with or without its mark, or UTF-16 with its mark, which is what Windows tools save.
pub fn decode_text(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    (!is_malformed).then_some(text)
}

fn resolve(name: &str) -> Option<Cow<'static, str>> {
    let Some(number) = name.strip_prefix('#') else {
        return quick_xml::escape::resolve_xml_entity(name).map(Cow::from);
    };
    let code = number.strip_prefix('x').map_or_else(|| number.parse(), |hex| u32::from_str_radix(hex, 16));
    Some(char::from_u32(code.ok()?)?.to_string().into())
}
