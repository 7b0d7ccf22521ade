//! Stored records, and the keys that they are stored under.

#![cfg_attr(not(test), no_main)]

use weirgate_engine::OwnedBucket;
use weirgate_engine::raw::{Key, KeyReader, Space};
use weirgate_model::*;

#[cfg(not(test))]
libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

macro_rules! each_kind {
    ($data:ident: $($kind:ty),*) => { $(round_trip::<$kind>($data);)* };
}

/// Whatever reads as a record is written in a form that reads as the same record.
pub fn check(data: &[u8]) {
    each_kind!(data: Bucket, BucketAddress, Content, Defaults, ObjectHead, OwnedBucket, Part, PartList, Sealed);
    each_kind!(data: Settings, Superseded, Tally, Upload, User, UserId, audit::Entry, mfa::Tokens);
    each_kind!(data: iam::Provider, iam::Role, iam::Session, notification::Topic);
    each_kind!(data: outbox::OutboxEntry, outbox::Queue, outbox::LastError);
    each_kind!(data: usage::JournalRecord, usage::ReportId, usage::Row, usage::StorageSample);

    // A version's time goes into a header as it was stored.
    if let Ok(ObjectHead { current, .. }) = ObjectHead::decode(data) {
        let shown = httpdate::fmt_http_date(current.modified.to_system_time());
        assert_eq!(shown[12..16], current.modified.to_string()[..4]);
    }

    let mut reader = KeyReader::new(data);
    if let (Ok(text), Ok(number)) = (reader.text(), reader.number()) {
        let key = Key::new(Space::Object).text(&text).number(number);
        assert!(data[1..].starts_with(&key.as_bytes()[1..]));
    }
}

fn round_trip<T: Record>(data: &[u8]) {
    let Ok(written) = T::decode(data).map(|record| record.encode()) else { return };
    assert_eq!(T::decode(&written).expect("its own record").encode(), written);
}
