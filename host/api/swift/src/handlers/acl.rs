//! Container ACLs, which are grants in the bucket's own ACL.

use std::collections::{BTreeMap, BTreeSet};
use weirgate_engine::Engine;

use weirgate_api::reply::ReplyExt;
use weirgate_api::{Code, Reply, Result};
use weirgate_model::acl::Permission::{self, Read, ReadObjects, Write};
use weirgate_model::acl::{Acl, Grant, Grantee};
use weirgate_model::{Bucket, InnerId, Invalid, UserId, bounds};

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

/// Whom the ids in a list stand for. One that is missing stands for the first user who has it.
#[derive(Default)]
pub struct Holders(BTreeMap<UserId, InnerId>);

impl Holders {
    /// A deleted user's id goes on standing for them, so that no list gives their rights to a later user.
    pub async fn named_by(engine: &Engine, request: &Request) -> Result<Self> {
        let mut holders = Self::default();
        for list in LISTS.iter().filter_map(|(header, ..)| request.list(header)) {
            // `apply` refuses a list with more.
            let names = BTreeSet::from_iter(entries_of(&list).filter_map(|entry| entry.split(':').next()));
            for id in
                names.into_iter().filter_map(|name| UserId::new(name.trim()).ok()).take(2 * bounds::GRANTS)
            {
                let holder = engine.begin().last_holder(&id).await?;
                holders.0.insert(id, holder);
            }
        }
        Ok(holders)
    }

    fn of(&self, id: &UserId) -> InnerId {
        self.0.get(id).cloned().unwrap_or_else(|| InnerId::new(id, 0))
    }
}

pub fn apply(request: &Request, holders: &Holders, bucket: &mut Bucket) -> Result<()> {
    let before = bucket.acl.grants(&bucket.owner_inner_id());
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
        for grant in parse(&list, permissions, holders)? {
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
    bucket.acl = Acl::new(grants, &bucket.owner_inner_id());
    Ok(())
}

fn entries_of(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|entry| !entry.is_empty())
}

fn parse(list: &str, permissions: &[Permission], holders: &Holders) -> Result<Vec<Grant>, Invalid> {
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
            (id, None | Some("*")) if !id.starts_with('.') => {
                (Grantee::User(holders.of(&UserId::new(id)?)), permissions)
            }
            _ if let Some(former) = InnerId::from_former_name(entry) => (Grantee::User(former), permissions),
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

/// A list reads back as it was written, unless S3 has changed its grants since, or a user in it is deleted.
pub async fn describe(engine: &Engine, reply: &mut Reply, bucket: &Bucket) -> Result<()> {
    let Acl::Grants(grants) = &bucket.acl else { return Ok(()) };
    let mut holders = Holders::default();
    let mut deleted = BTreeSet::new();
    for grant in grants {
        let Grantee::User(id) = &grant.grantee else { continue };
        if engine.begin().is_deleted(id).await? {
            deleted.insert(id);
        } else {
            holders.0.insert(id.user_id(), id.clone());
        }
    }
    let is_deleted = |grant: &Grant| matches!(&grant.grantee, Grantee::User(id) if deleted.contains(id));
    for ((header, _, permissions), written) in LISTS.into_iter().zip(&bucket.swift_acls) {
        let listed: Vec<_> = grants.iter().filter(|grant| permissions.contains(&grant.permission)).collect();
        let mut entries: Vec<_> = match parse(written, permissions, &holders) {
            Ok(meant) if meant.iter().eq(listed.iter().copied()) && !meant.iter().any(is_deleted) => {
                entries_of(written).map(String::from).collect()
            }
            _ => listed.into_iter().filter_map(|grant| entry(grant, is_deleted(grant))).collect(),
        };
        entries.dedup();
        if !entries.is_empty() && !bucket.ignores_acls() {
            reply.set(header, entries.join(","));
        }
    }
    Ok(())
}

fn entry(grant: &Grant, is_deleted: bool) -> Option<String> {
    Some(match (&grant.grantee, grant.permission) {
        (Grantee::User(id), _) if is_deleted => id.former_name(),
        (Grantee::User(id), _) => id.to_string(),
        (Grantee::Everyone, ReadObjects) => ANY_REFERRER.into(),
        (Grantee::Everyone, Read) => LISTINGS.into(),
        (Grantee::Everyone, _) => "*".into(),
        (Grantee::Authenticated, _) => "*:*".into(),
        (Grantee::LogDelivery | Grantee::IamUser(_), _) => return None,
    })
}
