//! Each condition key holds what the request will really do.

use std::time::{Duration, SystemTime};

use serde_json::json;
use weirgate_model::{Clock, SystemClock};

use super::{set_policy, two_customers};
use crate::harness::Request;

#[test]
fn each_condition_key_tells_two_requests_apart() {
    let (server, owner, guest) = two_customers();
    let version = |request: Request| request.ok().header("x-amz-version-id").unwrap().to_owned();
    owner
        .put("/owner?versioning")
        .body("<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")
        .ok();
    let [old, new] = [(); 2].map(|()| version(owner.put("/owner/key")));
    owner.put("/owner/tagged").header("x-amz-tagging", "Class=open").ok();
    guest.put("/guest/source").ok();
    let get = guest.get("/owner/key");
    let put = guest.put("/owner/new");
    let anonymous = server.anonymous().get("/owner/key");
    let with = |name, value| put.clone().header(name, value);
    let aged = Request { time: SystemTime::now() - Duration::from_secs(800), ..get.clone() };
    let list = |query: &str| guest.get(&format!("/owner?{query}"));
    let of_version = |id: &str| guest.get(&format!("/owner/key?versionId={id}"));
    for (operator, key, value, passes, fails) in [
        (
            "StringLike",
            "aws:Referer",
            "https://*.example.com/*",
            with("referer", "https://www.example.com/a"),
            put.clone(),
        ),
        (
            "StringEquals",
            "aws:UserAgent",
            "backup",
            with("user-agent", "backup"),
            with("user-agent", "other"),
        ),
        ("StringEquals", "aws:username", &guest.id, get.clone(), anonymous.clone()),
        ("StringEquals", "aws:PrincipalType", "Anonymous", anonymous.clone(), get.clone()),
        (
            "StringLike",
            "s3:prefix",
            "${aws:userid}/*",
            list(&format!("prefix={}/a", guest.id)),
            list("prefix=a/"),
        ),
        ("StringEquals", "s3:delimiter", "/", list("delimiter=/"), list("")),
        ("NumericLessThanEquals", "s3:max-keys", "10", list("max-keys=%2010"), list("max-keys=11")),
        ("StringEquals", "s3:VersionId", &old, of_version(&old), of_version(&new)),
        ("StringEquals", "s3:ExistingObjectTag/Class", "open", guest.get("/owner/tagged"), get.clone()),
        (
            "StringEquals",
            "s3:RequestObjectTag/Class",
            "open",
            with("x-amz-tagging", "Class=open"),
            with("x-amz-tagging", "class=open"),
        ),
        (
            "ForAllValues:StringEquals",
            "s3:RequestObjectTagKeys",
            "a",
            with("x-amz-tagging", "a=1"),
            with("x-amz-tagging", "a=1&b=2"),
        ),
        (
            "StringEquals",
            "s3:x-amz-acl",
            "private",
            with("x-amz-acl", "private"),
            with("x-amz-acl", "public-read"),
        ),
        ("StringEquals", "s3:x-amz-storage-class", "COLD", with("x-amz-storage-class", "COLD"), put.clone()),
        (
            "StringEquals",
            "s3:x-amz-copy-source",
            "guest/source",
            with("x-amz-copy-source", "/:guest/%73ource"),
            with("x-amz-copy-source", "guest/other"),
        ),
        ("Bool", "s3:ObjectCreationOperation", "true", put.clone(), guest.post("/owner/new?uploads")),
        ("StringEquals", "s3:authType", "REST-HEADER", get.clone(), get.clone().presigned_v4(600)),
        ("StringEquals", "s3:signatureversion", "AWS", get.clone().v2("/owner/key"), get.clone()),
        ("NumericLessThan", "s3:signatureAge", "600000", get.clone(), aged.presigned_v4(3600)),
    ] {
        set_policy(
            &owner,
            json!([{"Effect": "Allow", "Action": "s3:*", "Condition": {operator: {key: value}}}]),
        );
        assert_eq!([passes.send().status, fails.send().status], [200, 403], "{key}");
    }
}

