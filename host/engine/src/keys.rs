//! The key of every kind of record that the engine stores. `docs/storage.md` has the same list.

use std::borrow::Cow;

use weirgate_model::iam::Kind;
use weirgate_model::outbox::{QueueId, SubQueue};
use weirgate_model::trigger::Lane;
use weirgate_model::usage::{Ledger, ReportId};
use weirgate_model::{BucketAddress, BucketId, Email, InnerId, UploadId, UserId};
use weirgate_store::{Key, KeyReader, Space};

pub fn system(name: &str) -> Key {
    Key::new(Space::System).text(name)
}

/// The keys that seal all secrets, newest first, under the master key.
pub fn sealing_keys() -> Key {
    system("sealing-key")
}

pub fn scrub() -> Key {
    system("scrub")
}

/// What checks have found is under this.
pub fn damage() -> Key {
    system("damage")
}

/// The blobs that have failed a read are under this, by their ids.
pub fn failed_reads() -> Key {
    system("failed-read")
}

/// Holds the microsecond that the last complete backup shows.
pub fn last_backup() -> Key {
    system("last-backup")
}

/// Each running backup has one under this, by its id.
pub fn backup_holds() -> Key {
    system("backup")
}

/// There from the first commit of a migration into this store to its last.
pub fn migration() -> Key {
    system("migration")
}

pub fn setting(name: &str) -> Key {
    Key::new(Space::Setting).text(name)
}

pub fn user(id: &UserId) -> Key {
    Key::new(Space::User).text(id)
}

pub fn reused_ids() -> Key {
    system("reused-id")
}

/// Holds an id that more than one user has had.
pub fn reused_id(id: &UserId) -> Key {
    reused_ids().text(id)
}

pub fn deleted_users() -> Key {
    system("deleted-user")
}

/// The last who had an id sorts first.
pub fn deleted_user(id: &InnerId) -> Key {
    deleted_users().text(&id.user_id()).number(!u64::from(id.predecessors()))
}

pub fn access_key(id: &str) -> Key {
    Key::new(Space::AccessKey).text(id)
}

pub fn mfa_tokens(user: &UserId) -> Key {
    Key::new(Space::MfaTokens).text(user)
}

pub fn email(email: &Email) -> Key {
    Key::new(Space::Email).text(&email.folded())
}

pub fn roles(namespace: &str) -> Key {
    Key::new(Space::Role).text(namespace)
}

pub fn role(namespace: &str, name: &str) -> Key {
    roles(namespace).text(&name.to_ascii_lowercase())
}

pub fn providers(namespace: &str) -> Key {
    Key::new(Space::Provider).text(namespace)
}

pub fn provider(namespace: &str, name: &str) -> Key {
    providers(namespace).text(name)
}

pub fn entity(id: &str) -> Key {
    Key::new(Space::IamEntity).text(id)
}

/// Keeps a name unique within an account.
pub fn entity_name(account: &str, kind: Kind, name: &str) -> Key {
    Key::new(Space::IamIndex).text("name").text(account).text(kind.word()).text(&name.to_ascii_lowercase())
}

/// A customer's entities are under this, in the order of their names.
pub fn entities(owner: &UserId, kind: Kind) -> Key {
    Key::new(Space::IamIndex).text("list").text(owner).text(kind.word())
}

/// The customer's users, groups or roles that `relation` ties to the group or policy `target` are under this.
pub fn links(owner: &UserId, target: &str, relation: &str, holder: Kind) -> Key {
    links_to(owner, target).text(relation).text(holder.word())
}

pub fn links_to(owner: &UserId, target: &str) -> Key {
    Key::new(Space::IamIndex).text("link").text(owner).text(target)
}

pub fn iam_totals(owner: &UserId) -> Key {
    Key::new(Space::IamIndex).text("totals").text(owner)
}

pub fn key_use(access_key: &str) -> Key {
    Key::new(Space::KeyUse).text(access_key)
}

/// Holds the customer who has this named account.
pub fn account(id: &str) -> Key {
    Key::new(Space::Account).text("id").text(id)
}

pub fn account_name(tenant: &str, name: &str) -> Key {
    Key::new(Space::Account).text("name").text(tenant).text(name)
}

/// A named account's members are under this, by their ids.
pub fn members(account: &UserId) -> Key {
    Key::new(Space::Account).text("member").text(account)
}

/// There for good once a customer has had this number, or this named account.
pub fn account_number(number: &str) -> Key {
    Key::new(Space::IamIndex).text("number").text(number)
}

pub fn bucket(address: &BucketAddress) -> Key {
    Key::new(Space::Bucket).text(address.tenant()).text(address.name())
}

pub fn owned_buckets(owner: &UserId) -> Key {
    Key::new(Space::OwnedBucket).text(owner)
}

pub fn owned_bucket(owner: &UserId, address: &BucketAddress) -> Key {
    owned_buckets(owner).text(address.name()).text(address.tenant())
}

/// Holds the reseller that a deleted user had. What they left behind still counts for that reseller.
pub fn last_reseller(user: &UserId) -> Key {
    Key::new(Space::LastReseller).text(user)
}

