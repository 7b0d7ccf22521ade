use serde::de::DeserializeOwned;

use crate::{Caller, Error, Query, Request, Result};

/// Something that a handler can take as an argument.
pub trait FromRequest: Sized {
    /// An error is the request's answer, and the handler is not called.
    fn from_request(request: &Request) -> Result<Self>;
}

/// The query and the route's `{placeholders}`, read into a struct. See [`Query::parse`].
pub struct Params<T>(pub T);

/// The body, read as JSON.
pub struct Json<T>(pub T);

impl FromRequest for Request {
    fn from_request(request: &Request) -> Result<Self> {
        Ok(request.clone())
    }
}

impl FromRequest for Query {
    fn from_request(request: &Request) -> Result<Self> {
        Ok(request.query().clone())
    }
}

impl FromRequest for Caller {
    fn from_request(request: &Request) -> Result<Self> {
        Ok(request.caller())
    }
}

impl<T: DeserializeOwned> FromRequest for Params<T> {
    fn from_request(request: &Request) -> Result<Self> {
        request.query().parse().map(Self)
    }
}

impl<T: DeserializeOwned> FromRequest for Json<T> {
    fn from_request(request: &Request) -> Result<Self> {
        let body = request.body();
        let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
        serde_json::from_slice(text)
            .map(Self)
            .map_err(|cause| Error::invalid(format!("The body is not the JSON expected: {cause}.")))
    }
}
