//! What the listings of an account and of a container share: their three forms.

use http::StatusCode;
use serde_json::{Value, json};
use weirgate_api::Reply;
use weirgate_api::reply::ReplyExt;
use weirgate_api::xml::Xml;

use crate::reply::{self, Format};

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
