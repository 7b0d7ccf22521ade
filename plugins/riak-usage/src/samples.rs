//! The gateway's ledger and storage figures, as Riak CS's samples.

use std::collections::BTreeMap;
use std::ops::Range;

use weirgate_sdk::usage::{self, Counter};
use weirgate_sdk::{Result, Subject, buckets, clock};

use crate::ask::HOUR;

pub struct Sample {
    pub start: u64,
    pub end: u64,
    /// By operation or by bucket, each with its named figures.
    pub entries: BTreeMap<String, BTreeMap<String, u64>>,
}

pub fn time(milliseconds: u64) -> jiff::Timestamp {
    jiff::Timestamp::from_millisecond(milliseconds as i64).unwrap_or_default()
}

/// The sample that starts at `start`, which is the last or a new one, since rows come in order.
fn sample_at(samples: &mut Vec<Sample>, start: u64, end: u64) -> &mut Sample {
    if samples.last().is_none_or(|last| last.start != start) {
        samples.push(Sample { start, end, entries: BTreeMap::new() });
    }
    let last = samples.len() - 1;
    &mut samples[last]
}

/// One sample for each hour in which the user did something. The running hour ends now.
pub fn access(user_id: &str, span: Range<u64>) -> Result<Vec<Sample>> {
    let mut samples = Vec::new();
    for row in usage::ledger("riak-cs", Some(user_id), span) {
        let row = row?;
        let sample = sample_at(&mut samples, row.start, clock::now().clamp(row.start, row.start + HOUR));
        for counter in row.counters {
            let Some(name) = counter_name(&counter) else { continue };
            *sample.entries.entry(counter.operation).or_default().entry(name).or_default() += counter.value;
        }
    }
    Ok(samples)
}

fn counter_name(counter: &Counter) -> Option<String> {
    let figure = match counter.name.as_str() {
        "requests" => "Count",
        "bytes-in" => "BytesIn",
        "bytes-out" => "BytesOut",
        _ => return None,
    };
    Some(match counter.outcome.as_str() {
        "incomplete" if figure == "BytesOut" => "BytesOutIncomplete".into(),
        "user-error" | "denied" => format!("UserError{figure}"),
        "system-error" | "throttled" => format!("SystemError{figure}"),
        _ => figure.into(),
    })
}

/// The daily samples, and, if the span reaches the present, one that is taken now.
pub fn storage(user_id: &str, span: Range<u64>) -> Result<Vec<Sample>> {
    let now = clock::now();
    let mut samples = Vec::new();
    let mut add = |time, bucket: &str, objects, bytes| {
        let name = bucket.rsplit('/').next().unwrap_or(bucket).to_owned();
        sample_at(&mut samples, time, time)
            .entries
            .insert(name, [("Objects".into(), objects), ("Bytes".into(), bytes)].into());
    };
    for sample in usage::samples(user_id, span.clone()) {
        let sample = sample?;
        add(sample.time, &sample.bucket, sample.objects, sample.bytes);
    }
    if span.contains(&now) {
        for bucket in buckets::all(Some(user_id)) {
            let name = bucket?.name;
            let stored = usage::get_stored(&Subject::Bucket(name.clone()))?;
            add(now, &name, stored.objects, stored.bytes);
        }
    }
    Ok(samples)
}
