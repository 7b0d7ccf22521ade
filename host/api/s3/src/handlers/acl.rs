//! ACLs: canned, in headers and in XML; and who owns what a request writes.

use http::StatusCode;
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{AuthRules, Code, Error, Reply, Result, allowed, reply};
use weirgate_auth::AuthRequest;
use weirgate_engine::Engine;
use weirgate_model::acl::{Acl, Grant, Grantee, Permission};
use weirgate_model::iam::Membership;
use weirgate_model::{Bucket, Email, InnerId, Needs, Object, Operation, Ownership, UserId, bounds};

use super::owner::Owner;
use super::{attributes, configure};
use crate::Authorized;

const PERMISSIONS: [(Permission, &str, &str); 5] = [
    (Permission::Read, "READ", "x-amz-grant-read"),
    (Permission::Write, "WRITE", "x-amz-grant-write"),
    (Permission::ReadAcl, "READ_ACP", "x-amz-grant-read-acp"),
    (Permission::WriteAcl, "WRITE_ACP", "x-amz-grant-write-acp"),
    (Permission::FullControl, "FULL_CONTROL", "x-amz-grant-full-control"),
];

const GROUPS: [(Grantee, &str); 3] = [
    (Grantee::Everyone, "http://acs.amazonaws.com/groups/global/AllUsers"),
    (Grantee::Authenticated, "http://acs.amazonaws.com/groups/global/AuthenticatedUsers"),
    (Grantee::LogDelivery, "http://acs.amazonaws.com/groups/s3/LogDelivery"),
];

const CANNED: &str = "x-amz-acl";
const GIVES_CONTROL: &str = "bucket-owner-full-control";

/// An ACL as a request gives it, before its owner is known.
pub enum RequestedAcl {
    Canned(String),
    Grants(Vec<Grant>),
}

impl RequestedAcl {
    pub async fn from_headers(call: &Authorized<'_>) -> Result<Option<Self>> {
        let mut grants = Vec::new();
        for (permission, _, header) in PERMISSIONS {
            let list = call.request.list(header).unwrap_or_default();
            for named in list.split(',').filter(|named| !named.trim().is_empty()) {
                let (kind, name) = named.split_once('=').unwrap_or((named, ""));
                grants.push(Grant {
                    grantee: grantee(call.engine, kind.trim(), name.trim().trim_matches('"')).await?,
                    permission,
                });
                check_count(grants.len())?;
            }
        }
        match (call.request.header(CANNED).filter(|name| !name.is_empty()), grants.is_empty()) {
            (Some(_), false) => {
                Err(Code::InvalidRequest.because("a request cannot have both a canned ACL and grants"))
            }
            (Some(name), true) => Ok(Some(Self::Canned(name.into()))),
            (None, none) => Ok((!none).then_some(Self::Grants(grants))),
        }
    }

    /// From the headers or, failing that, from the body.
    async fn from_request(call: &Authorized<'_>, body: &[u8]) -> Result<Self> {
        match Self::from_headers(call).await? {
            Some(_) if !body.is_empty() => {
                Err(Code::InvalidRequest.because("an ACL goes in the headers or in the body, not in both"))
            }
            Some(requested) => Ok(requested),
            None => Self::from_xml(call.engine, body).await,
        }
    }

    async fn from_xml(engine: &Engine, body: &[u8]) -> Result<Self> {
        let malformed = |error: Error| Code::MalformedACLError.because(error.message);
        let document = Element::parse(body, &["AccessControlPolicy"]).map_err(malformed)?;
        let list = document
            .only(&["Owner", "AccessControlList"])
            .and_then(|root| root.required("AccessControlList")?.only(&["Grant"]));
        let list = list.map_err(malformed)?;
        check_count(list.children.len())?;
        let mut grants = Vec::new();
        for grant in &list.children {
            let (named, permission) = read_grant(grant).map_err(malformed)?;
            grants.push(Grant { grantee: grantee(engine, &named.name, named.word()).await?, permission });
        }
        Ok(Self::Grants(grants))
    }

