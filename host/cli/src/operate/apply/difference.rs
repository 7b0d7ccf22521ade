//! The difference between a file and the gateway, for people.

use operator_types::SetOn;
use operator_types::apply::{Difference, KeyVerb, Terms};

use crate::amounts::show_count;
use crate::operate::{limit, quota};
use crate::table::{self, printable, say};

pub fn show(Difference { id, before, after, keys }: &Difference) {
    let who = id.as_ref().or(after.email.as_ref()).map(String::as_str).unwrap_or_default();
    let mut lines = vec![format!("{} {who}", if before.is_some() { '~' } else { '+' })];
    let old = before.as_ref().map(in_words);
    for (index, (field, new)) in in_words(after).into_iter().enumerate() {
        match (old.as_ref().map(|old| &old[index].1), new) {
            (None, Some(new)) => lines.push(format!("    {field}: {new}")),
            (Some(old), new) if *old != new => {
                let [old, new] = [old, &new].map(|value| value.as_deref().unwrap_or("none"));
                lines.push(format!("    {field}: {old} -> {new}"));
            }
            _ => {}
        }
    }
    lines.extend(keys.iter().map(|key| match (&key.access_key, key.change) {
        (None, _) => "    key: generated".into(),
        (Some(id), KeyVerb::Added) => format!("    key {id}: added"),
        (Some(id), KeyVerb::NewSecret) => format!("    key {id}: new secret"),
        (Some(id), KeyVerb::Revoked) => format!("    key {id}: revoked"),
    }));
    say(Vec::from_iter(lines.iter().map(|line| printable(line))).join("\n"));
}

/// `None` for what is not set.
fn in_words(terms: &Terms) -> [(&'static str, Option<String>); 8] {
    [
        ("name", Some(terms.name.clone())),
        ("email", terms.email.clone()),
        ("state", Some(if terms.suspended { "suspended" } else { "active" }.into())),
        ("role", terms.reseller.then(|| "reseller".into())),
        ("customer of", terms.customer_of.clone()),
        ("max buckets", Some(show_count(terms.max_buckets))),
        ("quota", (terms.quota.source != SetOn::None).then(|| quota::in_words(&terms.quota))),
        ("limits", (terms.limits.source != SetOn::None).then(|| limit::in_words(&terms.limits))),
    ]
}

/// The file does not have these secrets, so they are shown.
pub fn show_generated_keys(differences: &[Difference]) {
    let rows = differences.iter().flat_map(|difference| {
        let keys = difference.keys.iter();
        keys.filter_map(|key| {
            Some([difference.id.clone()?, key.access_key.clone()?, key.secret_key.clone()?])
        })
    });
    let rows = Vec::from_iter(rows);
    if !rows.is_empty() {
        say("");
        table::list(["CUSTOMER", "ACCESS KEY", "GENERATED SECRET"], rows);
        say("");
    }
}
