//! Makes a user match another system's, in one commit.

use operator_dialect::{Call, found};
use operator_types::import::{self, ForeignKey, ForeignUser, Imported, KeyKind, SubuserAccess, Verb};
use weirgate_sdk::access_keys::{self, Protocol};
use weirgate_sdk::customers::{self, Draft};
use weirgate_sdk::limits::{self, LimitScope, RateLimits};
use weirgate_sdk::quotas::{self, Quota, QuotaScope};
use weirgate_sdk::users::{self, Cap, KeyHolder, Subuser};
use weirgate_sdk::{Error, Result};

use crate::change::refuse_to_bypass;

const ORIGIN_LABEL: &str = "imported-from";

/// What the handlers of quotas and limits have a say in.
#[derive(Default)]
struct Terms {
    quotas: [Option<Quota>; 2],
    limits: Option<RateLimits>,
}

pub fn put(call: &Call, id: &str) -> Result<Imported> {
    let foreign: ForeignUser = call.json()?;
    let old = found(users::find_by_id(id))?;
    // Whoever has this id here may be somebody else, whose buckets the keys would open.
    let is_stranger =
        old.as_ref().is_some_and(|old| old.label(ORIGIN_LABEL).as_ref() != Some(&foreign.origin));
    if is_stranger && !call.flag("overwrite")? {
        let message = format!("A user with this id exists, and did not come from {:.255}.", foreign.origin);
        return Err(Error::new("other-user-exists", message));
    }
    let created = old.is_none();
    let draft = if created { customers::new_draft(Some(id))? } else { customers::draft_of(id)? };
    let before = if created { Terms::default() } else { terms(id)? };

    let held = if created { Vec::new() } else { access_keys::own_keys(id, false)? };
    set_keys(&draft, &held, &foreign.keys)?;
    if let Some(given) = foreign.limits.as_ref().filter(|given| given.enabled || before.limits.is_some()) {
        let rates = operator_dialect::limits::parse(&given.per_minute)?;
        draft.set_limits(&RateLimits { enabled: given.enabled, rates })?;
    }
    if old.is_none_or(|old| old.is_suspended() != foreign.suspended) {
        draft.set_suspended(foreign.suspended);
    }
    set_fields(&draft, foreign)?;

    let change = draft.changes();
    if change.is_some() {
        draft.save()?;
        let after = terms(id)?;
        if after.quotas != before.quotas {
            refuse_to_bypass("quotas")?;
        }
        if after.limits != before.limits {
            refuse_to_bypass("limits")?;
        }
    }
    Ok(Imported { created, change })
}

fn terms(id: &str) -> Result<Terms> {
    let is_set = |quota: &Quota| quota.enabled || quota.max_bytes.or(quota.max_objects).is_some();
    let own = |scope: QuotaScope| quotas::get_quota(&scope).map(|quota| Some(quota).filter(is_set));
    Ok(Terms {
        quotas: [own(QuotaScope::User(id.into()))?, own(QuotaScope::EachBucketOf(id.into()))?],
        limits: limits::get_limits(&LimitScope::User(id.into()))?,
    })
}

fn set_fields(draft: &Draft, foreign: ForeignUser) -> Result<()> {
    draft.set_display_name(&foreign.name);
    draft.import_email(foreign.email.as_deref())?;
    draft.set_system(foreign.system);
    draft.set_max_buckets(foreign.max_buckets);
    let allowed = Verb::ALL.into_iter().filter(|(verb, _)| !foreign.forbidden.contains(verb));
    draft.set_verbs(&Vec::from_iter(allowed.map(|(_, name)| name.to_owned())))?;
    let caps = foreign.caps.into_iter().map(|(name, cap)| Cap { name, read: cap.read, write: cap.write });
    draft.set_caps(&Vec::from_iter(caps))?;
    draft.set_accounts(&Vec::from_iter(foreign.accounts))?;
    draft.set_subusers(&Vec::from_iter(foreign.subusers.into_iter().map(subuser)))?;
    draft.set_quota(quota(foreign.quota));
    if let Some(of_buckets) = foreign.bucket_quota {
        draft.set_bucket_quota(quota(of_buckets));
    }
    draft.set_label(ORIGIN_LABEL, Some(&foreign.origin))
}

/// A key that the user has stays as it is, so that a second import changes nothing.
fn set_keys(draft: &Draft, held: &[access_keys::AccessKey], given: &[ForeignKey]) -> Result<()> {
    let is_among = |keys: &[ForeignKey], kind: Protocol, id: &str| {
        keys.iter().any(|key| protocol(key.kind) == kind && key.access_key == id)
    };
    for key in held.iter().filter(|key| !is_among(given, key.protocol, &key.id)) {
        draft.remove_key(key.protocol, &key.id)?;
    }
    for (index, key) in given.iter().enumerate() {
        if is_among(&given[..index], protocol(key.kind), &key.access_key) {
            return Err(Error::invalid(format!("Key {} is listed twice.", key.access_key)));
        }
        let holder = match &key.holder {
            import::KeyHolder::User => KeyHolder::User,
            import::KeyHolder::Account(name) => KeyHolder::Account(name.clone()),
            import::KeyHolder::Subuser(name) => KeyHolder::Subuser(name.clone()),
        };
        draft.put_key(protocol(key.kind), &holder, Some(&key.access_key), Some(&key.secret_key))?;
    }
    Ok(())
}

fn protocol(kind: KeyKind) -> Protocol {
    match kind {
        KeyKind::S3 => Protocol::S3,
        KeyKind::Swift => Protocol::Swift,
    }
}

fn quota(import::Quota { enabled, max_bytes, max_objects }: import::Quota) -> Quota {
    Quota { enabled, max_bytes, max_objects }
}

fn subuser(import::Subuser { name, access }: import::Subuser) -> Subuser {
    let access = match access {
        SubuserAccess::None => "none",
        SubuserAccess::Read => "read",
        SubuserAccess::Write => "write",
        SubuserAccess::ReadWrite => "read-write",
        SubuserAccess::Full => "full",
    };
    Subuser { name, access: access.into() }
}
