//! What the right to write does not include.

use serde_json::json;

use super::{set_policy, two_customers, versioning};

#[test]
fn a_public_grant_and_no_other_needs_the_right_to_set_acls() {
    let (server, owner, guest) = two_customers();
    owner.put("/owner/source").ok();
    set_policy(&owner, json!([{"Effect": "Allow", "Action": ["s3:PutObject", "s3:GetObject"]}]));
    guest.put("/owner/key").header("x-amz-acl", "bucket-owner-full-control").ok();
    guest.put("/owner/key").header("x-amz-grant-read", format!("id={}", owner.id)).ok();
    let everyone = "uri=http://acs.amazonaws.com/groups/global/AllUsers";
    let public = [
        guest.put("/owner/key?acl").header("x-amz-acl", "public-read"),
        guest.put("/owner/key").header("x-amz-acl", "public-read"),
        guest.put("/owner/key").header("x-amz-acl", "authenticated-read"),
        guest.put("/owner/key").header("x-amz-grant-read", everyone),
        guest
            .put("/owner/key")
            .header("x-amz-copy-source", "owner/source")
            .header("x-amz-acl", "public-read"),
        guest.post("/owner/key?uploads").header("x-amz-acl", "public-read"),
        server.anonymous().put("/owner/key").header("x-amz-acl", "public-read"),
    ];
    for request in &public {
        assert!(request.fails(403, "AccessDenied").contains("s3:PutObjectAcl"));
    }
    let actions = ["s3:PutObject", "s3:GetObject", "s3:PutObjectAcl"];
    set_policy(&owner, json!([{"Effect": "Allow", "Action": actions}]));
    public.iter().for_each(|request| drop(request.ok()));
}

#[test]
fn a_write_grant_deletes_no_version() {
    let (_server, owner, guest) = two_customers();
    let grant = owner.put("/owner?acl").header("x-amz-grant-full-control", format!("id={}", owner.id));
    grant.header("x-amz-grant-write", format!("id={}", guest.id)).ok();
    guest.delete("/owner/key?versionId=null").ok();
    owner.put("/owner/key").ok();
    versioning(&owner);
    let version = owner.put("/owner/key").ok().header("x-amz-version-id").unwrap().to_owned();
    guest.delete("/owner/key").ok();
    for id in ["null", &version] {
        guest.delete(&format!("/owner/key?versionId={id}")).fails(403, "AccessDenied");
        let entry = format!("<Delete><Object><Key>key</Key><VersionId>{id}</VersionId></Object></Delete>");
        assert_eq!(guest.post("/owner?delete").body(entry).ok().code(), "AccessDenied");
        owner.get(&format!("/owner/key?versionId={id}")).ok();
    }
    set_policy(&owner, json!([{"Effect": "Allow", "Action": "s3:DeleteObjectVersion"}]));
    guest.delete(&format!("/owner/key?versionId={version}")).ok();
}
