//! What the listings of an account and of a container share: their parameters and their three forms.

use http::StatusCode;
use serde_json::{Value, json};
use weirgate_model::bounds;
use weirgate_s3::shared::{ReplyExt, Xml};
use weirgate_s3::{Code, Reply, Result};

use crate::Request;
use crate::reply::{self, Format};

/// Which names a listing shows.
pub struct Window<'a> {
    pub prefix: String,
    /// Empty for none.
    pub delimiter: &'a str,
    pub marker: &'a str,
    end_marker: Option<&'a str>,
    pub limit: usize,
    /// `path` was given: only what lies right in that folder is shown, and no rolled-up name.
    pub is_folder: bool,
}

impl<'a> Window<'a> {
    pub fn of(request: &'a Request) -> Result<Self> {
        let limit = request.number_parameter("limit")?.unwrap_or(bounds::SWIFT_PAGE);
        if limit > bounds::SWIFT_PAGE {
            return Err(Code::PreconditionFailed.because(format!("limit is at most {}", bounds::SWIFT_PAGE)));
        }
        let text = |name| request.parameter(name).unwrap_or_default();
        let folder = request.query.get("path").map(|path| path.trim_end_matches('/'));
        let (prefix, delimiter) = match folder {
            Some("") => (String::new(), "/"),
            Some(folder) => (format!("{folder}/"), "/"),
            None => (text("prefix").into(), text("delimiter")),
        };
        let (marker, end_marker) = (text("marker"), request.parameter("end_marker"));
        Ok(Self { prefix, delimiter, marker, end_marker, limit, is_folder: folder.is_some() })
    }

    pub fn ends_before(&self, name: &str) -> bool {
        self.end_marker.is_some_and(|end| name >= end)
    }
}

pub struct Row {
    pub name: String,
    /// `None` for names that are rolled up at the delimiter.
    pub fields: Option<Vec<(&'static str, Value)>>,
}

/// `elements` name the XML's root and its entries.
pub fn render(format: Format, elements: [&'static str; 2], name: &str, rows: Vec<Row>) -> Reply {
    match format {
        Format::Plain if rows.is_empty() => reply::text(String::new()).with_status(StatusCode::NO_CONTENT),
        Format::Plain => reply::text(rows.into_iter().map(|row| row.name + "\n").collect()),
        Format::Json => reply::json(&rows.into_iter().map(as_json).collect()),
        Format::Xml => {
            let mut xml = Xml::named(elements[0], name);
            rows.iter().for_each(|row| write_xml(&mut xml, elements[1], row));
            reply::xml(xml)
        }
    }
}

fn as_json(Row { name, fields }: Row) -> Value {
    match fields {
        Some(fields) => [("name", name.into())].into_iter().chain(fields).collect(),
        None => json!({"subdir": name}),
    }
}

fn write_xml(xml: &mut Xml, element: &'static str, Row { name, fields }: &Row) {
    let Some(fields) = fields else {
        xml.named_group("subdir", name, |xml| _ = xml.text("name", name));
        return;
    };
    xml.group(element, |xml| {
        xml.text("name", name);
        for (field, value) in fields {
            match value {
                Value::String(text) => xml.text(field, text),
                number => xml.value(field, number),
            };
        }
    });
}