    /// The list for something that `owner` owns in `bucket`, if the bucket's settings allow it.
    pub fn resolve(&self, owner: &InnerId, bucket: &Bucket) -> Result<Acl> {
        let acl = Acl::new(self.grants(owner, &bucket.owner_inner_id())?, owner);
        if acl.is_public() && bucket.blocks().new_acls {
            return Err(Code::AccessDenied.because("the bucket blocks public ACLs"));
        }
        Ok(acl)
    }

    fn grants(&self, owner: &InnerId, bucket_owner: &InnerId) -> Result<Vec<Grant>> {
        use Permission::*;
        let name = match self {
            Self::Grants(grants) => return Ok(grants.clone()),
            Self::Canned(name) => name.as_str(),
        };
        let (grantee, permissions): (_, &[_]) = match name {
            "private" | "aws-exec-read" => (Grantee::Everyone, &[]),
            "public-read" => (Grantee::Everyone, &[Read]),
            "public-read-write" => (Grantee::Everyone, &[Read, Write]),
            "authenticated-read" => (Grantee::Authenticated, &[Read]),
            "log-delivery-write" => (Grantee::LogDelivery, &[Write, ReadAcl]),
            "bucket-owner-read" | GIVES_CONTROL if owner == bucket_owner => (Grantee::Everyone, &[]),
            "bucket-owner-read" => (Grantee::User(bucket_owner.clone()), &[Read]),
            GIVES_CONTROL => (Grantee::User(bucket_owner.clone()), &[FullControl]),
            _ => return Err(Code::InvalidArgument.because(format!("'{name}' is not a canned ACL"))),
        };
        let others = permissions.iter().map(|&permission| Grant { grantee: grantee.clone(), permission });
        Ok(others.chain(Acl::Private.grants(owner)).collect())
    }
}

fn check_count(grants: usize) -> Result<()> {
    if grants > bounds::GRANTS {
        return Err(
            Code::MalformedACLError.because(format!("an ACL may have at most {} grants", bounds::GRANTS))
        );
    }
    Ok(())
}

fn read_grant(grant: &Element) -> Result<(&Element, Permission)> {
    let grantee = grant.required("Grantee")?;
    let permission = grant.required("Permission")?;
    let named = ["ID", "EmailAddress", "URI"].iter().find_map(|kind| grantee.all(kind).next());
    let known = PERMISSIONS.iter().find(|(_, name, _)| *name == permission.word());
    Ok((named.ok_or_else(|| grantee.bad_value())?, known.ok_or_else(|| permission.bad_value())?.0))
}

async fn grantee(engine: &Engine, kind: &str, name: &str) -> Result<Grantee> {
    // An ACL that was read and is put back may name a deleted user, and must go on naming nobody else.
    if let Some(former) = InnerId::from_former_name(name).filter(|_| kind.eq_ignore_ascii_case("id")) {
        return Ok(Grantee::User(former));
    }
    let unknown = |code: Code| code.because(format!("no grantee has the {kind} '{name}'"));
    let user = match kind.to_ascii_lowercase().as_str() {
        "id" => match engine.accounts().user(&UserId::new(name)?).await? {
            Some(user) => user,
            None => {
                let iam_user = engine.accounts().entity(name).await?.filter(|found| found.user().is_some());
                return Ok(Grantee::IamUser(
                    iam_user.ok_or_else(|| unknown(Code::InvalidArgument))?.id.clone(),
                ));
            }
        },
        "emailaddress" => engine
            .accounts()
            .user_by_email(&Email::new(name)?)
            .await?
            .ok_or_else(|| unknown(Code::UnresolvableGrantByEmailAddress))?,
        "uri" => {
            return Ok(GROUPS
                .into_iter()
                .find(|(_, uri)| *uri == name)
                .ok_or_else(|| unknown(Code::InvalidArgument))?
                .0);
        }
        _ => return Err(Code::InvalidArgument.because("a grantee is named by id, emailAddress or uri")),
    };
    // A member of a named account signs as that account, or as one of its IAM users.
    Ok(match &user.membership {
        None => Grantee::User(user.inner_id()),
        Some(Membership { iam_user: Some(id), .. }) => Grantee::IamUser(id.clone()),
        Some(Membership { account, .. }) => {
            let account = engine.accounts().user(&account.id).await?;
            Grantee::User(account.ok_or_else(|| unknown(Code::InvalidArgument))?.inner_id())
        }
    })
}

