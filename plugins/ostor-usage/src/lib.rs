//! `/?ostor-usage`: the statistics objects, one for each gateway and period.

use jiff::Timestamp;
use serde::Serialize;
use weirgate_sdk::usage::{self, Report, Traffic};
use weirgate_sdk::{Error, Query, Reply, Result, Route, Router, json};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::get().with("obj"), read).on(Route::get(), list).on(Route::delete(), delete)
}

fn list(query: Query) -> Result<Reply> {
    let limit = ostor_dialect::whole(&query, "limit")?
        .map_or(usize::MAX, |limit| limit.try_into().unwrap_or(usize::MAX));
    let after = query.text("after").filter(|name| !name.is_empty()).map(|name| {
        parse_name(name)
            .ok_or_else(|| Error::invalid(format!("The parameter after, {name:?}, is not an object's name.")))
    });
    let mut reports = usage::reports(after.transpose()?);
    Ok(Reply::stream("application/json", move |body| {
        body.text(r#"{"items":"#)?;
        let count = body.json_array(reports.by_ref().take(limit).map(|report| name_of(report?)))?;
        let truncated = reports.next().transpose()?.is_some();
        body.text(&format!(r#","nr_items":{count},"truncated":{truncated}}}"#))
    }))
}

fn read(query: Query) -> Result<Reply> {
    let report = named_report(&query)?;
    Ok(Reply::stream("application/json", move |body| {
        let service = report.gateway;
        let start = report.start / 1000;
        let period = report.seconds;
        body.text(&format!(
            r#"{{"fmt_version":1,"service_id":"{service:016x}","start_ts":{start},"period":{period},"items":"#
        ))?;
        let count = body.json_array(usage::report_rows(report).map(|row| Ok(item(&row?))))?;
        body.text(&format!(r#","nr_items":{count}}}"#))
    }))
}

fn delete(query: Query) -> Result<Reply> {
    usage::delete_report(named_report(&query)?)?;
    Ok(Reply::no_content())
}

fn item(row: &Traffic) -> impl Serialize + use<> {
    let requests = |operation: &str| row.total_where("requests", |counter| counter.operation == operation);
    json!({
        "key": {
            "bucket": row.bucket.as_deref().unwrap_or(""),
            "epoch": row.bucket_id.unwrap_or(0),
            "user_id": row.user_id,
            "tag": "",
        },
        "counters": {
            "ops": { "put": requests("put"), "get": requests("get"), "list": requests("list"), "other": requests("other") },
            "net_io": { "uploaded": row.total("bytes-in"), "downloaded": row.total("bytes-out") },
        },
    })
}

fn named_report(query: &Query) -> Result<Report> {
    let name: String = query.require("obj")?;
    parse_name(&name)
        .ok_or_else(|| Error::new("no-such-report", format!("There is no statistics object {name:?}.")))
}

/// `s3-usage-8000000000000003-2016-04-11T13:12:53.000Z-30`
fn name_of(report: Report) -> Result<String> {
    let start = Timestamp::from_millisecond(report.start.try_into()?)
        .map_err(|cause| Error::internal(cause.to_string()))?;
    Ok(format!("s3-usage-{:016x}-{start:.3}-{}", report.gateway, report.seconds))
}

fn parse_name(name: &str) -> Option<Report> {
    let (gateway, rest) = name.trim().strip_prefix("s3-usage-")?.split_once('-')?;
    let (start, seconds) = rest.rsplit_once('-')?;
    Some(Report {
        start: start.parse::<Timestamp>().ok()?.as_millisecond().try_into().ok()?,
        seconds: seconds.parse().ok()?,
        gateway: u64::from_str_radix(gateway, 16).ok()?,
    })
}