/// The reseller and their customers, deleted ones included, are under this.
pub fn resold_users(reseller: &UserId) -> Key {
    Key::new(Space::ResoldUser).text(reseller)
}

pub fn resold_user(reseller: &UserId, user: &UserId) -> Key {
    resold_users(reseller).text(user)
}

/// The buckets of [`resold_users`] are under this.
pub fn resold_buckets(reseller: &UserId) -> Key {
    Key::new(Space::ResoldBucket).text(reseller)
}

pub fn resold_bucket(reseller: &UserId, address: &BucketAddress) -> Key {
    resold_buckets(reseller).text(address.tenant()).text(address.name())
}

/// The sum of the tallies of [`resold_users`]. It sorts after them, so that a check repairs them first.
pub fn reseller_tally(reseller: &UserId) -> Key {
    Key::new(Space::Tally).text("with-customers").text(reseller)
}

/// The same for their overhead.
pub fn reseller_overhead(reseller: &UserId) -> Key {
    Key::new(Space::Tally).text("with-customers-overhead").text(reseller)
}

/// Counts a reseller's customers as its objects. Deleted ones are left out.
pub fn customer_count(reseller: &UserId) -> Key {
    Key::new(Space::Tally).text("customers").text(reseller)
}

pub fn user_tally(id: &UserId) -> Key {
    Key::new(Space::Tally).text("user").text(id)
}

pub fn bucket_tally(id: BucketId) -> Key {
    Key::new(Space::Tally).text("bucket").number(id.0)
}

/// See [`weirgate_model::Overhead`].
pub fn user_overhead(id: &UserId) -> Key {
    Key::new(Space::Tally).text("user-overhead").text(id)
}

pub fn bucket_overhead(id: BucketId) -> Key {
    Key::new(Space::Tally).text("bucket-overhead").number(id.0)
}

/// There once the overhead of what an earlier release stored has been counted.
pub fn overhead_counted() -> Key {
    system("overhead-counted")
}

/// Counts a user's buckets as its objects.
pub fn bucket_count(owner: &UserId) -> Key {
    Key::new(Space::Tally).text("buckets").text(owner)
}

/// Moved by every part, so that its version stands for the whole set of parts.
pub fn upload_tally(id: UploadId) -> Key {
    Key::new(Space::Tally).text("upload").number(id.0)
}

pub fn heads(bucket: BucketId) -> Key {
    Key::new(Space::Object).number(bucket.0)
}

pub fn head(bucket: BucketId, key: &str) -> Key {
    heads(bucket).text(key)
}

/// The bucket and the object that the key of a head, a superseded version or an upload names.
pub fn object_of(key: &[u8]) -> Result<(BucketId, Cow<'_, str>), weirgate_store::Error> {
    let mut fields = KeyReader::new(key);
    Ok((BucketId(fields.number()?), fields.text()?))
}

pub fn superseded_all(bucket: BucketId, key: &str) -> Key {
    Key::new(Space::Superseded).number(bucket.0).text(key)
}

/// Newer versions sort first.
pub fn superseded(bucket: BucketId, key: &str, sequence: u64) -> Key {
    superseded_all(bucket, key).number(!sequence)
}

pub fn tombstone(bucket: BucketId, key: &str) -> Key {
    Key::new(Space::Tombstone).number(bucket.0).text(key)
}

pub fn segment_watches(segments: BucketId) -> Key {
    Key::new(Space::SegmentWatch).number(segments.0)
}

/// Holds the address of `home`, the manifest's bucket.
pub fn segment_watch(segments: BucketId, prefix: &str, home: BucketId, manifest: &str) -> Key {
    segment_watches(segments).text(prefix).number(home.0).text(manifest)
}

pub fn segment_holds(segments: BucketId) -> Key {
    Key::new(Space::SegmentHold).number(segments.0)
}

pub fn segment_hold(segments: BucketId, prefix: &str, home: BucketId, sequence: u64) -> Key {
    segment_holds(segments).text(prefix).number(home.0).number(sequence)
}

pub fn uploads(bucket: BucketId) -> Key {
    Key::new(Space::Upload).number(bucket.0)
}

pub fn upload(bucket: BucketId, key: &str, id: UploadId) -> Key {
    uploads(bucket).text(key).number(id.0)
}

pub fn parts(upload: UploadId) -> Key {
    Key::new(Space::Part).number(upload.0)
}

pub fn part(upload: UploadId, number: u16) -> Key {
    parts(upload).number(number.into())
}

pub fn part_list(upload: UploadId) -> Key {
    Key::new(Space::PartList).number(upload.0)
}

pub fn garbage(id: u64) -> Key {
    Key::new(Space::Garbage).number(id)
}

/// `due` is the second from which the bucket's next pass may run.
pub fn lifecycle(due: u64, bucket: BucketId) -> Key {
    Key::new(Space::Lifecycle).number(due).number(bucket.0)
}