fn not_supported() -> Error {
    Code::AccessControlListNotSupported.because("the bucket's owner owns all its objects, and ACLs are off")
}

/// A subuser who may not change ACLs may not share what they create either.
fn check_key_may_share(call: &Authorized, acl: &Acl) -> Result<()> {
    let auth_request = AuthRequest::new(call.caller, Operation::PutBucketAcl, None, call.engine.now());
    allowed(*acl == Acl::Private || auth_request.key_suffices())
}

/// What a customer gives to an IAM user or a role, those must not pass on to anybody unless they may.
fn takes_right_to_share(call: &Authorized, acl: &Acl) -> bool {
    acl.is_public() || (call.caller.is_confined() && *acl != Acl::Private)
}

/// The right to create a bucket is not the right to make it public.
pub fn check_may_share_new_bucket(call: &Authorized, bucket: &Bucket) -> Result<()> {
    check_key_may_share(call, &bucket.acl)?;
    allowed(
        !takes_right_to_share(call, &bucket.acl) || may_on_new_bucket(call, Operation::PutBucketAcl, bucket),
    )
    .map_err(|error| error.code.because("this grant needs s3:PutBucketAcl"))
}

/// Whether the caller may do at a bucket's creation what `operation` would do afterwards.
pub fn may_on_new_bucket(call: &Authorized, operation: Operation, bucket: &Bucket) -> bool {
    let creation = AuthRequest::new(call.caller, Operation::CreateBucket, None, call.engine.now());
    let condition_keys = &|key: &str| call.condition_key(key);
    AuthRequest { action: operation.action(), new_bucket: Some(&bucket.address), condition_keys, ..creation }
        .is_allowed()
}

/// Having written an object is not enough to make it public. A policy has to allow `s3:PutObjectAcl`, for
/// which the bucket's `WRITE` grant stands.
fn check_may_publish(call: &Authorized, acl: &Acl, object: Option<&Object>) -> Result<()> {
    let may = |auth_request: AuthRequest| {
        AuthRequest { needs: Needs::OnBucket(Permission::Write), ..auth_request }.is_allowed()
    };
    allowed(
        !takes_right_to_share(call, acl)
            || call.authorizer().ask(Operation::PutObjectAcl, call.target()?.as_object(), object, may),
    )
    .map_err(|error| error.code.because("this grant needs s3:PutObjectAcl"))
}

/// The owner to record for a new object, and its ACL.
pub async fn of_new_object(call: &Authorized<'_>) -> Result<(Option<InnerId>, Acl)> {
    let bucket = call.bucket()?;
    let writer = &call.writer()?;
    let bucket_owner = &bucket.owner_inner_id();
    let hands_over = bucket.ignores_acls()
        || (bucket.ownership == Some(Ownership::BucketOwnerPreferred)
            && call.request.header(CANNED) == Some(GIVES_CONTROL));
    let owner = if hands_over { bucket_owner } else { writer };
    let mut acl = Acl::Private;
    if let Some(requested) = RequestedAcl::from_headers(call).await? {
        acl = requested.resolve(owner, bucket)?;
        let keeps_control = writer != owner && call.request.header(CANNED) != Some(GIVES_CONTROL);
        if bucket.ignores_acls() && (keeps_control || acl != Acl::Private) {
            return Err(not_supported());
        }
        attributes::unless_forbidden(call, Operation::PutObjectAcl)?;
        check_key_may_share(call, &acl)?;
        if !call.caller.is(&bucket.owner) {
            check_may_publish(call, &acl, None)?;
        }
    }
    Ok(((owner != bucket_owner).then(|| owner.clone()), acl))
}

pub async fn get_bucket_acl(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    let acl = if bucket.ignores_acls() { &Acl::Private } else { &bucket.acl };
    let mut grants = acl.grants(&bucket.owner_inner_id());
    // S3 has no name for Swift's grant to read all objects. It shows as READ, so that no reader is hidden.
    let all = grants.clone();
    let as_read = |grant: &Grant| Grant { grantee: grant.grantee.clone(), permission: Permission::Read };
    grants.retain(|grant| grant.permission != Permission::ReadObjects || !all.contains(&as_read(grant)));
    for grant in grants.iter_mut().filter(|grant| grant.permission == Permission::ReadObjects) {
        grant.permission = Permission::Read;
    }
    render(call, &bucket.owner_inner_id(), grants).await
}