#[test]
fn a_denial_cannot_be_dodged_by_saying_one_thing_and_doing_another() {
    let (_server, owner, guest) = two_customers();
    owner.put("/owner/key").ok();
    let deny = |action: &str, condition| {
        set_policy(&owner, json!([{"Effect": "Deny", "Action": action, "Condition": condition}]))
    };

    deny("s3:PutObjectAcl", json!({}));
    owner.put("/owner/key").header("x-amz-acl", "public-read").fails(403, "AccessDenied");
    owner.put("/owner/key?versionId=null").header("x-amz-acl", "public-read").fails(400, "InvalidArgument");

    let named = format!("id={}", guest.id);
    deny("s3:PutObject", json!({"StringNotEquals": {"s3:x-amz-grant-read": named}}));
    let grant = |list: &str| owner.put("/owner/key").header("x-amz-grant-read", list);
    grant(&named).ok();
    let everyone = "uri=http://acs.amazonaws.com/groups/global/AllUsers";
    // A header that comes twice is signed as one list.
    let mut twice = grant(&format!("{named},{everyone}")).v4().header("x-amz-grant-read", &named);
    twice.headers.push(("x-amz-grant-read".into(), everyone.into()));
    twice.fails(403, "AccessDenied");
    owner.put("/owner/key?acl").header("x-amz-acl", "private").ok();

    deny("s3:PutObject", json!({"Null": {"s3:RequestObjectTag/project": true}}));
    let copy = owner
        .put("/owner/copy")
        .header("x-amz-copy-source", "owner/key")
        .header("x-amz-tagging", "project=a");
    copy.fails(403, "AccessDenied");
    copy.header("x-amz-tagging-directive", "REPLACE").ok();

    deny("s3:DeleteObjectVersion", json!({"StringEquals": {"s3:VersionId": "null"}}));
    let body = "<Delete><Object><Key>key</Key><VersionId>null</VersionId></Object></Delete>";
    assert_eq!(owner.post("/owner?delete&versionId=0000000000000001").body(body).ok().code(), "AccessDenied");

    deny("s3:GetObject", json!({"StringLike": {"aws:Referer": "*elsewhere*"}}));
    owner.get("/owner/key").header("referer", "a".repeat(4096)).ok();
    owner.get("/owner/key").header("referer", "a".repeat(4097)).fails(403, "AccessDenied");

    deny("s3:GetObjectAttributes", json!({}));
    owner.get("/owner/key?attributes").header("x-amz-object-attributes", "ETag").fails(403, "AccessDenied");
    deny("s3:GetBucketEncryption", json!({}));
    owner.get("/owner?encryption").fails(403, "AccessDenied");
}

#[test]
fn conditions_on_a_retention_see_its_body() {
    let (_server, owner, _) = two_customers();
    owner.delete("/owner").ok();
    owner.put("/owner").header("x-amz-bucket-object-lock-enabled", "yes").fails(400, "InvalidArgument");
    owner.put("/owner").header("x-amz-bucket-object-lock-enabled", "True").ok();
    owner.put("/owner/key").ok();
    let deny =
        |condition| json!({"Effect": "Deny", "Action": "s3:PutObjectRetention", "Condition": condition});
    set_policy(
        &owner,
        json!([
            deny(json!({"StringNotEquals": {"s3:object-lock-mode": "GOVERNANCE"}})),
            deny(json!({"NumericGreaterThan": {"s3:object-lock-remaining-retention-days": 10}})),
        ]),
    );
    let retain = |mode: &str, days: u64| {
        let until = SystemClock.now().plus_seconds(days * 86_400);
        let body =
            format!("<Retention><Mode>{mode}</Mode><RetainUntilDate>{until}</RetainUntilDate></Retention>");
        owner.put("/owner/key?retention").body(body)
    };
    retain("COMPLIANCE", 1).header("x-amz-object-lock-mode", "GOVERNANCE").fails(403, "AccessDenied");
    retain("GOVERNANCE", 11).fails(403, "AccessDenied");
    retain("GOVERNANCE", 10).ok();
}

