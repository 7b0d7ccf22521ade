//! The requests of AWS's query protocol, as SNS, IAM and STS have it: `Action=NAME` at `/`.

use http::Method;
use weirgate_auth::Query;

use crate::{Code, Payload, Request, Result};

/// The parameters of an action: those of the query, and then those of a form in the body.
pub struct Action {
    pub name: String,
    pub parameters: Query,
}

impl Action {
    /// The body is read ahead and not consumed: read it to its end before acting, to verify it.
    pub async fn of(request: &Request, payload: &mut Payload) -> Result<Option<Self>> {
        if request.bucket.is_some() || request.method == Method::OPTIONS {
            return Ok(None);
        }
        let mut encoded = request.uri.query().unwrap_or_default().to_owned();
        let is_form = |kind: &str| kind.to_ascii_lowercase().starts_with("application/x-www-form-urlencoded");
        if request.method == Method::POST && request.header("content-type").is_none_or(is_form) {
            let form = str::from_utf8(payload.peek().await?);
            encoded += "&";
            encoded += form.map_err(|_| Code::InvalidArgument.because("the form is not UTF-8"))?.trim();
        }
        let parameters = Query::parse(&encoded)?;
        Ok(parameters.get("Action").map(str::to_owned).map(|name| Self { name, parameters }))
    }
}
