//! A report in JSON or XML, in either of Riak CS's two shapes.

use weirgate_sdk::{Body, Reply, Result, gateway, json};

use crate::samples::{self, Sample};

const NOT_REQUESTED: &str = "not_requested";

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// The first release's: the nodes and the errors side by side in one list.
    Array,
    Object,
}

/// A part that is `None` was not requested. Reading the ledger either works or fails the request,
/// so the lists of lookup errors are always empty.
pub fn report(
    is_xml: bool,
    shape: Shape,
    access: Option<Vec<Sample>>,
    storage: Option<Vec<Sample>>,
) -> Reply {
    if is_xml {
        Reply::stream("application/xml", move |out| write_xml(out, shape, access, storage))
    } else {
        Reply::stream("application/json", move |out| write_json(out, shape, access, storage))
    }
}

fn node() -> String {
    format!("weirgate@{:016x}", gateway::id())
}

fn stamp(time: u64) -> String {
    samples::time(time).strftime("%Y%m%dT%H%M%SZ").to_string()
}

fn write_json(
    out: &mut Body,
    shape: Shape,
    access: Option<Vec<Sample>>,
    storage: Option<Vec<Sample>>,
) -> Result<()> {
    let list = |samples: Vec<Sample>| -> Vec<_> {
        let sample = |sample: Sample| {
            let mut fields = json!(sample.entries);
            (fields["StartTime"], fields["EndTime"]) = (stamp(sample.start).into(), stamp(sample.end).into());
            fields
        };
        samples.into_iter().map(sample).collect()
    };
    let access = access.map_or(json!(NOT_REQUESTED), |samples| {
        let nodes = (!samples.is_empty()).then(|| json!({ "Node": node(), "Samples": list(samples) }));
        match shape {
            Shape::Array => nodes.into_iter().chain([json!({ "Errors": [] })]).collect(),
            Shape::Object => json!({ "Nodes": Vec::from_iter(nodes), "Errors": [] }),
        }
    });
    let storage = storage.map_or(json!(NOT_REQUESTED), |samples| match shape {
        Shape::Array => json!([{ "Samples": list(samples) }, { "Errors": [] }]),
        Shape::Object => json!({ "Samples": list(samples), "Errors": [] }),
    });
    out.json(&json!({ "Access": access, "Storage": storage }))
}

fn write_xml(
    out: &mut Body,
    shape: Shape,
    access: Option<Vec<Sample>>,
    storage: Option<Vec<Sample>>,
) -> Result<()> {
    out.text(r#"<?xml version="1.0" encoding="UTF-8"?><Usage><Access>"#)?;
    match access {
        None => out.text(NOT_REQUESTED)?,
        Some(samples) => {
            let (open, close) =
                if shape == Shape::Object { ("<Nodes>", "</Nodes><Errors/>") } else { ("", "<Errors/>") };
            out.text(open)?;
            if !samples.is_empty() {
                out.text(&format!(r#"<Node name="{}">"#, node()))?;
                write_samples(out, &samples, "Operation", "type")?;
                out.text("</Node>")?;
            }
            out.text(close)?;
        }
    }
    out.text("</Access><Storage>")?;
    match storage {
        None => out.text(NOT_REQUESTED)?,
        Some(samples) => {
            out.text("<Samples>")?;
            write_samples(out, &samples, "Bucket", "name")?;
            out.text("</Samples><Errors/>")?;
        }
    }
    out.text("</Storage></Usage>")
}

/// Each entry is a `tag`, named by its `attribute`.
fn write_samples(out: &mut Body, samples: &[Sample], tag: &str, attribute: &str) -> Result<()> {
    for sample in samples {
        out.text(&format!(
            r#"<Sample StartTime="{}" EndTime="{}">"#,
            stamp(sample.start),
            stamp(sample.end)
        ))?;
        for (name, figures) in &sample.entries {
            out.text(&format!(r#"<{tag} {attribute}=""#))?;
            out.xml_text(name)?;
            let figures: String =
                figures.iter().map(|(name, value)| format!("<{name}>{value}</{name}>")).collect();
            out.text(&format!(r#"">{figures}</{tag}>"#))?;
        }
        out.text("</Sample>")?;
    }
    Ok(())
}
