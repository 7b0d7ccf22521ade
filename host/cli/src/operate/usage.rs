//! `weirgate usage`.

use anyhow::{Result, ensure};
use clap::Args;
use operator_types::{Bill, Page};
use serde_json::json;
use weirgate_model::{Clock, SystemClock, Timestamp};

use super::session::{Paging, SessionOptions};
use crate::amounts::{about, show_count};
use crate::table::{self, inert, say};

const DAY: u64 = 86_400;

#[derive(Args)]
pub struct Options {
    /// Only this user: an id or an email address
    user: Option<String>,
    /// Only this reseller and their customers
    #[arg(long, value_name = "RESELLER")]
    reseller: Option<String>,
    /// A calendar month in UTC, such as 2026-01 [default: this one]
    #[arg(long, value_name = "YYYY-MM", value_parser = month, conflicts_with = "from")]
    month: Option<Timestamp>,
    /// The first day, in place of a month
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = day)]
    from: Option<Timestamp>,
    /// The last day [default: today]
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = day, requires = "from")]
    to: Option<Timestamp>,
    /// Print CSV, with exact numbers
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    session: SessionOptions,
}

pub async fn run(options: Options) -> Result<()> {
    let now = SystemClock.now();
    let (start, end) = match options.from {
        Some(from) => (from, midnight(options.to.unwrap_or(now)).plus_seconds(DAY)),
        None => {
            let start = start_of_month(options.month.unwrap_or(now));
            (start, start_of_month(start.plus_seconds(31 * DAY)))
        }
    };
    ensure!(start < end, "--from must not be after --to, or after today.");
    let session = options.session.open()?;
    let times = [start, end].map(|time| time.to_string());
    let filters = [
        ("start", Some(&*times[0])),
        ("end", Some(&*times[1])),
        ("user", options.user.as_deref()),
        ("reseller", options.reseller.as_deref()),
    ];
    let Page::<Bill> { items, .. } = session.list("usage", &filters, &Paging::ALL).await?;
    if options.csv {
        return csv(&items);
    }
    session.show(&json!({ "start": times[0], "end": times[1], "items": items }), |_| {
        let last = Timestamp::from_seconds(end.seconds() - 1);
        say(format_args!("From {} to {}, in UTC\n", start.to_utc().date(), last.to_utc().date()));
        list(&items);
    })
}

fn month(text: &str) -> Result<Timestamp, &'static str> {
    day(&format!("{}-01", text.trim())).map_err(|_| "write the month like 2026-01")
}

fn day(text: &str) -> Result<Timestamp, &'static str> {
    let numbers: Option<Vec<u16>> = text.trim().split(['-', '/']).map(|part| part.parse().ok()).collect();
    let time = match numbers.as_deref() {
        Some([year @ 1970..=9999, month, day]) => {
            Timestamp::parse(&format!("{year}-{month:02}-{day:02}T00:00:00Z"))
        }
        _ => None,
    };
    time.ok_or("write the day like 2026-01-31")
}

fn midnight(time: Timestamp) -> Timestamp {
    Timestamp::from_seconds(time.seconds() / DAY * DAY)
}

fn start_of_month(time: Timestamp) -> Timestamp {
    let days_before = u64::from(time.to_utc().day().unsigned_abs()) - 1;
    Timestamp::from_seconds(midnight(time).seconds() - days_before * DAY)
}

fn list(bills: &[Bill]) {
    let row = |bill: &Bill| {
        [
            bill.user.clone(),
            if bill.deleted {
                format!("{} (deleted)", bill.name).trim_start().into()
            } else {
                bill.name.clone()
            },
            show_count(Some(bill.requests)),
            show_count(Some(bill.refused)),
            about(bill.bytes_in),
            about(bill.bytes_out),
            format!("{:.2}", bill.byte_days as f64 / f64::from(1 << 30)),
            about(bill.bytes_stored_now),
        ]
    };
    let headings =
        ["USER", "NAME", ">REQUESTS", ">REFUSED", ">UPLOADED", ">DOWNLOADED", ">GiB-DAYS", ">STORED NOW"];
    table::list(headings, bills.iter().map(row));
}

fn csv(bills: &[Bill]) -> Result<()> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(columns(&Bill::default()).map(|(name, _)| name))?;
    for bill in bills {
        writer.write_record(columns(bill).map(|(_, value)| value))?;
    }
    say(String::from_utf8(writer.into_inner()?)?.trim_end());
    Ok(())
}

fn columns(bill: &Bill) -> [(&'static str, String); 15] {
    [
        ("user", inert(&bill.user)),
        ("name", inert(&bill.name)),
        ("email", inert(bill.email.as_deref().unwrap_or_default())),
        ("deleted", bill.deleted.to_string()),
        ("requests", bill.requests.to_string()),
        ("get", bill.get.to_string()),
        ("put", bill.put.to_string()),
        ("list", bill.list.to_string()),
        ("delete", bill.delete.to_string()),
        ("other", bill.other.to_string()),
        ("refused", bill.refused.to_string()),
        ("bytes_in", bill.bytes_in.to_string()),
        ("bytes_out", bill.bytes_out.to_string()),
        ("byte_days", bill.byte_days.to_string()),
        ("bytes_stored_now", bill.bytes_stored_now.to_string()),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_month_ends_where_the_next_begins() {
        for (text, next) in
            [("2026-01", "2026-02"), ("2026-2", "2026-03"), ("2028/02", "2028-03"), ("2026-12", "2027-01")]
        {
            assert_eq!(Ok(start_of_month(month(text).unwrap().plus_seconds(31 * DAY))), month(next));
        }
        for text in ["", "january", "2026", "2026-13", "01-2026", "2026-01-05"] {
            assert!(month(text).is_err(), "{text}");
        }
    }
}