pub async fn put_bucket_acl(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let requested = RequestedAcl::from_request(call, body).await?;
    configure(call, StatusCode::OK, |bucket| {
        if bucket.ignores_acls() {
            return Err(not_supported());
        }
        let acl = requested.resolve(&bucket.owner_inner_id(), bucket)?;
        bucket.acl = if body.is_empty() { acl } else { with_swift_readers(acl, bucket) };
        Ok(())
    })
    .await
}

/// A document that was read and is put back has READ for Swift's grant to read all objects, and means that.
fn with_swift_readers(acl: Acl, bucket: &Bucket) -> Acl {
    let before = bucket.acl.grants(&bucket.owner_inner_id());
    let mut grants = acl.grants(&bucket.owner_inner_id());
    for reader in before.iter().filter(|grant| grant.permission == Permission::ReadObjects) {
        let shown = Grant { permission: Permission::Read, ..reader.clone() };
        if grants.contains(&shown) {
            grants.retain(|grant| *grant != shown || before.contains(&shown));
            grants.push(reader.clone());
        }
    }
    Acl::new(grants, &bucket.owner_inner_id())
}

pub async fn get_object_acl(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    let object = call.object(call.operation, &call.target()?).await?;
    let mut reply =
        render(call, &bucket.owner_of(&object.attributes), bucket.grants_on(&object.attributes)).await?;
    attributes::set_version(&mut reply, "x-amz-version-id", bucket, &object);
    Ok(reply)
}

pub async fn put_object_acl(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let bucket = call.bucket()?;
    let requested = RequestedAcl::from_request(call, body).await?;
    if bucket.ignores_acls() {
        return Err(not_supported());
    }
    let change = |object: &mut Object| {
        let owner = &bucket.owner_of(&object.attributes);
        let mut acl = requested.resolve(owner, bucket)?;
        if !body.is_empty() {
            // What was only shown, since the bucket grants it, must end when the bucket's grant does.
            let own = bucket.acl_of(&object.attributes).grants(owner);
            let shown = bucket.grants_on(&object.attributes);
            let mut grants = acl.grants(owner);
            grants.retain(|grant| own.contains(grant) || !shown.contains(grant));
            acl = Acl::new(grants, owner);
        }
        if *owner != bucket.owner_inner_id() && !call.caller.is(&bucket.owner) {
            check_may_publish(call, &acl, Some(object))?;
        }
        object.attributes.acl = acl;
        Ok(())
    };
    attributes::update(call, reply::empty(StatusCode::OK), change).await
}

async fn render(call: &Authorized<'_>, owner: &InnerId, shown: Vec<Grant>) -> Result<Reply> {
    let mut grants = Vec::new();
    for grant in shown {
        let user = match &grant.grantee {
            Grantee::User(id) => Some(Owner::find(call.engine, id).await?),
            Grantee::IamUser(id) => {
                // The grant to a deleted one means nothing, and could not be put back.
                let Some(user) = call.engine.accounts().entity(id).await? else { continue };
                Some(Owner::iam_user(&user))
            }
            _ => None,
        };
        grants.push((grant, user));
    }
    // Groups come first, as in Ceph.
    grants.sort_by_key(|(_, user)| user.is_some());
    let mut xml = Xml::new("AccessControlPolicy");
    Owner::find(call.engine, owner).await?.write(&mut xml, "Owner");
    xml.group("AccessControlList", |xml| {
        for (grant, user) in grants {
            xml.group("Grant", |xml| write_grant(xml, &grant, user));
        }
    });
    Ok(xml.into_reply())
}

fn write_grant(xml: &mut Xml, grant: &Grant, user: Option<Owner>) {
    match user {
        Some(user) => user.write(
            xml,
            r#"Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="CanonicalUser""#,
        ),
        None => {
            let uri = GROUPS.into_iter().find(|(group, _)| *group == grant.grantee).map(|(_, uri)| uri);
            xml.group(
                r#"Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="Group""#,
                |xml| _ = xml.optional("URI", uri),
            );
        }
    }
    xml.optional(
        "Permission",
        PERMISSIONS.iter().find(|(each, ..)| *each == grant.permission).map(|(_, name, _)| name),
    );
}
