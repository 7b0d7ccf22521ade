//! Makes several customers match what is wanted of them, in one commit. If one is refused, none changes.
//!
//! The difference is worked out here, and not in the client, so that secrets are compared without being shown.

use operator_dialect::{Call, found, limits, quotas};
use operator_types::apply::{
    Difference, KeyChange, KeyVerb, MOST_CUSTOMERS, Outcome, Terms, Wanted, WantedKey,
};
use operator_types::{QuotaChange, SetOn};
use weirgate_sdk::access_keys::{self, Holder, Protocol};
use weirgate_sdk::customers::{self, Draft};
use weirgate_sdk::limits::{LimitScope, amend_limits, clear_limits, get_limits_in_force};
use weirgate_sdk::quotas::{QuotaScope, clear_quota, get_quota_in_force};
use weirgate_sdk::users::{self, KeyHolder};
use weirgate_sdk::{Error, Result, transaction};

use crate::change::{self, refuse_to_bypass};

struct Batch {
    is_dry_run: bool,
    signing_key: Option<String>,
    /// The keys whose secrets the gateway made. They are read only once they are sure to be stored.
    generated: Vec<String>,
}

/// One outcome for each customer, in order.
pub fn all(call: &Call) -> Result<Vec<Outcome>> {
    // The parser's own error might quote a secret.
    let wanted: Vec<Wanted> =
        call.json().map_err(|_| Error::invalid("The body must be a JSON list of customers."))?;
    let is_dry_run = call.flag("dry-run")?;
    // A dry run also repeats the new resellers that its customers name.
    let most = MOST_CUSTOMERS * if is_dry_run { 2 } else { 1 };
    if wanted.len() > most {
        return Err(Error::invalid(format!("One request applies to at most {most} customers.")));
    }
    let mut batch =
        Batch { is_dry_run, signing_key: call.request.caller().access_key, generated: Vec::new() };
    let mut outcomes = Vec::new();
    for each in &wanted {
        outcomes.push(match batch.one(each) {
            Err(error) if error.status() < 500 => Outcome::Refused { message: error.message },
            outcome => outcome?,
        });
    }
    if outcomes.iter().any(|outcome| matches!(outcome, Outcome::Refused { .. })) {
        transaction::roll_back();
    } else if !is_dry_run {
        batch.show_secrets(&mut outcomes)?;
    }
    Ok(outcomes)
}

impl Batch {
    fn one(&mut self, wanted: &Wanted) -> Result<Outcome> {
        let given_id = wanted.user.id.as_deref();
        let old = match (given_id, &wanted.user.email) {
            (Some(id), _) => found(users::find_by_id(id))?,
            (None, Some(email)) => found(users::find_by_email(email))?,
            (None, None) => return Err(Error::invalid("A customer needs an id or an email address.")),
        };
        let draft = match &old {
            Some(old) => customers::draft_of(&old.id())?,
            None => {
                let draft = customers::new_draft(given_id)?;
                given_id.map_or(Ok(()), refuse_heading)?;
                draft.set_display_name(given_id.or(wanted.user.email.as_deref()).unwrap_or_default());
                draft
            }
        };
        let id = draft.id();
        let before = old.map(|_| terms(&id)).transpose()?;
        change::make(&wanted.user, &draft)?;
        let keys = match (&wanted.keys, &before) {
            (Some(keys), Some(_)) => self.set_keys(&draft, held_keys(&id)?, keys)?,
            (Some(keys), None) => self.set_keys(&draft, Vec::new(), keys)?,
            (None, Some(_)) => Vec::new(),
            (None, None) => {
                let key = draft.put_key(Protocol::S3, &KeyHolder::User, None, None)?;
                self.generated.extend(key.clone());
                vec![key_change(key.filter(|_| !self.is_dry_run), KeyVerb::Added)]
            }
        };
        // The requests for the rest of the file would be refused.
        if keys.iter().any(|key| key.access_key == self.signing_key && !matches!(key.change, KeyVerb::Added))
        {
            return Err(Error::invalid("This would revoke or replace the key that the command signs with."));
        }
        let was_saved = draft.save()?;
        set_quota(&id, wanted, before.as_ref())?;
        set_limits(&id, wanted, before.as_ref())?;
        let after = terms(&id)?;
        if !was_saved && before.as_ref() == Some(&after) {
            return Ok(Outcome::Unchanged { id });
        }
        let id = (given_id.is_some() || before.is_some() || !self.is_dry_run).then_some(id);
        Ok(Outcome::Changed(Box::new(Difference { id, before, after, keys })))
    }

