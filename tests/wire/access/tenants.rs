//! Tenants, and keys that have only part of a user's rights.

use serde_json::json;

use super::set_policy;
use crate::harness::{Client, Server};

fn user(server: &Server, id: &str) -> Client {
    let keys = format!("access-key={}&secret-key=secret", id.replace('$', "-"));
    server.root().put(&format!("/admin/user?uid={}&display-name=user&{keys}", id.replace('$', "%24"))).ok();
    server.anonymous().with_keys(&id.replace('$', "-"), "secret")
}

#[test]
fn each_tenant_has_its_own_bucket_names_and_reaches_anothers_by_a_colon() {
    let server = Server::start();
    let [plain, ops, dev] = ["ops", "acme$ops", "acme$dev"].map(|id| user(&server, id));
    for (owner, text) in [(&plain, "plain"), (&ops, "acme")] {
        owner.put("/owner").ok();
        owner.put("/owner/key").body(text).ok();
    }
    plain.put("/acme:new").fails(403, "AccessDenied");
    plain.get("/acme:owner/key").fails(403, "AccessDenied");
    ops.get("/:owner/key").fails(403, "AccessDenied");

    for (owner, principal) in [(&ops, "arn:aws:iam:::user/ops"), (&plain, "arn:aws:iam::acme:root")] {
        set_policy(
            owner,
            json!([{"Effect": "Allow", "Principal": {"AWS": principal}, "Action": "s3:GetObject"}]),
        );
    }
    assert_eq!(plain.get("/acme:owner/key").ok().text(), "acme");
    assert_eq!(dev.get("/:owner/key").ok().text(), "plain");
    dev.get("/owner/key").fails(403, "AccessDenied");
    ops.put("/owner/copy").header("x-amz-copy-source", ":owner/key").ok();
    assert_eq!(ops.get("/owner/copy").ok().text(), "plain");
    plain.get("/owner/copy").fails(404, "NoSuchKey");
}

#[test]
fn a_subusers_key_reaches_only_as_far_as_its_access() {
    let server = Server::start();
    let owner = user(&server, "ops");
    owner.put("/owner").ok();
    owner.put("/owner/key").ok();
    for (access, expected) in [
        ("read", [200, 403, 403, 403, 403]),
        ("write", [403, 200, 403, 403, 403]),
        ("readwrite", [200, 200, 403, 403, 403]),
        ("full", [200, 200, 200, 200, 204]),
    ] {
        let keys = format!("key-type=s3&access-key={access}&secret-key=secret");
        server.root().put(&format!("/admin/user?uid=ops&subuser={access}&access={access}&{keys}")).ok();
        let subuser = owner.with_keys(access, "secret");
        let requests = [
            subuser.get("/owner/key"),
            subuser.put("/owner/new").header("x-amz-acl", "private"),
            subuser.put("/owner/new").header("x-amz-acl", "public-read"),
            subuser.put("/shared").header("x-amz-acl", "public-read"),
            subuser.delete("/owner?policy"),
        ];
        assert_eq!(requests.map(|request| request.send().status), expected, "{access}");
    }
}

#[test]
fn a_user_who_may_only_write_cannot_read_by_copying_or_delete_by_aborting() {
    let server = Server::start();
    let owner = user(&server, "ops");
    owner.put("/owner").ok();
    server.root().post("/admin/user?uid=ops&op-mask=write").ok();
    owner.put("/owner/key").ok();
    for request in [
        owner.get("/"),
        owner.get("/owner/key"),
        owner.put("/owner/copy").header("x-amz-acl", "public-read").header("x-amz-copy-source", "owner/key"),
        owner.delete(&owner.start_upload("/owner/key").target),
    ] {
        request.fails(403, "AccessDenied");
    }
}
