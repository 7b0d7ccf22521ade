//! `/usage/KEY` and `/riak-cs/usage/KEY`: a user's access and storage statistics, by the hour.

mod ask;
mod render;
mod samples;

use weirgate_sdk::{Error, Reply, Request, Result, Route, Router, clock, json, users};

use ask::Ask;

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::get(), report).on(Route::head(), report).on_error(render_error)
}

fn report(request: Request) -> Result<Reply> {
    let ask = Ask::read(&request)?;
    let unknown = |error: Error| {
        if error.name == "no-such-user" { Error::new(&error.name, "Unknown user") } else { error }
    };
    let user_id = users::find_by_key(&ask.key).map_err(unknown)?.id();
    let caller = request.caller();
    // A reseller finds only their own customers.
    if !caller.system && !weirgate_sdk::principals::is_reseller() && caller.signed_in()? != user_id {
        return Err(Error::new(
            "denied",
            "Only a system user or their reseller may read another user's statistics.",
        ));
    }
    let span = ask.span()?;
    let access = ask.has("a").then(|| samples::access(&user_id, span.clone())).transpose()?;
    let storage = ask.has("b").then(|| samples::storage(&user_id, span)).transpose()?;
    let reply = render::report(ask.is_xml, ask.shape()?, access, storage);
    // S3 clients fetch a report as an object, which needs a date and a tag. The hyphen tells them
    // that the tag is no MD5 to check.
    let date = samples::time(clock::now()).strftime("%a, %d %b %Y %H:%M:%S GMT").to_string();
    Ok(reply.header("last-modified", date).header("etag", format!("\"{}-1\"", request.id())))
}

fn render_error(request: &Request, error: Error) -> Result<Reply> {
    let reply = if Ask::read(request).is_ok_and(|ask| ask.is_xml) {
        Reply::xml("Error", &json!({ "Message": error.message }))?
    } else {
        Reply::json(&json!({ "Error": { "Message": error.message } }))?
    };
    Ok(reply.status(error.status()))
}
