//! Ending a customer: deleting and purging, the cap on retention, and closing an account.

use operator_dialect::users::details;
use operator_dialect::{Call, show_time};
use operator_types::{ClosureDetails, NewClosure, RetentionChange, UserDetails};
use weirgate_sdk::{Error, Result, customers, users};

use crate::id_of;

/// Answers with the user as they were.
pub fn delete(call: &Call, name: &str) -> Result<UserDetails> {
    let id = id_of(name)?;
    let last = details(&id, false)?;
    if call.flag("purge")? {
        return users::purge_user(&id).map(|()| last);
    }
    let owns_buckets = customers::owns_buckets(&id)?;
    // This comes first, since "you cannot delete yourself" is the more useful of the two refusals.
    users::delete_user(&id)?;
    if owns_buckets {
        let kind = if last.summary.buckets > 0 { "buckets" } else { "unlinked buckets" };
        return Err(Error::new("bucket-exists", format!("{id} still has {kind}.")));
    }
    Ok(last)
}

pub fn cap_retention(call: &Call, name: &str) -> Result<RetentionChange> {
    let id = id_of(name)?;
    let change: RetentionChange = call.json()?;
    customers::set_retention_cap(&id, change.max_days)?;
    Ok(change)
}

pub fn closure(call: &Call, name: &str) -> Result<ClosureDetails> {
    let id = match id_of(name) {
        // A deleted user is still found by their id, since their buckets may remain.
        Err(missing) if missing.name == "no-such-user" => {
            customers::get_closure(name).map(|_| name.to_owned()).map_err(|_| missing)?
        }
        outcome => outcome?,
    };
    let closure = match call.method.as_str() {
        "PUT" => customers::close_account(&id, call.json::<NewClosure>()?.days)?,
        "DELETE" => customers::cancel_closure(&id)?,
        _ => {
            let not_closing = || Error::new("no-such-closure", format!("The account {id} is not closing."));
            customers::get_closure(&id)?.ok_or_else(not_closing)?
        }
    };
    Ok(ClosureDetails {
        user: closure.user_id,
        ordered_by: closure.ordered_by,
        ordered: show_time(closure.ordered),
        closes: show_time(closure.due),
    })
}
