//! One tree for both formats. XML has a name for each list's items, which JSON leaves out.

use weirgate_sdk::{Body, Result};

pub enum Doc {
    Text(String),
    /// A number, `true` or `false`.
    Literal(String),
    Object(Vec<(&'static str, Doc)>),
    /// Its items are made as they are written, so a long list need not fit in memory.
    List(&'static str, Box<dyn Iterator<Item = Result<Doc>>>),
}

/// An object, from `"name": value` pairs whose values turn into a [`Doc`].
#[macro_export]
macro_rules! doc {
    ($($name:literal: $value:expr),* $(,)?) => {
        $crate::Doc::Object(vec![$(($name, $crate::Doc::from($value))),*])
    };
}

impl Doc {
    pub fn list<T: Into<Self>>(item: &'static str, items: impl IntoIterator<Item = T>) -> Self {
        let items: Vec<Self> = items.into_iter().map(Into::into).collect();
        Self::stream(item, items.into_iter().map(Ok))
    }

    pub fn empty_list() -> Self {
        Self::List("item", Box::new(std::iter::empty()))
    }

    pub fn stream(item: &'static str, items: impl Iterator<Item = Result<Self>> + 'static) -> Self {
        Self::List(item, Box::new(items))
    }

    /// An object with one more field, if there is a value for it.
    pub fn with(mut self, name: &'static str, value: Option<impl Into<Self>>) -> Self {
        if let Self::Object(fields) = &mut self {
            fields.extend(value.map(|value| (name, value.into())));
        }
        self
    }

    /// An object whose list `name` has its items under another tag in XML.
    pub fn retagged(mut self, name: &str, tag: &'static str) -> Self {
        if let Self::Object(fields) = &mut self
            && let Some((_, Self::List(item, _))) = fields.iter_mut().find(|(each, _)| *each == name)
        {
            *item = tag;
        }
        self
    }

    pub fn without(mut self, names: &[&str]) -> Self {
        if let Self::Object(fields) = &mut self {
            fields.retain(|(name, _)| !names.contains(name));
        }
        self
    }

    pub(crate) fn write_json(self, out: &mut Body) -> Result<()> {
        match self {
            Self::Text(text) => out.json(&text),
            Self::Literal(text) => out.text(&text),
            Self::Object(fields) => {
                out.text("{")?;
                for (index, (name, value)) in fields.into_iter().enumerate() {
                    [if index == 0 { "\"" } else { ",\"" }, name, "\":"]
                        .iter()
                        .try_for_each(|text| out.text(text))?;
                    value.write_json(out)?;
                }
                out.text("}")
            }
            Self::List(_, items) => {
                out.text("[")?;
                for (index, item) in items.enumerate() {
                    out.text(if index == 0 { "" } else { "," })?;
                    item?.write_json(out)?;
                }
                out.text("]")
            }
        }
    }

    pub(crate) fn write_xml(self, tag: &str, out: &mut Body) -> Result<()> {
        ["<", tag, ">"].iter().try_for_each(|text| out.text(text))?;
        match self {
            Self::Text(text) | Self::Literal(text) => out.xml_text(&text)?,
            Self::Object(fields) => {
                fields.into_iter().try_for_each(|(name, value)| value.write_xml(name, out))?
            }
            Self::List(name, mut items) => items.try_for_each(|item| item?.write_xml(name, out))?,
        }
        ["</", tag, ">"].iter().try_for_each(|text| out.text(text))
    }
}

macro_rules! conversions {
    ($variant:ident: $($source:ty),+) => {$(
        impl From<$source> for Doc {
            fn from(value: $source) -> Self {
                Self::$variant(value.to_string())
            }
        }
    )+};
}

conversions!(Text: &str, &String, String);
conversions!(Literal: bool, i32, i64, u8, u64, usize);
