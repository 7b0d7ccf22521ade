//! A request's parameters as Ceph reads them, and a reply in the format that it asks for.

use weirgate_sdk::users::{self, User};
use weirgate_sdk::{Error, FromRequest, Query, Reply, Request, Result};

use crate::Doc;

pub struct Call {
    pub request: Request,
    pub query: Query,
}

impl FromRequest for Call {
    fn from_request(request: &Request) -> Result<Self> {
        Ok(Self { query: Query::decode_form(&request.raw_query())?, request: request.clone() })
    }
}

impl Call {
    /// The first value that is not empty: a bare name may also be there to choose the operation.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.query.iter().find(|(each, value)| *each == name && !value.is_empty()).map(|(_, value)| value)
    }

    /// The values of a parameter that may be repeated, but for empty ones.
    pub fn all(&self, name: &str) -> Vec<&str> {
        self.query
            .iter()
            .filter(|(each, value)| *each == name && !value.is_empty())
            .map(|(_, value)| value)
            .collect()
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        self.text(name).ok_or_else(|| Error::invalid(format!("The parameter {name} is required.")))
    }

    pub fn flag(&self, name: &str) -> Result<Option<bool>> {
        let parse = |text: &str| match text.trim().to_ascii_lowercase().as_str() {
            "" | "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(Error::invalid(format!("The parameter {name} is true or false, not {text:?}."))),
        };
        self.query.text(name).map(parse).transpose()
    }

    pub fn is_set(&self, name: &str) -> Result<bool> {
        Ok(self.flag(name)? == Some(true))
    }

    pub fn number(&self, name: &str) -> Result<Option<i64>> {
        self.query.get(name)
    }

    /// The user that `uid` names.
    pub fn user(&self) -> Result<User> {
        users::find_by_id(self.required("uid")?)
    }

    /// The name that `bucket` gives, with its tenant: its own, or else that of `tenant`.
    pub fn bucket_name(&self) -> Result<String> {
        let name = self.required("bucket")?;
        Ok(match self.text("tenant").filter(|_| !name.contains('/')) {
            Some(tenant) => format!("{tenant}/{name}"),
            None => name.trim_start_matches('/').into(),
        })
    }

    /// `root` is the name of the XML's top element.
    pub fn reply(&self, root: &'static str, document: Doc) -> Result<Reply> {
        let accepts_xml = || self.request.header("accept").is_some_and(|types| types.contains("/xml"));
        if !self.query.text("format").map_or_else(accepts_xml, |format| format == "xml") {
            return Ok(Reply::stream("application/json", |out| document.write_json(out)));
        }
        Ok(Reply::stream("application/xml", move |out| {
            out.text(r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
            document.write_xml(root, out)
        }))
    }

    /// A list of keys: whole and bare, or with `max-entries` one page that says where it ends.
    pub fn reply_with_keys<I: Iterator<Item = Result<String>> + 'static>(
        &self,
        paged: bool,
        truncated_as: fn(bool) -> Doc,
        keys_after: impl FnOnce(Option<String>) -> I,
    ) -> Result<Reply> {
        let mut keys = keys_after(self.text("marker").map(Into::into));
        let limit = self.query.get::<usize>("max-entries")?;
        if limit.is_none() && !paged {
            return self.reply("keys", Doc::stream("key", keys.map(|key| key.map(Doc::from))));
        }
        let page = keys.by_ref().take(limit.unwrap_or(1000).clamp(1, 100_000)).collect::<Result<Vec<_>>>()?;
        let marker = keys.next().and(page.last().cloned());
        let document = crate::doc! {
            "keys": Doc::list("key", &page),
            "truncated": truncated_as(marker.is_some()),
            "count": page.len(),
        };
        self.reply("result", document.with("marker", marker))
    }
}
