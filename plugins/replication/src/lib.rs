//! `/BUCKET?replication`, with the destination's site in `x-amz-geo-*` headers, and
//! `/BUCKET?replication-status`.

mod document;
mod rules;

use weirgate_sdk::replication::{self, Destination, Setup, Site};
use weirgate_sdk::{Error, Reply, Request, Result, Route, Router, clock, json};

use document::Configuration;

weirgate_sdk::plugin!(routes);

const ENDPOINT: &str = "x-amz-geo-endpoint";
const ACCESS_KEY: &str = "x-amz-geo-access-key";
const SECRET_KEY: &str = "x-amz-geo-access-secret";

fn routes() -> Router {
    Router::new()
        .on(Route::get().with("replication-status"), status)
        .on(Route::get(), read)
        .on(Route::put(), write)
        .on(Route::delete(), delete)
        .on_error(render_error)
}

fn bucket(request: &Request) -> String {
    request.bucket().unwrap_or_default()
}

fn not_set() -> Error {
    Error::new("no-such-replication", "The bucket has no replication configuration.")
}

fn read(request: Request) -> Result<Reply> {
    let Setup { role, site, rules } = replication::get_replication(&bucket(&request))?.ok_or_else(not_set)?;
    let document = Configuration::new(role, rules.into_iter().map(rules::describe).collect());
    let mut reply = Reply::xml(document::ROOT, &document)?;
    if let Some(Site { url, access_key, secret_key }) = site {
        reply = reply.header(ENDPOINT, url).header(ACCESS_KEY, access_key);
        reply = secret_key.into_iter().fold(reply, |reply, secret| reply.header(SECRET_KEY, secret));
    }
    Ok(reply)
}

fn write(request: Request) -> Result<Reply> {
    let given =
        |name| request.header(name).map(|value| value.trim().to_owned()).filter(|value| !value.is_empty());
    let site = match [ENDPOINT, ACCESS_KEY, SECRET_KEY].map(given) {
        [Some(url), Some(access_key), secret_key @ Some(_)] => Some(Site { url, access_key, secret_key }),
        [None, None, None] => None,
        _ => {
            return Err(Error::invalid(format!(
                "Give all of {ENDPOINT}, {ACCESS_KEY} and {SECRET_KEY}, or none."
            )));
        }
    };
    let document = Configuration::parse(&request.body())?;
    let rules = document.rule.into_iter().map(rules::read).collect::<Result<_>>()?;
    replication::set_replication(
        &bucket(&request),
        &Setup { role: document.role.trim().into(), site, rules },
    )?;
    Ok(Reply::ok())
}

fn delete(request: Request) -> Result<Reply> {
    replication::delete_replication(&bucket(&request))?;
    Ok(Reply::ok())
}

fn status(request: Request) -> Result<Reply> {
    let describe = |Destination { bucket, copying_existing, queue }| {
        json!({
            "bucket": bucket,
            "backlog": queue.backlog,
            "failed": queue.refused,
            "lag_seconds": queue.lag_seconds(clock::now()),
            "copying_existing": copying_existing,
            "last_error": queue.last_error.map(|(time, message)| {
                let time = jiff::Timestamp::from_millisecond(time as i64).unwrap_or_default();
                json!({ "time": format!("{time:.3}"), "message": message })
            }),
        })
    };
    let destinations: Vec<_> =
        replication::list_destinations(&bucket(&request))?.into_iter().map(describe).collect();
    if destinations.is_empty() {
        return Err(not_set());
    }
    Reply::json(&json!({ "destinations": destinations }))
}

/// For the two codes of S3 that no error's name spells, and a 501 that is no fault to be logged.
fn render_error(request: &Request, error: Error) -> Result<Reply> {
    let code = match error.name.as_str() {
        "no-such-replication" => "ReplicationConfigurationNotFoundError",
        "invalid-xml" => "MalformedXML",
        "not-implemented" => "NotImplemented",
        _ => return Err(error),
    };
    let document = json!({ "Code": code, "Message": error.message, "RequestId": request.id() });
    Ok(Reply::xml("Error", &document)?.status(error.status()).header("x-amz-err-code", code))
}
