//! `?policy`, which in Ceph's admin API is the ACL.

use std::collections::BTreeMap;

use ceph_dialect::{Call, Doc, doc};
use weirgate_sdk::buckets::{self, Grant};
use weirgate_sdk::{Reply, Result};

fn flags(grant: &Grant) -> u8 {
    match grant.permission.as_str() {
        "read" => 1,
        "write" => 2,
        "read-acl" => 4,
        "write-acl" => 8,
        "full-control" => 15,
        "read-objects" => 16,
        _ => 0,
    }
}

/// Ceph's number for a group; 0 for a user.
fn group(grant: &Grant) -> u8 {
    match grant.kind.as_str() {
        "everyone" => 1,
        "authenticated" => 2,
        _ => 0,
    }
}

pub fn read(call: Call) -> Result<Reply> {
    let acl = buckets::get_acl(&call.bucket_name()?, call.text("object"))?;
    let mut users = BTreeMap::<&str, u8>::new();
    let mut groups = BTreeMap::<u8, u8>::new();
    for grant in &acl.grants {
        let held = if grant.kind == "user" {
            users.entry(&grant.user_id).or_default()
        } else {
            groups.entry(group(grant)).or_default()
        };
        *held |= flags(grant);
    }
    let entry = |grant: &Grant| {
        let details = doc! {
            "type": doc! { "type": if grant.kind == "user" { 0 } else { 2 } },
            "id": &grant.user_id,
            "email": "",
            "permission": doc! { "flags": flags(grant) },
            "name": &grant.display_name,
            "group": group(grant),
            "url_spec": "",
        };
        doc! { "id": &grant.user_id, "grant": details }
    };
    let lists = doc! {
        "acl_user_map": Doc::list("entry", users.into_iter().map(|(user, acl)| doc! { "user": user, "acl": acl })),
        "acl_group_map": Doc::list("entry", groups.into_iter().map(|(group, acl)| doc! { "group": group, "acl": acl })),
        "grant_map": Doc::list("entry", acl.grants.iter().map(entry)),
    };
    call.reply(
        "policy",
        doc! { "acl": lists, "owner": doc! { "id": &acl.owner_id, "display_name": &acl.owner_name } },
    )
}
