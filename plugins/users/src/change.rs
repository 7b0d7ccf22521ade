//! What creating, changing, applying and importing a user share.

use operator_types::UserChange;
use weirgate_sdk::customers::Draft;
use weirgate_sdk::{Error, Result, routes};

/// Everything but the id.
pub fn make(change: &UserChange, draft: &Draft) -> Result<()> {
    if let Some(name) = &change.name {
        draft.set_display_name(name);
    }
    if let Some(email) = &change.email {
        draft.set_email(given(email))?;
    }
    if let Some(reseller) = &change.customer_of {
        draft.set_customer_of(given(reseller).map(crate::id_of).transpose()?.as_deref())?;
    }
    if let Some(reseller) = change.reseller {
        draft.set_reseller(reseller);
    }
    if let Some(system) = change.system {
        draft.set_system(system);
    }
    if let Some(suspended) = change.suspended {
        draft.set_suspended(suspended);
    }
    if let Some(most) = change.max_buckets {
        draft.set_max_buckets(most);
    }
    Ok(())
}

/// An empty address or id stands for none.
pub fn given(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty())
}

/// An operator who has replaced or removed the handler of `quotas` or `limits` does not expect them to change
/// behind its back.
pub fn refuse_to_bypass(handler: &str) -> Result<()> {
    if routes::is_built_in(&format!("/_weirgate/{handler}")) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "This would change {handler} without their handler, which has been replaced or removed. Leave the \
         {handler} out, or run: weirgate plugin restore {handler}"
    )))
}
