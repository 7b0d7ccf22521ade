//! The events that a commit causes. They are queued in that same commit, so none is lost and none is made up.

use weirgate_model::changes::ChangeKind;
use weirgate_model::iam::Entity;
use weirgate_model::trigger::{Event, EventKind, Fields, Subject, Subscriptions, Work, fields};
use weirgate_model::{Bucket, Key, Object, User, Versioning};
use weirgate_store::Space;

use super::changes::{Pair, of_customer};
use crate::{Result, Txn, keys};

impl Txn {
    /// [`Txn::history`] has read the subscriptions by now.
    pub(crate) fn note_event(&mut self, change: ChangeKind, bucket: &Bucket, key: &str, object: &Object) {
        let kind = match change {
            ChangeKind::Written | ChangeKind::Restored if !object.is_delete_marker() => {
                EventKind::ObjectCreated
            }
            ChangeKind::Changed => EventKind::ObjectChanged,
            _ => EventKind::ObjectDeleted,
        };
        if !self.subscriptions.as_ref().is_some_and(|all| all.any(|each| each.events.contains(&kind))) {
            return;
        }
        let (size, etag) = object.sum().map_or((object.size, object.etag), |sum| (sum.size, sum.etag()));
        let content_type = object.attributes.headers.iter().find(|(name, _)| name == "content-type");
        let marker = if change == ChangeKind::Deleted { "removed" } else { "added" };
        let has_data = !object.is_delete_marker();
        let details = fields([
            ("version", (bucket.versioning != Versioning::Never).then(|| object.version().to_string())),
            ("size", has_data.then(|| size.to_string())),
            ("etag", has_data.then(|| etag.to_string())),
            ("content-type", content_type.map(|(_, value)| String::from_utf8_lossy(value).into())),
            ("delete-marker", (!has_data).then(|| marker.into())),
        ]);
        self.events
            .push(Event { key: Some(key.into()), ..Event::new(kind, Subject::of_bucket(bucket), details) });
    }

    /// The last step before a commit is sent.
    pub(crate) async fn queue_events(&mut self, all: &Subscriptions) -> Result<()> {
        let mut events = std::mem::take(&mut self.events);
        if all
            .any(|each| each.events.range(EventKind::BucketCreated..=EventKind::KeyDeleted).next().is_some())
        {
            self.add_events_of_records(&mut events).await?;
        }
        let (now, cause) = (self.engine.now(), self.change_context.clone());
        for mut event in events {
            event.causes.clone_from(&cause.plugins);
            event.details.extend(fields([
                ("caller", cause.user.as_ref().or(self.administrator.as_ref()).map(ToString::to_string)),
                ("address", cause.address.map(|address| address.to_string())),
                ("request-id", cause.request_id.as_deref().map(Into::into)),
                (
                    "cause",
                    cause.plugins.last().map(|name| format!("plugin {name}")).or(cause.job.map(Into::into)),
                ),
            ]));
            for (plugin, subscription) in &all.0 {
                if subscription.events.contains(&event.kind)
                    && event.subject.as_ref().is_none_or(|subject| subscription.scope.covers(subject))
                    && !event.causes.contains(plugin)
                {
                    self.queue_job(plugin, now, Work::Event(event.clone())).await?;
                }
            }
        }
        Ok(())
    }

    async fn add_events_of_records(&self, events: &mut Vec<Event>) -> Result<()> {
        for key in self.commit.writes.keys().take_while(|key| key.is_cached()) {
            if key.is_in(Space::User) {
                let defaults = self.engine.config().defaults().await?;
                add_of_customer(&self.pair(key).await?, &defaults, events);
            } else if key.is_in(Space::Bucket) {
                events.extend(of_bucket(self.pair(key).await?));
            } else if key.is_in(Space::IamEntity) {
                let pair = self.pair::<Entity>(key).await?;
                let Some(holder) = pair.last() else { continue };
                let Some(owner) =
                    self.pair::<User>(&keys::user(&holder.owner.id)).await?.last().map(Subject::of_user)
                else {
                    continue;
                };
                let sides = pair.0.each_ref().map(|side| side.as_ref().map_or(&[][..], Entity::keys));
                add_of_keys(sides, &owner, Some(&holder.name), events);
            }
        }
        Ok(())
    }
}

fn add_of_customer(pair: &Pair<User>, defaults: &weirgate_model::Defaults, events: &mut Vec<Event>) {
    let Some(subject) = pair.last().map(Subject::of_user) else { return };
    let sides =
        of_customer(pair, &[defaults.clone(), defaults.clone()]).map(|change| (change.before, change.after));
    let happened = match sides {
        Some((None, Some(after))) => Some((EventKind::CustomerCreated, after)),
        Some((Some(before), None)) => Some((EventKind::CustomerDeleted, before)),
        Some((Some(before), Some(mut after))) => {
            let names = std::collections::BTreeSet::from_iter(before.keys().chain(after.keys()));
            let changed =
                names.into_iter().filter(|name| *name != "keys" && before.get(*name) != after.get(*name));
            let changed = Vec::from_iter(changed.map(String::as_str)).join(",");
            let has_changed = !changed.is_empty();
            after.insert("changed".into(), changed);
            has_changed.then_some((EventKind::CustomerChanged, after))
        }
        _ => None,
    };
    events.extend(happened.map(|(kind, details)| Event::new(kind, subject.clone(), details)));
    add_of_keys(
        pair.0.each_ref().map(|side| side.as_ref().map_or(&[][..], |user| &user.keys)),
        &subject,
        None,
        events,
    );
}

/// A key that gets a new secret is deleted and created.
fn add_of_keys([old, new]: [&[Key]; 2], subject: &Subject, iam_user: Option<&str>, events: &mut Vec<Event>) {
    for (kind, keys, others) in [(EventKind::KeyDeleted, old, new), (EventKind::KeyCreated, new, old)] {
        let is_kept =
            |key: &Key| others.iter().any(|other| (&other.id, other.created) == (&key.id, key.created));
        for key in keys.iter().filter(|key| !is_kept(key)) {
            let details =
                fields([("access-key", Some(key.id.to_string())), ("iam-user", iam_user.map(Into::into))]);
            events.push(Event::new(kind, subject.clone(), details));
        }
    }
}

fn of_bucket(pair: Pair<Bucket>) -> Option<Event> {
    let subject = Subject::of_bucket(pair.last()?);
    let without_bookkeeping = |bucket: Bucket| Bucket { has_segments: false, paused_until: None, ..bucket };
    let kind = match pair.0.map(|side| side.map(without_bookkeeping)) {
        [None, _] => EventKind::BucketCreated,
        [_, None] => EventKind::BucketDeleted,
        [old, new] if old == new => return None,
        _ => EventKind::BucketChanged,
    };
    Some(Event::new(kind, subject, Fields::new()))
}
