//! A request to `/_weirgate`, and the parameters that all its routes share.

use serde::de::DeserializeOwned;
use weirgate_sdk::{Error, Query, Reply, Request, Result, Route, Router, customers, text, transaction};

/// The most items that a page may have.
const PAGE: u64 = 1000;

/// The parameters that a change may have. It must not go ahead on a mistyped `dry-run`.
const OF_CHANGES: [&str; 5] = ["dry-run", "overwrite", "purge", "reuse-id", "secrets"];

pub struct Call {
    pub request: Request,
    pub method: String,
    pub query: Query,
}

/// Takes the decoded segments below `/_weirgate`. For a path that it does not know, it gives [`Call::no_route`].
type Handler = fn(&Call, &[&str]) -> Result<Reply>;

pub fn router(handler: Handler) -> Router {
    let methods = [Route::get(), Route::post(), Route::put(), Route::patch(), Route::delete()];
    let add = |router: Router, route| router.on(route, move |request: Request| serve(request, handler));
    methods.into_iter().fold(Router::new(), add)
}

fn serve(request: Request, handler: Handler) -> Result<Reply> {
    let segments = request.segments()?;
    let segments = Vec::from_iter(segments.iter().skip(1).map(String::as_str));
    let call = Call { method: request.method(), query: Query::decode_form(&request.raw_query())?, request };
    if segments.contains(&"") {
        return call.no_route();
    }
    let is_dry_run = call.flag("dry-run")?;
    if call.method != "GET" {
        let is_unknown = |name: &&str| !OF_CHANGES.contains(name) && !name.starts_with("X-Amz-");
        if let Some(name) = call.query.iter().map(|(name, _)| name).find(is_unknown) {
            return Err(Error::invalid(format!("This call has no parameter {name:?}.")));
        }
        if is_dry_run {
            transaction::make_dry_run();
        }
    } else if let Some(name) = call.query.text("reseller") {
        let reseller = customers::find_customer(name)?;
        if !reseller.reseller {
            return Err(Error::invalid(format!("{} is not a reseller.", reseller.id)));
        }
        transaction::narrow_to_reseller(&reseller.id)?;
    }
    handler(&call, &segments)
}

impl Call {
    pub fn no_route(&self) -> Result<Reply> {
        let message = format!("The management API has no {} {}.", self.method, self.request.path());
        Err(Error::new("no-such-route", message))
    }

    /// An empty body is an empty object.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let body = self.request.body();
        let body = text::decode(&body).map_err(|_| Error::invalid("The body must be JSON, in UTF-8."))?;
        serde_json::from_str(if body.trim_ascii().is_empty() { "{}" } else { body })
            .map_err(|cause| Error::invalid(format!("The body is not the JSON expected: {cause}.")))
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        match self.query.text(name).map(str::to_ascii_lowercase).as_deref() {
            Some("" | "true") => Ok(true),
            Some("false") | None => Ok(false),
            Some(_) => Err(Error::invalid(format!("The parameter {name} is true or false."))),
        }
    }

    /// The most items that this page may have.
    pub fn limit(&self) -> Result<u32> {
        let limit = self.query.text("limit").map_or(Ok(PAGE), |text| text.trim().parse());
        let limit = limit.map_err(|_| Error::invalid("The parameter limit must be a whole number."))?;
        Ok(limit.clamp(1, PAGE) as u32)
    }
}
