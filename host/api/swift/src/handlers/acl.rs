//! Container ACLs, which are grants in the bucket's own ACL.

use weirgate_api::reply::ReplyExt;
use weirgate_api::{Code, Reply, Result};
use weirgate_model::acl::Permission::{self, Read, ReadObjects, Write};
use weirgate_model::acl::{Acl, Grant, Grantee};
use weirgate_model::{Bucket, Invalid, UserId, bounds};

use crate::Request;

const ANY_REFERRER: &str = ".r:*";
const LISTINGS: &str = ".rlistings";

/// A header, the one that clears it, and the permissions whose grants it replaces.
const LISTS: [(&str, &str, &[Permission]); 2] = [
    ("x-container-read", "x-remove-container-read", &[ReadObjects, Read]),
    ("x-container-write", "x-remove-container-write", &[Write]),
];

pub fn is_named(request: &Request) -> bool {
    LISTS.iter().any(|(header, removal, _)| request.header(header).or(request.header(removal)).is_some())
}

pub fn apply(request: &Request, bucket: &mut Bucket) -> Result<()> {
    let before = bucket.acl.grants(&bucket.owner);
    let mut grants = before.clone();
    for (slot, (header, removal, permissions)) in LISTS.into_iter().enumerate() {
        let Some(list) = request.list(header).or(request.header(removal).map(|_| String::new())) else {
            continue;
        };
        Invalid::unless(list.len() <= bounds::METADATA_BYTES, || {
            format!("an ACL may have at most {} bytes", bounds::METADATA_BYTES)
        })?;
        bucket.swift_acls[slot] = Vec::from_iter(entries_of(&list)).join(",");
        grants.retain(|grant| !permissions.contains(&grant.permission));
        for grant in parse(&list, permissions)? {
            if grant.grantee.is_public() && bucket.blocks().new_acls {
                return Err(Code::AccessDenied.because("the bucket blocks public ACLs"));
            }
            if !grants.contains(&grant) {
                grants.push(grant);
            }
            Invalid::unless(grants.len() <= bounds::GRANTS, || {
                format!("an ACL may have at most {} grants, and a reader takes two", bounds::GRANTS)
            })?;
        }
    }
    if grants != before && bucket.ignores_acls() {
        return Err(Code::AccessControlListNotSupported.because("ACLs are switched off in this bucket"));
    }
    bucket.acl = Acl::new(grants, &bucket.owner);
    Ok(())
}

fn entries_of(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|entry| !entry.is_empty())
}

fn parse(list: &str, permissions: &[Permission]) -> Result<Vec<Grant>, Invalid> {
    let reads = permissions.contains(&Read);
    let mut grants = Vec::new();
    for entry in entries_of(list) {
        let (name, detail) = entry.split_once(':').map_or((entry, None), |(name, rest)| (name, Some(rest)));
        let (grantee, permissions): (_, &[_]) = match (name.trim(), detail.map(str::trim)) {
            ("*", None) => (Grantee::Everyone, permissions),
            ("*", Some("*")) => (Grantee::Authenticated, permissions),
            (".r" | ".ref" | ".referer" | ".referrer", Some("*")) if reads => {
                (Grantee::Everyone, &[ReadObjects])
            }
            (LISTINGS, None) if reads => (Grantee::Everyone, &[Read]),
            (id, None | Some("*")) if !id.starts_with('.') => (Grantee::User(UserId::new(id)?), permissions),
            _ => {
                return Err(Invalid(format!(
                    "an ACL holds user ids, * and *:*, and for reading {ANY_REFERRER} and {LISTINGS}; not '{entry}'"
                )));
            }
        };
        grants.extend(permissions.iter().map(|&permission| Grant { grantee: grantee.clone(), permission }));
    }
    let everyone_may = |permission| grants.contains(&Grant { grantee: Grantee::Everyone, permission });
    Invalid::unless(everyone_may(ReadObjects) || !everyone_may(Read), || {
        format!("{LISTINGS} needs {ANY_REFERRER} beside it")
    })?;
    Ok(grants)
}

/// A list reads back as it was written, unless S3 has changed its grants since.
pub fn describe(reply: &mut Reply, bucket: &Bucket) {
    let Acl::Grants(grants) = &bucket.acl else { return };
    for ((header, _, permissions), written) in LISTS.into_iter().zip(&bucket.swift_acls) {
        let listed: Vec<_> = grants.iter().filter(|grant| permissions.contains(&grant.permission)).collect();
        let mut entries: Vec<_> = match parse(written, permissions) {
            Ok(meant) if meant.iter().eq(listed.iter().copied()) => entries_of(written).collect(),
            _ => listed.into_iter().filter_map(entry).collect(),
        };
        entries.dedup();
        if !entries.is_empty() && !bucket.ignores_acls() {
            reply.set(header, entries.join(","));
        }
    }
}

fn entry(grant: &Grant) -> Option<&str> {
    match (&grant.grantee, grant.permission) {
        (Grantee::User(id), _) => Some(id),
        (Grantee::Everyone, ReadObjects) => Some(ANY_REFERRER),
        (Grantee::Everyone, Read) => Some(LISTINGS),
        (Grantee::Everyone, _) => Some("*"),
        (Grantee::Authenticated, _) => Some("*:*"),
        (Grantee::LogDelivery, _) => None,
    }
}
