//! One user's traffic and storage over time.

use operator_dialect::Call;
use operator_types::{Bill, History, Stored, Traffic};
use weirgate_sdk::{Error, Result, clock, customers, ledger};

const HOUR: u64 = 3_600_000;
const DAY: u64 = 24 * HOUR;
const STORAGE_DAYS: u64 = 30;

pub fn read(call: &Call, name: &str) -> Result<History> {
    let (step, steps) = match call.query.text("span").unwrap_or("day") {
        "day" => (HOUR, 24),
        "week" => (6 * HOUR, 28),
        "month" => (DAY, 30),
        _ => return Err(Error::invalid("The parameter span is day, week or month.")),
    };
    let id = customers::find_customer(name)?.id;
    let now = clock::now();
    let ending_now =
        |step: u64, steps: u64| (now / step + 1).saturating_sub(steps) * step..(now / step + 1) * step;

    let mut traffic = Vec::new();
    for start in ending_now(step, steps).step_by(step as usize) {
        let mut bill = Bill::default();
        ledger::sum_hours(&id, start, start + step)?.iter().for_each(|line| crate::add(&mut bill, line));
        let Bill { requests, refused, bytes_in, bytes_out, .. } = bill;
        traffic.push(Traffic { time: start / 1000, requests, refused, bytes_in, bytes_out });
    }

    let days = ending_now(DAY, STORAGE_DAYS);
    let sampled = ledger::stored_days(&id, days.start, days.end)?;
    let mut storage = Vec::from_iter(days.step_by(DAY as usize).map(|start| Stored {
        time: start / 1000,
        bytes: sampled.iter().find(|day| day.start == start).map(|day| day.bytes),
    }));
    if let Some(today) = storage.last_mut() {
        today.bytes = Some(customers::get_holdings(&id)?.bytes);
    }
    Ok(History { step_seconds: step / 1000, traffic, storage })
}
