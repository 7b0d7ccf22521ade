//! `/?ostor-limits`: operation and bandwidth limits of a user or a bucket.

use std::collections::BTreeMap;

use ostor_dialect::{named_subject, one_of, scaled, whole};
use weirgate_sdk::limits::{self, LimitScope, Rate};
use weirgate_sdk::{Error, Query, Reply, Result, Route, Router};

/// ostor and the gateway give the classes of operations the same names.
const CLASSES: [&str; 5] = ["default", "get", "put", "list", "delete"];
const BYTES_OUT: &str = "bytes-out";

/// The gateway's rates are per minute. These turn ostor's units into them.
const PER_SECOND: u32 = 60;
const KB_PER_SECOND: u32 = 60 * 1024;

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new()
        .on(Route::get(), read)
        .on(Route::put().with("limit-type"), set_one)
        .on(Route::put(), set_kind)
        .on(Route::delete(), clear)
}

fn read(query: Query) -> Result<Reply> {
    let Some(limits) = limits::get_limits(&named_subject(&query)?.into())?.filter(|limits| limits.enabled)
    else {
        return Err(Error::new("no-such-limits", "Limits are not enabled here. Set them with PUT."));
    };
    let shown = |name: &str, unit: u32| match limits.per_minute(name) {
        0 => "0".to_owned(),
        rate => format!("{:.2}", rate as f64 / f64::from(unit)),
    };
    let mut values: BTreeMap<_, _> =
        CLASSES.map(|class| (format!("ops:{class}"), shown(class, PER_SECOND))).into();
    values.insert("bandwidth:out".to_owned(), shown(BYTES_OUT, KB_PER_SECOND));
    Reply::json(&values)
}

/// `ops&default=60&put=3600` or `bandwidth&out=50`. With no value, that kind is cleared.
fn set_kind(query: Query) -> Result<Reply> {
    let scope = named_subject(&query)?.into();
    let class_given = CLASSES.into_iter().find(|class| query.has(class));
    let rates = match (one_of(&query, &["ops", "bandwidth"])?, class_given, query.has("out")) {
        (None, ..) => return Err(Error::invalid("Say which limits to set with ops or bandwidth.")),
        (Some(("ops", _)), _, true) => {
            return Err(Error::invalid("The parameter out needs bandwidth, not ops."));
        }
        (Some(("ops", _)), _, false) => operations(&query)?,
        (Some(_), Some(class), _) => {
            return Err(Error::invalid(format!("The parameter {class} needs ops, not bandwidth.")));
        }
        (Some(_), None, _) => vec![Rate::new(BYTES_OUT, scaled(&query, "out", KB_PER_SECOND)?.unwrap_or(0))],
    };
    apply(&scope, &rates)?;
    Ok(if class_given.is_some() || query.has("out") { Reply::ok() } else { Reply::no_content() })
}

fn operations(query: &Query) -> Result<Vec<Rate>> {
    let default = whole(query, "default")?.unwrap_or(0);
    CLASSES.iter().map(|class| Ok(Rate::new(class, whole(query, class)?.unwrap_or(default)))).collect()
}

/// `limit-type=ops&limit-resource=get&limit-value=100`: one value, per second.
fn set_one(query: Query) -> Result<Reply> {
    let scope = named_subject(&query)?.into();
    let kind: String = query.require("limit-type")?;
    let resource: String = query.require("limit-resource")?;
    let (name, unit) = match (kind.as_str(), resource.as_str()) {
        ("ops", class) if CLASSES.contains(&class) => (class, PER_SECOND),
        ("bandwidth", "out") => (BYTES_OUT, KB_PER_SECOND),
        ("ops", _) => {
            return Err(Error::invalid("For ops, limit-resource is default, get, put, list or delete."));
        }
        ("bandwidth", _) => return Err(Error::invalid("For bandwidth, limit-resource is out.")),
        _ => return Err(Error::invalid("The parameter limit-type is ops or bandwidth.")),
    };
    let value = scaled(&query, "limit-value", unit)?;
    let value = value.ok_or_else(|| Error::invalid("The parameter limit-value is required."))?;
    apply(&scope, &[Rate::new(name, value)])?;
    Ok(Reply::ok())
}

fn clear(query: Query) -> Result<Reply> {
    let ops = query.has("ops");
    let bandwidth = query.has("bandwidth");
    let mut names = Vec::new();
    if ops || !bandwidth {
        names.extend(CLASSES);
    }
    if bandwidth || !ops {
        names.push(BYTES_OUT);
    }
    let rates: Vec<Rate> = names.into_iter().map(|name| Rate::new(name, 0)).collect();
    apply(&named_subject(&query)?.into(), &rates)?;
    Ok(Reply::no_content())
}

fn apply(scope: &LimitScope, rates: &[Rate]) -> Result<()> {
    // ostor does not show disabled limits, so their rates give way to those in force.
    if let Some(unseen) = limits::get_limits(scope)?.filter(|limits| !limits.enabled) {
        let unset: Vec<Rate> = unseen.rates.iter().map(|rate| Rate::new(&rate.name, 0)).collect();
        limits::set_rates(scope, &unset)?;
        limits::enable_limits(scope, false)?;
    }
    limits::set_rates(scope, rates)?;
    limits::enable_limits(scope, true)
}
