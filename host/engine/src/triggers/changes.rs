//! What a commit does to customers, buckets and settings, as named values. It is worked out from the commit's
//! own writes, so it is the same whichever door the change came through.

use weirgate_model::audit::{Described, differences};
use weirgate_model::iam::{Entity, Provider, Role};
use weirgate_model::trigger::{Fields, Subject, fields};
use weirgate_model::{Bucket, Closure, Defaults, Limits, Partial, Quota, Record, Settings, User};
use weirgate_store::{Key, Space};

use crate::{LimitsSetting, QuotaSetting, Rate, Result, Txn, keys};

pub struct AdminChange {
    /// `customer`, `bucket`, `default`, `settings`, `closure`, `iam` or `other`.
    pub kind: &'static str,
    pub name: String,
    pub subject: Option<Subject>,
    /// `None` where it is created.
    pub before: Option<Fields>,
    /// `None` where it is deleted.
    pub after: Option<Fields>,
    /// In the audit log's words.
    pub description: String,
}

/// A record before a commit and after it.
pub(super) struct Pair<R>(pub [Option<R>; 2]);

impl<R> Pair<R> {
    pub fn last(&self) -> Option<&R> {
        self.0.iter().flatten().next_back()
    }
}

impl<R: Described> Pair<R> {
    fn description(&self) -> Option<String> {
        differences(self.0[0].as_ref(), self.0[1].as_ref())
    }
}

impl AdminChange {
    pub(super) fn in_words(kind: &'static str, description: String) -> Self {
        let none = || Some(Fields::new());
        Self { kind, name: String::new(), subject: None, before: none(), after: none(), description }
    }

    /// `None` if neither its values nor the audit log show a change.
    fn of(
        kind: &'static str,
        name: String,
        [before, after]: [Option<Fields>; 2],
        description: Option<String>,
    ) -> Option<Self> {
        let description =
            description.or_else(|| (before != after).then(|| format!("{kind} {name} changed")))?;
        Some(Self { kind, name, subject: None, before, after, description })
    }
}

impl Txn {
    pub(super) async fn pair<R: Record>(&self, key: &Key) -> Result<Pair<R>> {
        Ok(Pair([self.engine.metadata.record(key).await?.map(|(_, old)| old), self.peek(key).await?]))
    }

    pub(super) async fn admin_changes(&self) -> Result<Vec<AdminChange>> {
        let defaults =
            self.pair::<Defaults>(&keys::setting("defaults")).await?.0.map(Option::unwrap_or_default);
        let mut changes = Vec::new();
        for key in self.commit.writes.keys() {
            if key.is_in(Space::User) {
                changes.extend(of_customer(&self.pair(key).await?, &defaults));
            } else if key.is_in(Space::Bucket) {
                changes.extend(self.of_bucket(&self.pair(key).await?, &defaults).await?);
            } else if key.is_in(Space::IamEntity) {
                changes.extend(of_iam(&self.pair::<Entity>(key).await?));
            } else if key.is_in(Space::Role) {
                changes.extend(of_iam(&self.pair::<Role>(key).await?));
            } else if key.is_in(Space::Provider) {
                changes.extend(of_iam(&self.pair::<Provider>(key).await?));
            } else if keys::closures().range().contains(key) {
                changes.extend(of_closure(&self.pair(key).await?));
            } else if *key == keys::setting("settings") {
                let settings =
                    Pair(self.pair::<Settings>(key).await?.0.map(|each| Some(each.unwrap_or_default())));
                let sides = settings.0.each_ref().map(|side| side.as_ref().map(Described::fields));
                changes.extend(AdminChange::of("settings", String::new(), sides, settings.description()));
            }
        }
        changes.extend(of_defaults(&defaults));
        Ok(changes)
    }

    async fn of_bucket(&self, pair: &Pair<Bucket>, defaults: &[Defaults; 2]) -> Result<Option<AdminChange>> {
        let Some(last) = pair.last() else { return Ok(None) };
        let mut sides = [None, None];
        for (side, bucket) in pair.0.iter().enumerate() {
            let Some(bucket) = bucket else { continue };
            let owner = self.pair::<User>(&keys::user(&bucket.owner)).await?;
            let site =
                bucket.replication.as_ref().map(|setup| setup.site.url().unwrap_or("local").to_owned());
            let mut values = fields([("owner", Some(bucket.owner.to_string())), ("replicated-to", site)]);
            add_own(&mut values, bucket.quota, bucket.limits);
            let quota = QuotaSetting::of_bucket(bucket, owner.0[side].as_ref(), &defaults[side]);
            add_in_force(&mut values, quota, LimitsSetting::of_bucket(bucket, &defaults[side]));
            sides[side] = Some(values);
        }
        let change = AdminChange::of("bucket", last.address.to_string(), sides, pair.description());
        Ok(change.map(|change| AdminChange { subject: Some(Subject::of_bucket(last)), ..change }))
    }
}

