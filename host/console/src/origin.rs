//! Turns away what another site's page has a browser send.
//!
//! Such a request could not act as anyone, since a session is no cookie. It could still use up the
//! failed sign-ins of the operator's address.

use http::{HeaderMap, StatusCode};

use crate::Refusal;

/// The same site is not enough: customers' pages come from the same host, on S3's port.
pub fn check(headers: &HeaderMap) -> Result<(), Refusal> {
    let header = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let is_own = match (header("sec-fetch-site"), header("origin")) {
        (Some(site), _) => site == "same-origin",
        // Browsers send the first header only over HTTPS and to loopback.
        (None, Some(origin)) => origin
            .split_once("://")
            .zip(header("host"))
            .is_some_and(|((_, from), to)| from.eq_ignore_ascii_case(to)),
        (None, None) => true,
    };
    let why = "Only the console's own pages may call this. A proxy must pass Host unchanged.";
    is_own.then_some(()).ok_or_else(|| Refusal::new(StatusCode::FORBIDDEN, "CrossSiteRequest", why))
}
