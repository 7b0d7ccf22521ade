//! The parameters of a listing, of an account or of a container.

use weirgate_api::{Code, Result};
use weirgate_model::bounds;

use crate::Request;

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
        let marker = text("marker");
        let end_marker = request.parameter("end_marker");
        Ok(Self { prefix, delimiter, marker, end_marker, limit, is_folder: folder.is_some() })
    }

    pub fn ends_before(&self, name: &str) -> bool {
        self.end_marker.is_some_and(|end| name >= end)
    }
}
