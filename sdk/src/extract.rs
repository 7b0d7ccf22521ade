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

/// The parameters of an action: those of the query, and then those of a form in the body of a POST.
/// In both, `+` is a space.
///
/// ```
/// use weirgate_sdk::{Form, Reply, Result, Route, Router, testing::Gateway};
///
/// fn greet(Form(form): Form) -> Result<Reply> {
///     Ok(Reply::text(form.require::<String>("Name")?))
/// }
///
/// let gateway = Gateway::new(Router::new().on(Route::post().action("Greet"), greet), "{}");
/// assert_eq!(gateway.call("POST", "/", "Action=Greet&Name=wide+World").text(), "wide World");
/// assert_eq!(gateway.call("POST", "/?Action=Wave", "Action=Greet").status, 404);
/// ```
pub struct Form(pub Query);

impl FromRequest for Form {
    fn from_request(request: &Request) -> Result<Self> {
        let is_form =
            |kind: String| kind.to_ascii_lowercase().starts_with("application/x-www-form-urlencoded");
        let mut encoded = request.raw_query();
        if request.method() == "POST" && request.header("content-type").is_none_or(is_form) {
            encoded += "&";
            encoded +=
                str::from_utf8(&request.body()).map_err(|_| Error::invalid("The form is not UTF-8."))?.trim();
        }
        Query::decode_form(&encoded).map(Self)
    }
}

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
        let invalid = |cause: String| Error::invalid(format!("The body is not the JSON expected: {cause}."));
        let text = crate::text::decode(&body).map_err(|cause| invalid(cause.to_string()))?;
        serde_json::from_str(text).map(Self).map_err(|cause| invalid(cause.to_string()))
    }
}
