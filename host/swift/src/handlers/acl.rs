//! Container ACLs, which are grants in the bucket's own ACL.

use weirgate_model::acl::Permission::{self, Read, ReadObjects, Write};
use weirgate_model::acl::{Acl, Grant, Grantee};
use weirgate_model::{Bucket, Invalid, UserId, bounds};
use weirgate_s3::shared::ReplyExt;
use weirgate_s3::{Code, Reply, Result};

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

/// The bucket's ACL as the request leaves it, if that is another.
pub fn changed(request: &Request, bucket: &Bucket) -> Result<Option<Acl>> {
    let before = bucket.acl.grants(&bucket.owner);
    let mut grants = before.clone();
    for (header, removal, permissions) in LISTS {
        let Some(list) = request.list(header).or(request.header(removal).map(|_| String::new())) else {
            continue;
        };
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
    if grants == before {
        return Ok(None);
    }
    if bucket.ignores_acls() {
        return Err(Code::AccessControlListNotSupported.because("ACLs are switched off in this bucket"));
    }
    Ok(Some(Acl::new(grants, &bucket.owner)))
}

fn parse(list: &str, permissions: &[Permission]) -> Result<Vec<Grant>, Invalid> {
    let (reads, mut grants) = (permissions.contains(&Read), Vec::new());
    for entry in list.split(',').map(str::trim).filter(|entry| !entry.is_empty()) {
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

pub fn describe(reply: &mut Reply, bucket: &Bucket) {
    let Acl::Grants(grants) = &bucket.acl else { return };
    for (header, _, permissions) in LISTS {
        let listed = grants.iter().filter(|grant| permissions.contains(&grant.permission));
        let mut entries: Vec<_> = listed.filter_map(entry).collect();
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