#[test]
fn the_parts_of_an_upload_are_judged_by_the_headers_that_began_it() {
    let (_server, owner, guest) = two_customers();
    let early = owner.start_upload("/owner/early");
    let demands =
        json!({"StringEquals": {"s3:x-amz-acl": "bucket-owner-full-control", "s3:RequestObjectTag/a": "b"}});
    set_policy(
        &owner,
        json!([
            {"Effect": "Allow", "Action": "s3:PutObject", "Condition": demands},
            {"Effect": "Deny", "Action": "s3:PutObject", "Condition": {"Null": {"s3:x-amz-server-side-encryption": "true"}}},
        ]),
    );
    let begin = guest
        .post("/owner/key?uploads")
        .header("x-amz-acl", "bucket-owner-full-control")
        .header("x-amz-tagging", "a=b");
    begin.fails(403, "AccessDenied");
    let upload = begin.header("x-amz-server-side-encryption", "AES256").start_upload();
    let part = upload.add(1, "text");
    guest.get(&upload.target).ok();
    upload
        .complete(std::slice::from_ref(&part))
        .header("x-amz-mp-object-size", 5)
        .fails(400, "InvalidArgument");
    upload.complete(&[part]).header("x-amz-mp-object-size", 4).ok();
    assert_eq!(owner.get("/owner/key").ok().text(), "text");
    early.part(1).header("x-amz-server-side-encryption", "AES256").fails(403, "AccessDenied");
}

#[test]
fn an_owner_can_remove_a_policy_that_denies_all_unless_they_confirmed_it() {
    let (_server, owner, _) = two_customers();
    set_policy(&owner, json!([{"Effect": "Deny", "Action": "*"}]));
    owner.get("/owner").fails(403, "AccessDenied");
    let policy = owner.get("/owner?policy").ok().body;
    owner.delete("/owner?policy").ok();
    owner.put("/owner?policy").header("x-amz-confirm-remove-self-bucket-access", "true").body(policy).ok();
    owner.delete("/owner?policy").fails(403, "AccessDenied");
}

#[test]
fn the_address_fence_and_the_tls_rule_of_aws_apply() {
    let (server, owner, _) = two_customers();
    owner.put("/owner/key").header("x-amz-acl", "public-read").ok();
    let elsewhere = json!({"aws:SourceIp": "192.0.2.0/24"});
    for (condition, of_anonymous) in [
        (json!({"NotIpAddress": elsewhere, "Bool": {"aws:ViaAWSService": "false"}}), 403),
        (json!({"Bool": {"aws:SecureTransport": "false", "aws:PrincipalIsAWSService": "false"}}), 200),
        (
            json!({"Bool": {"aws:SecureTransport": "false"}, "BoolIfExists": {"aws:PrincipalIsAWSService": "false"}}),
            403,
        ),
    ] {
        set_policy(&owner, json!([{"Effect": "Deny", "Action": "s3:GetObject", "Condition": condition}]));
        owner.get("/owner/key").fails(403, "AccessDenied");
        assert_eq!(server.anonymous().get("/owner/key").send().status, of_anonymous, "{condition}");
    }
}

#[test]
fn a_presigned_url_has_an_unsigned_payload_whatever_its_holder_says() {
    let (_server, owner, _) = two_customers();
    let unsigned = json!({"StringEquals": {"s3:x-amz-content-sha256": "UNSIGNED-PAYLOAD"}});
    set_policy(&owner, json!([{"Effect": "Deny", "Action": "s3:PutObject", "Condition": unsigned}]));
    owner.put("/owner/key").ok();
    let url = owner.put("/owner/key").presigned_v4(60);
    url.fails(403, "AccessDenied");
    url.header("x-amz-content-sha256", crate::harness::signing::sha256("")).fails(403, "AccessDenied");
}
