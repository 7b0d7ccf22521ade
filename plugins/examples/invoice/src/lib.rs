//! Monthly invoices.
//!
//! - `GET /?invoice[&email=…][&month=2026-01]` shows the month's invoice, or a draft of it. Customers
//!   can read their own.
//! - `GET /?invoice&year[&email=…][&month=2026-01]` lists the invoices of the twelve months before that one.
//! - `POST /?invoice&email=…&month=2026-01` issues it, once the month is over. It never changes after that.
//!
//! `plugin.json` turns these into `weirgate invoice …` and two pages of the console.
//!
//! Traffic is that of the calendar month, in UTC. Storage is what has accrued since the customer's
//! last invoice was issued, so every byte-hour is billed exactly once.

mod month;
mod prices;

use serde::{Deserialize, Serialize};
use weirgate_sdk::{Caller, Error, Params, Reply, Result, Route, Router, Subject, clock, kv, usage, users};

use month::Month;
use prices::{Line, PriceList, Quantities};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::get().with("year"), list).on(Route::get(), show).on(Route::post(), issue)
}

#[derive(Deserialize)]
struct Which {
    email: Option<String>,
    month: Option<Month>,
}

#[derive(Serialize, Deserialize)]
struct Invoice {
    user_id: String,
    month: Month,
    issued: bool,
    currency: String,
    lines: Vec<Line>,
    total_cents: u64,
}

fn show(Params(which): Params<Which>, caller: Caller) -> Result<Reply> {
    let (user_id, month) = which.resolve(&caller)?;
    match kv::get_json::<Invoice>(&invoice_key(&user_id, month))? {
        Some(invoice) => Reply::json(&invoice),
        None => Reply::json(&draft(user_id, month)?.0),
    }
}

fn list(Params(which): Params<Which>, caller: Caller) -> Result<Reply> {
    let (user_id, month) = which.resolve(&caller)?;
    let mut invoices = Vec::new();
    for months in (1..=12).rev() {
        invoices.extend(kv::get_json::<Invoice>(&invoice_key(&user_id, month.earlier_by(months)?))?);
    }
    Reply::json(&invoices)
}

fn issue(Params(which): Params<Which>, caller: Caller) -> Result<Reply> {
    let (user_id, month) = which.resolve(&caller)?;
    if month.span()?.end > clock::now() {
        return Err(Error::invalid(format!("{month} is not over yet.")));
    }
    let key = invoice_key(&user_id, month);
    if kv::get(&key)?.is_some() {
        return Err(Error::new("invoice-exists", format!("The invoice for {month} has been issued.")));
    }
    let (mut invoice, byte_hours_so_far) = draft(user_id, month)?;
    invoice.issued = true;
    kv::set_json(&key, &invoice)?;
    kv::set_json(&billed_key(&invoice.user_id), &byte_hours_so_far)?;
    Ok(Reply::json(&invoice)?.status(201))
}

/// The invoice as it stands, and the user's byte-hours up to which it bills.
fn draft(user_id: String, month: Month) -> Result<(Invoice, u128)> {
    let prices = PriceList::configured()?;
    let so_far = u128::from(usage::get_stored(&Subject::User(user_id.clone()))?.byte_hours);
    let billed = kv::get_json(&billed_key(&user_id))?.unwrap_or(0);
    let mut used = Quantities { byte_hours: so_far.saturating_sub(billed), ..Quantities::default() };
    for hour in usage::ledger("riak-cs", Some(&user_id), month.span()?) {
        let hour = hour?;
        used.bytes_out += hour.total("bytes-out");
        used.requests += hour.total_where("requests", |counter| counter.outcome == "success");
    }
    let lines = prices.charge(&used)?;
    let total_cents = lines.iter().map(|line| line.cents).sum();
    Ok((Invoice { user_id, month, issued: false, currency: prices.currency, lines, total_cents }, so_far))
}

impl Which {
    /// The gateway lets a customer find only their own user, which is all the access control needed here.
    fn resolve(self, caller: &Caller) -> Result<(String, Month)> {
        let user = match &self.email {
            Some(email) => users::find_by_email(email)?,
            None => users::find_by_id(caller.signed_in()?)?,
        };
        Ok((user.id(), self.month.map_or_else(Month::current, Ok)?))
    }
}

fn invoice_key(user_id: &str, month: Month) -> String {
    format!("invoice/{month}/{user_id}")
}

fn billed_key(user_id: &str) -> String {
    format!("billed/{user_id}")
}

#[cfg(test)]
mod tests;