pub(super) fn of_customer(pair: &Pair<User>, defaults: &[Defaults; 2]) -> Option<AdminChange> {
    let last = pair.last()?;
    let sides = [0, 1].map(|side| Some(customer_fields(pair.0[side].as_ref()?, &defaults[side])));
    let change = AdminChange::of("customer", last.id.to_string(), sides, pair.description())?;
    Some(AdminChange { subject: Some(Subject::of_user(last)), ..change })
}

fn customer_fields(user: &User, defaults: &Defaults) -> Fields {
    let mut values = fields([
        ("name", Some(user.display_name.clone())),
        ("email", user.email.as_ref().map(ToString::to_string)),
        ("system", Some(user.system.to_string())),
        ("suspended", Some(user.suspended.to_string())),
        ("reseller", Some(user.is_reseller.to_string())),
        ("customer-of", user.customer_of.as_ref().map(ToString::to_string)),
        ("max-buckets", Some(most(user.max_buckets))),
        ("max-retention-days", user.max_retention_days.map(|days| days.to_string())),
        ("keys", Some(user.keys.len().to_string())),
    ]);
    for (name, cap) in &user.caps {
        let rights = [cap.read.then_some("read"), cap.write.then_some("write")];
        values.insert(format!("cap.{name}"), Vec::from_iter(rights.into_iter().flatten()).join(","));
    }
    values.extend(user.labels.iter().map(|(name, value)| (format!("label.{name}"), value.clone())));
    add_own(&mut values, user.quota, user.limits);
    add_quota(&mut values, "bucket-quota", user.bucket_quota);
    let of_each = QuotaSetting::of_users_buckets(user, defaults).bounds();
    values.insert("in-force.bucket-max-bytes".into(), most(of_each.bytes));
    values.insert("in-force.bucket-max-objects".into(), most(of_each.objects));
    add_in_force(
        &mut values,
        QuotaSetting::of_user(Some(user), defaults),
        LimitsSetting::of_user(user, defaults),
    );
    values
}

fn of_defaults(defaults: &[Defaults; 2]) -> impl Iterator<Item = AdminChange> {
    ["users", "buckets", "anonymous"].into_iter().filter_map(|name| {
        let side = |defaults: &Defaults| {
            let (quota, limits) = match name {
                "users" => (defaults.user_quota, defaults.user_limits),
                "buckets" => (defaults.bucket_quota, defaults.bucket_limits),
                _ => (Quota::default(), defaults.anonymous_limits),
            };
            let mut values = Fields::new();
            add_own(&mut values, quota, limits);
            add_in_force(&mut values, QuotaSetting::new(quota, &[]), LimitsSetting::alone(limits));
            Some(values)
        };
        AdminChange::of("default", name.into(), defaults.each_ref().map(side), None)
    })
}

fn of_iam<R: Described>(pair: &Pair<R>) -> Option<AdminChange> {
    let sides = pair.0.each_ref().map(|side| side.as_ref().map(|_| Fields::new()));
    AdminChange::of("iam", pair.last()?.title(), sides, pair.description())
}

fn of_closure(pair: &Pair<Closure>) -> Option<AdminChange> {
    let side = |side: &Option<Closure>| Some(fields([("due", Some(side.as_ref()?.due.to_string()))]));
    AdminChange::of("closure", pair.last()?.user.user_id().to_string(), pair.0.each_ref().map(side), None)
}

fn most(bound: Option<u64>) -> String {
    bound.map_or_else(|| "unlimited".into(), |most| most.to_string())
}

/// A value that was never set is left out. One that is set counts, whether or not it is enabled yet.
fn add_quota(values: &mut Fields, prefix: &str, quota: Quota) {
    let Quota { enabled, max_bytes, max_objects } = quota.shown();
    values.insert(format!("{prefix}.enabled"), enabled.to_string());
    for (name, bound) in [("max-bytes", max_bytes), ("max-objects", max_objects)] {
        values.extend((enabled || bound.is_some()).then(|| (format!("{prefix}.{name}"), most(bound))));
    }
}

fn add_own(values: &mut Fields, quota: Quota, limits: Option<Limits>) {
    add_quota(values, "quota", quota);
    let limits = limits.unwrap_or_default().shown();
    values.insert("limits.enabled".into(), limits.enabled.to_string());
    for (name, rate) in Rate::by_operator_name() {
        let bound = rate.of(&limits).most();
        values.extend((limits.enabled || bound.is_some()).then(|| (format!("limits.{name}"), most(bound))));
    }
}

fn add_in_force(values: &mut Fields, quota: QuotaSetting, limits: LimitsSetting) {
    let (bounds, limits) = (quota.bounds(), limits.in_force());
    let rates = Rate::by_operator_name().map(|(name, rate)| (name, rate.of(&limits).most()));
    for (name, bound) in
        [("max-bytes", bounds.bytes), ("max-objects", bounds.objects)].into_iter().chain(rates)
    {
        values.insert(format!("in-force.{name}"), most(bound));
    }
}
