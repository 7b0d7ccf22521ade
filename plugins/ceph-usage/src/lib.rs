//! `/admin/usage`: operations and bytes by user, bucket and hour, and trimming them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::iter;
use std::ops::Range;
use std::rc::Rc;

use ceph_dialect::{Call, Doc, doc, time};
use weirgate_sdk::usage::{self, Traffic};
use weirgate_sdk::{Error, Reply, Result, Route, Router};

const LEDGER: &str = "ceph";
const PATH: &str = "/admin/usage";

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router().on(Route::get().at(PATH), read).on(Route::delete().at(PATH), trim)
}

fn span(call: &Call) -> Result<Range<u64>> {
    Ok(time::parameter(call, "start")?.unwrap_or(0)..time::parameter(call, "end")?.unwrap_or(u64::MAX))
}

fn trim(call: Call) -> Result<Reply> {
    let span = span(&call)?;
    let everyone = call.is_set("remove-all")?;
    if call.text("uid").is_none() && !everyone {
        return Err(Error::invalid("Name a user with uid, or set remove-all to trim every user."));
    }
    if call.text("bucket").is_some() {
        return Err(Error::invalid(
            "The parameter bucket cannot narrow a trim, which removes all of a user's hours.",
        ));
    }
    usage::trim_ledger(LEDGER, call.text("uid"), span.start, span.end).map(|()| Reply::ok())
}

/// Bytes sent, bytes received, operations and successful operations.
type Sums = [u64; 4];
type Categories = BTreeMap<String, Sums>;

/// One user's hours, by bucket and then by time.
struct UserUsage {
    id: String,
    hours: BTreeMap<(String, u64), Categories>,
}

fn read(call: Call) -> Result<Reply> {
    let mut users = by_user(&call)?;
    let show_entries = call.flag("show-entries")? != Some(false);
    let show_summary = call.flag("show-summary")? != Some(false);
    if !show_entries {
        let summary = Doc::stream("user", users.map(|user| Ok(show_totals(totals(&user?)))));
        return call.reply("usage", doc! {}.with("summary", show_summary.then_some(summary)));
    }
    // The summary is gathered as the entries are written, so that the two always agree.
    let gathered = Rc::new(RefCell::new(std::collections::VecDeque::new()));
    let gathering = gathered.clone();
    let entries = iter::from_fn(move || {
        Some(users.next()?.map(|user| {
            gathering.borrow_mut().extend(show_summary.then(|| totals(&user)));
            show_hours(user)
        }))
    });
    let summary = iter::from_fn(move || gathered.borrow_mut().pop_front().map(show_totals).map(Ok));
    let document = doc! { "entries": Doc::stream("user", entries) };
    call.reply("usage", document.with("summary", show_summary.then(|| Doc::stream("user", summary))))
}

fn by_user(call: &Call) -> Result<impl Iterator<Item = Result<UserUsage>> + use<>> {
    let bucket = call.text("bucket").map(String::from);
    let categories: Option<Vec<String>> =
        call.text("categories").map(|list| list.split(',').map(|name| name.trim().into()).collect());
    let in_bucket = move |row: &Traffic| {
        bucket.as_deref().is_none_or(|name| row.bucket.as_deref() == Some(name) || bucket_name(row) == name)
    };
    let mut rows = usage::ledger(LEDGER, call.text("uid"), span(call)?)
        .filter(move |row| row.as_ref().map_or(true, &in_bucket))
        .peekable();
    Ok(iter::from_fn(move || {
        Some(rows.next()?.map(|first| {
            let mut user = UserUsage { id: first.user_id.clone(), hours: BTreeMap::new() };
            let mut next = Some(first);
            while let Some(row) = next {
                add(
                    user.hours.entry((bucket_name(&row).into(), row.start)).or_default(),
                    row,
                    categories.as_deref(),
                );
                next = rows
                    .next_if(|row| row.as_ref().is_ok_and(|row| row.user_id == user.id))
                    .and_then(Result::ok);
            }
            user
        }))
    }))
}

fn bucket_name(row: &Traffic) -> &str {
    row.bucket.as_deref().and_then(|name| name.rsplit('/').next()).unwrap_or_default()
}

fn add(categories: &mut Categories, row: Traffic, wanted: Option<&[String]>) {
    for counter in row
        .counters
        .into_iter()
        .filter(|counter| wanted.is_none_or(|names| names.contains(&counter.operation)))
    {
        let [sent, received, ops, successful] = categories.entry(counter.operation).or_default();
        match counter.name.as_str() {
            "bytes-out" => *sent += counter.value,
            "bytes-in" => *received += counter.value,
            "requests" => {
                *ops += counter.value;
                *successful += if ["success", "incomplete"].contains(&counter.outcome.as_str()) {
                    counter.value
                } else {
                    0
                };
            }
            _ => {}
        }
    }
}

fn plus(a: Sums, b: &Sums) -> Sums {
    std::array::from_fn(|index| a[index] + b[index])
}

fn totals(user: &UserUsage) -> (String, Vec<(String, Sums)>) {
    let mut totals = Categories::new();
    for (name, sums) in user.hours.values().flatten() {
        let total = totals.entry(name.clone()).or_default();
        *total = plus(*total, sums);
    }
    (user.id.clone(), totals.into_iter().collect())
}

fn show_sums(start: Doc, sums: Sums) -> Doc {
    let named = ["bytes_sent", "bytes_received", "ops", "successful_ops"].into_iter().zip(sums);
    named.fold(start, |document, (name, sum)| document.with(name, Some(sum)))
}

fn show_categories(categories: impl IntoIterator<Item = (String, Sums)>) -> Doc {
    Doc::list("entry", categories.into_iter().map(|(name, sums)| show_sums(doc! { "category": name }, sums)))
}

fn show_totals((id, categories): (String, Vec<(String, Sums)>)) -> Doc {
    let total = categories.iter().map(|(_, sums)| sums).fold(Sums::default(), plus);
    doc! { "user": id, "categories": show_categories(categories), "total": show_sums(doc! {}, total) }
}

fn show_hours(UserUsage { id, hours }: UserUsage) -> Doc {
    let owner = id.clone();
    let hour = move |((bucket, start), categories): ((String, u64), Categories)| {
        Ok(
            doc! { "bucket": bucket, "time": time::show(start), "epoch": start / 1000, "owner": &owner, "categories": show_categories(categories) },
        )
    };
    doc! { "user": id, "buckets": Doc::stream("bucket", hours.into_iter().map(hour)) }
}