/// `due` is the second from which the object counts as deleted.
pub fn expiry(due: u64, bucket: BucketId, key: &str) -> Key {
    Key::new(Space::Expiry).number(due).number(bucket.0).text(key)
}

/// The present address of a bucket that has had another, for the records that name an earlier one.
pub fn moved_bucket(id: BucketId) -> Key {
    system("moved-bucket").number(id.0)
}

/// Rewritten whenever the lock of one of the bucket's versions changes, so that a purge can depend on them all.
pub fn lock_changed(id: BucketId) -> Key {
    system("lock-changed").number(id.0)
}

pub fn closures() -> Key {
    system("closure")
}

pub fn closure(id: &InnerId) -> Key {
    closures().text(id.stored())
}

pub fn journal(id: u64) -> Key {
    Key::new(Space::Journal).number(id)
}

pub fn ledger(ledger: Ledger) -> Key {
    Key::new(Space::Ledger).text(ledger.name())
}

/// `bucket` is 0 for requests that name none.
pub fn ledger_row(of: Ledger, payer: &InnerId, start: u64, bucket: BucketId) -> Key {
    ledger(of).text(payer.stored()).number(start).number(bucket.0)
}

pub fn storage_sample(owner: &InnerId, time: u64, bucket: BucketId) -> Key {
    Key::new(Space::StorageSample).text(owner.stored()).number(time).number(bucket.0)
}

/// Reports sort by their end, so that a new one always comes last.
pub fn report(space: Space, id: ReportId) -> Key {
    Key::new(space).number(id.end()).number(id.gateway).number(id.period)
}

pub fn report_row(id: ReportId, payer: &InnerId, bucket: BucketId) -> Key {
    report(Space::ReportRow, id).text(payer.stored()).number(bucket.0)
}

pub fn task(id: u64) -> Key {
    Key::new(Space::Task).number(id)
}

pub fn plugin(name: &str) -> Key {
    Key::new(Space::Plugin).text(name)
}

/// The chunks of one component are under this, by their numbers.
pub fn plugin_code(name: &str, digest: &str) -> Key {
    Key::new(Space::PluginCode).text(name).text(digest)
}

/// All that a plugin has stored is under this.
pub fn plugin_data(name: &str) -> Key {
    Key::new(Space::PluginData).text(name)
}

pub fn plugin_values(name: &str) -> Key {
    plugin_data(name).number(0)
}

pub fn plugin_stored_bytes(name: &str) -> Key {
    plugin_data(name).number(1)
}

/// The version of the layout of the plugin's values.
pub fn plugin_state(name: &str) -> Key {
    plugin_data(name).number(2)
}

/// The jobs of one lane that are new (0) or to be tried again (1), by when they are due and then by their ids.
pub fn plugin_jobs(name: &str, lane: Lane, is_retry: bool) -> Key {
    plugin_data(name).number(3).number(lane as u64).number(is_retry.into())
}

/// Counts the commits that have settled jobs of a lane.
pub fn plugin_turn(name: &str, lane: Lane) -> Key {
    plugin_data(name).number(4).number(lane as u64)
}

/// By their ids.
pub fn dead_letters(name: &str) -> Key {
    plugin_data(name).number(5)
}

/// Holds the microsecond up to which the schedule's times have been queued.
pub fn schedule_mark(name: &str, schedule: &str) -> Key {
    plugin_data(name).number(6).text(schedule)
}

/// Holds a microsecond of the first billing period whose end has not been queued.
pub fn period_mark(name: &str) -> Key {
    plugin_data(name).number(7)
}

/// The highest level that each user and bucket is at, in percent of its quota. Level 0 has no record.
pub fn quota_levels(name: &str) -> Key {
    plugin_data(name).number(8)
}

/// When the plugin began to follow quotas.
pub fn quota_levels_mark(name: &str) -> Key {
    quota_levels(name).text("since")
}

pub fn topics(owner: &UserId) -> Key {
    Key::new(Space::Topic).text(owner)
}

pub fn topic(owner: &UserId, name: &str) -> Key {
    topics(owner).text(name)
}

/// Counts a user's topics as its objects.
pub fn topic_count(owner: &UserId) -> Key {
    Key::new(Space::Tally).text("topics").text(owner)
}

pub fn queue(id: QueueId) -> Key {
    Key::new(Space::Queue).number(id.0)
}

pub fn last_error(queue: QueueId) -> Key {
    Key::new(Space::LastError).number(queue.0)
}

pub fn outbox(queue: QueueId) -> Key {
    Key::new(Space::Outbox).number(queue.0)
}

pub fn sub_queue(queue: QueueId, sub_queue: SubQueue) -> Key {
    outbox(queue).number(sub_queue as u64)
}

pub fn outbox_entry(queue: QueueId, on: SubQueue, position: u64, key: &str) -> Key {
    sub_queue(queue, on).number(position).text(key)
}

/// Counts a sub-queue's entries as its objects.
pub fn sub_queue_tally(queue: QueueId, sub_queue: SubQueue) -> Key {
    Key::new(Space::Tally).text("shelf").number(queue.0).number(sub_queue as u64)
}
