//! The headers and the user metadata that are stored with an object.

use http::HeaderName;
pub use weirgate_model::CONTENT_HEADERS;
use weirgate_model::bounds;

use crate::{Code, Request, Result};

fn joined(request: &Request, name: &str) -> Vec<u8> {
    request.headers.get_all(name).iter().map(|value| value.as_bytes()).collect::<Vec<_>>().join(&b',')
}

pub fn content_headers(request: &Request) -> Vec<(String, Vec<u8>)> {
    let kept = CONTENT_HEADERS.into_iter().map(|name| {
        let mut value = joined(request, name);
        if name == "content-encoding" {
            // aws-chunked is how the body travelled, not what it is.
            let codings = value
                .split(|byte| *byte == b',')
                .filter(|coding| !coding.trim_ascii().eq_ignore_ascii_case(b"aws-chunked"));
            value = codings.collect::<Vec<_>>().join(&b',').trim_ascii().to_vec();
        }
        (name, value)
    });
    kept.filter(|(_, value)| !value.is_empty()).map(|(name, value)| (name.to_owned(), value)).collect()
}

pub fn metadata(request: &Request, prefix: &str) -> Result<Vec<(String, Vec<u8>)>> {
    let entry = |name: &HeaderName| {
        Some((name.as_str().strip_prefix(prefix)?.to_owned(), joined(request, name.as_str())))
    };
    let metadata: Vec<_> = request.headers.keys().filter_map(entry).collect();
    if metadata.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>() > bounds::METADATA_BYTES {
        return Err(Code::MetadataTooLarge
            .because(format!("an object's metadata may have at most {} bytes", bounds::METADATA_BYTES)));
    }
    Ok(metadata)
}