    fn set_keys(
        &mut self,
        draft: &Draft,
        mut held: Vec<(String, KeyHolder)>,
        wanted: &[WantedKey],
    ) -> Result<Vec<KeyChange>> {
        let mut changes = Vec::new();
        for (id, holder) in &held {
            if *holder == KeyHolder::User && !wanted.iter().any(|each| each.access_key == *id) {
                draft.remove_key(Protocol::S3, id)?;
                changes.push(key_change(Some(id.clone()), KeyVerb::Revoked));
            }
        }
        for WantedKey { access_key, secret_key } in wanted {
            let (verb, holder) = match held.iter().find(|(id, _)| id == access_key) {
                Some(_) if secret_key.is_none() => continue,
                Some((_, holder)) => (KeyVerb::NewSecret, holder.clone()),
                None => (KeyVerb::Added, KeyHolder::User),
            };
            if let Some(id) = draft.put_key(Protocol::S3, &holder, Some(access_key), secret_key.as_deref())? {
                self.generated.extend(secret_key.is_none().then(|| id.clone()));
                changes.push(key_change(Some(id.clone()), verb));
                held.push((id, holder));
            }
        }
        Ok(changes)
    }

    fn show_secrets(&self, outcomes: &mut [Outcome]) -> Result<()> {
        for outcome in outcomes {
            let Outcome::Changed(difference) = outcome else { continue };
            for key in difference.keys.iter_mut().filter(|key| matches!(key.change, KeyVerb::Added)) {
                if let Some(id) = key.access_key.as_ref().filter(|id| self.generated.contains(id)) {
                    key.secret_key = found(users::find_by_key(id).and_then(|user| user.secret_key(id)))?;
                }
            }
        }
        Ok(())
    }
}

fn key_change(access_key: Option<String>, change: KeyVerb) -> KeyChange {
    KeyChange { access_key, change, secret_key: None }
}

/// The S3 keys in the user's own record.
fn held_keys(id: &str) -> Result<Vec<(String, KeyHolder)>> {
    let keys = access_keys::own_keys(id, false)?.into_iter().filter(|key| key.protocol == Protocol::S3);
    let holder = |holder| match holder {
        Holder::Account(name) => KeyHolder::Account(name),
        Holder::Subuser(name) => KeyHolder::Subuser(name),
        _ => KeyHolder::User,
    };
    Ok(keys.map(|key| (key.id, holder(key.holder))).collect())
}

/// A spreadsheet often has headings and totals among its rows, which must not become customers.
fn refuse_heading(id: &str) -> Result<()> {
    let is_total = ["total", "totals", "subtotal", "sum"].contains(&id.to_lowercase().trim_end_matches(':'));
    if is_total || id.starts_with('#') || id.contains(char::is_whitespace) {
        let advice =
            "Start the row with # and a space to skip it, or make such a customer with: weirgate user create";
        return Err(Error::invalid(format!(
            "{id:?} looks like a heading or a total, and not an id. {advice}"
        )));
    }
    Ok(())
}

fn set_quota(id: &str, wanted: &Wanted, before: Option<&Terms>) -> Result<()> {
    let scope = QuotaScope::User(id.into());
    let own = before.map(|before| &before.quota).filter(|quota| quota.source == SetOn::Own);
    let after = match wanted.quota {
        QuotaChange { max_bytes: None, max_objects: None } if wanted.default_quota && own.is_some() => {
            quotas::show(clear_quota(&scope)?)
        }
        QuotaChange { max_bytes: None, max_objects: None } => return Ok(()),
        _ => quotas::amend(&scope, wanted.default_quota, &wanted.quota)?,
    };
    if own == Some(&after) { Ok(()) } else { refuse_to_bypass("quotas") }
}

fn set_limits(id: &str, wanted: &Wanted, before: Option<&Terms>) -> Result<()> {
    let scope = LimitScope::User(id.into());
    let own = before.map(|before| &before.limits).filter(|limits| limits.source == SetOn::Own);
    let after = if !wanted.per_minute.is_empty() {
        amend_limits(&scope, wanted.default_limits, &limits::parse(&wanted.per_minute)?)?
    } else if wanted.default_limits && own.is_some() {
        clear_limits(&scope)?
    } else {
        return Ok(());
    };
    if own == Some(&limits::show(after)) { Ok(()) } else { refuse_to_bypass("limits") }
}

fn terms(id: &str) -> Result<Terms> {
    let user = customers::get_customer(id)?;
    Ok(Terms {
        name: user.display_name,
        email: user.email,
        suspended: user.suspended,
        reseller: user.reseller,
        customer_of: user.customer_of,
        max_buckets: user.max_buckets,
        quota: quotas::show(get_quota_in_force(&QuotaScope::User(id.into()))?),
        limits: limits::show(get_limits_in_force(&LimitScope::User(id.into()))?),
    })
}
