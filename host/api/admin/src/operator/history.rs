//! One user's traffic and storage over time, from the same records as their bill.

use weirgate_auth::Query;
use weirgate_engine::Txn;
use weirgate_runtime::{Failure, Result};

use super::types::{Bill, History, Stored, Traffic};
use super::{usage, users};

const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;
const STORAGE_DAYS: u64 = 30;

pub async fn read(txn: &mut Txn, name: &str, query: &Query) -> Result<History> {
    let (step, steps) = match query.get("span").unwrap_or("day") {
        "day" => (HOUR, 24),
        "week" => (6 * HOUR, 28),
        "month" => (DAY, 30),
        _ => return Err(Failure::invalid("The parameter span is day, week or month.")),
    };
    let user = users::find(txn, name).await?;
    let now = txn.engine().now().seconds();
    let ending_now =
        |step: u64, steps: u64| (now / step + 1).saturating_sub(steps) * step..(now / step + 1) * step;

    let span = ending_now(step, steps);
    let mut bills = Vec::from_iter((0..steps).map(|_| Bill::default()));
    let payer = user.inner_id();
    txn.visit_billed_rows(&payer, &span, |row| {
        let bill = &mut bills[((row.start - span.start) / step) as usize];
        row.lines.iter().for_each(|line| usage::add(bill, line));
    })
    .await?;
    let traffic = span.step_by(step as usize).zip(bills).map(|(time, bill)| {
        let Bill { requests, refused, bytes_in, bytes_out, .. } = bill;
        Traffic { time, requests, refused, bytes_in, bytes_out }
    });

    let days = ending_now(DAY, STORAGE_DAYS);
    let mut storage =
        Vec::from_iter(days.clone().step_by(DAY as usize).map(|time| Stored { time, bytes: None }));
    txn.visit_storage_samples(&payer, &days, |sample| {
        *storage[((sample.time - days.start) / DAY) as usize].bytes.get_or_insert(0) += sample.bytes;
    })
    .await?;
    if let Some(today) = storage.last_mut() {
        today.bytes = Some(txn.user_tally(&user.id).await?.bytes);
    }
    Ok(History { step_seconds: step, traffic: traffic.collect(), storage })
}
