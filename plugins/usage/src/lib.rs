//! `/_weirgate/usage`: what to bill each customer for a span of time. `/_weirgate/users/USER/history` draws on
//! the same records.

mod history;

use std::ops::Range;

use operator_dialect::{Call, router};
use operator_types::{Bill, Page};
use weirgate_sdk::ledger::{self, Line, Payer};
use weirgate_sdk::{Error, Reply, Result, Router, clock, customers};

/// A page ends early after this long, so that busy customers cannot take a call past its CPU limit.
const PAGE_MILLISECONDS: u64 = 1000;

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    router(answer)
}

fn answer(call: &Call, path: &[&str]) -> Result<Reply> {
    match path {
        ["usage"] => Reply::json(&list(call)?),
        ["users", name, "history"] => Reply::json(&history::read(call, name)?),
        _ => call.no_route(),
    }
}

fn list(call: &Call) -> Result<Page<Bill>> {
    let span = time(call, "start")?..time(call, "end")?;
    if let Some(name) = call.query.text("user") {
        return Ok(Page { items: vec![bill(&payer_named(name)?, &span)?], next: None });
    }
    let page = ledger::list_payers(call.query.text("after"), call.limit()?)?;
    let deadline = clock::now() + PAGE_MILLISECONDS;
    let mut items = Vec::new();
    let mut last = None;
    for of_one_id in page.payers.chunk_by(|one, other| one.user_id == other.user_id) {
        if last.is_some() && clock::now() > deadline {
            return Ok(Page { items, next: last });
        }
        for payer in of_one_id {
            let bill = bill(payer, &span)?;
            let is_customer = !payer.system && payer.created.is_some_and(|created| created < span.end);
            if is_customer || bill.requests > bill.other || bill.byte_days > 0 {
                items.push(bill);
            }
        }
        last = Some(of_one_id[0].user_id.clone());
    }
    Ok(Page { items, next: page.next })
}

/// In milliseconds, rounded down to a second.
fn time(call: &Call, name: &str) -> Result<u64> {
    let time = call.query.text(name).and_then(|text| text.trim().parse::<jiff::Timestamp>().ok());
    let refusal = || Error::invalid(format!("The parameter {name} is a time like 2026-01-01T00:00:00Z."));
    Ok(time.ok_or_else(refusal)?.as_second().max(0) as u64 * 1000)
}

/// A deleted user is still found: by their id, or by their former name once another user has that.
fn payer_named(name: &str) -> Result<Payer> {
    match ledger::get_payer(name) {
        Err(error) if error.status() < 500 => ledger::get_payer(&customers::find_customer(name)?.id),
        outcome => outcome,
    }
}

fn bill(payer: &Payer, span: &Range<u64>) -> Result<Bill> {
    let days = ledger::stored_days(&payer.name, span.start, span.end)?;
    let mut bill = Bill {
        user: payer.name.clone(),
        name: payer.display_name.clone(),
        email: payer.email.clone(),
        deleted: payer.created.is_none(),
        customer_of: payer.customer_of.clone(),
        byte_days: days.iter().fold(0, |sum, day| day.bytes.saturating_add(sum)),
        bytes_stored_now: payer.stored_bytes,
        ..Bill::default()
    };
    ledger::sum_hours(&payer.name, span.start, span.end)?.iter().for_each(|line| add(&mut bill, line));
    Ok(bill)
}

fn add(bill: &mut Bill, line: &Line) {
    if line.is_refused() {
        bill.refused += line.requests;
        return;
    }
    bill.requests += line.requests;
    bill.bytes_in += line.bytes_in;
    bill.bytes_out += line.bytes_out;
    *match line.class.as_str() {
        "get" => &mut bill.get,
        "put" => &mut bill.put,
        "list" => &mut bill.list,
        "delete" => &mut bill.delete,
        _ => &mut bill.other,
    } += line.requests;
}
