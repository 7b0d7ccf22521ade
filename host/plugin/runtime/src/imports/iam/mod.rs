//! The interfaces `iam` and `principals`.

mod access;
mod inline;
mod keys;
mod managed;
mod principals;
mod providers;
mod records;
mod roles;
mod show;

use std::sync::Arc;

use weirgate_auth::policy::{self, Policy};
use weirgate_model::iam::PrincipalTags;

use super::{Field, Host};
use crate::{Failure, Result};

fn no_such(what: &str, name: &str) -> Failure {
    Failure::new("no-such-entity", format!("There is no {what} {name:.255}."))
}

fn checked(kind: policy::Kind, document: &str) -> Result<Arc<str>> {
    let document = weirgate_model::text::strip_bom(document);
    Policy::parse(kind, document).map_err(|why| Failure { name: "invalid-policy".into(), ..why.into() })?;
    Ok(document.into())
}

fn read_tags(tags: &[Field]) -> Result<PrincipalTags> {
    Ok(PrincipalTags::new(tags.iter().map(|tag| (tag.name.as_str(), tag.value.as_str())))?)
}
