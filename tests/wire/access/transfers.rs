//! Rights end when a bucket changes hands or a user is suspended, also for requests that are under way.

use serde_json::json;

use super::{set_policy, two_customers, versioning};
use crate::harness::{Request, Response};

/// Sends the head, waits until the gateway asks for the body, and sends that after `meanwhile`.
fn interrupted(request: Request, meanwhile: impl FnOnce()) -> Response {
    let request = request.header("expect", "100-continue");
    let mut connection = request.client.connect();
    connection.write(&request.head_bytes()).unwrap();
    assert_eq!(connection.read_head().unwrap().status, 100);
    meanwhile();
    connection.write(&request.body).unwrap();
    connection.read_response().unwrap()
}

#[test]
fn a_transferred_bucket_is_the_new_owners_alone() {
    let (server, owner, heir) = two_customers();
    let writer = server.customer("writer");
    let anyone = server.anonymous();
    versioning(&owner);
    set_policy(&owner, json!([{"Effect": "Allow", "Action": "s3:*"}]));
    let kept = owner.put("/owner/kept").header("x-amz-grant-full-control", format!("id={}", owner.id));
    let first = kept.header("x-amz-grant-read", format!("id={}", writer.id)).ok();
    let older = format!("/owner/kept?versionId={}", first.header("x-amz-version-id").unwrap());
    owner.put("/owner/kept").header("x-amz-acl", "public-read").ok();
    writer.put("/owner/written").ok();
    let upload = owner.post("/owner/parts?uploads").header("x-amz-acl", "public-read").start_upload();
    let parts = [upload.add(1, "part")];

    server.root().put(&format!("/admin/bucket?bucket=owner&uid={}", heir.id)).ok();

    Request { client: (*heir).clone(), ..upload.complete(&parts) }.ok();
    heir.get("/owner?policy").fails(404, "NoSuchBucketPolicy");
    assert_eq!(heir.get("/owner").ok().all("ID"), [&*heir.id; 3]);
    for target in ["/owner/kept", &older, "/owner/written", "/owner/parts"] {
        heir.get(target).ok();
        for client in [&*owner, &*writer, &anyone] {
            client.get(target).fails(403, "AccessDenied");
            client.delete(target).fails(403, "AccessDenied");
        }
    }
    owner.put("/owner/new").fails(403, "AccessDenied");
    assert_eq!(heir.get("/owner/kept?acl").ok().all("Permission"), ["FULL_CONTROL"]);

    heir.put("/owner/written?acl").header("x-amz-acl", "public-read").ok();
    heir.put("/owner/new").header("x-amz-acl", "public-read").ok();
    heir.put("/owner/kept?tagging").body("<Tagging><TagSet/></Tagging>").ok();
    let statuses = ["written", "new", "kept"].map(|key| anyone.get(&format!("/owner/{key}")).send().status);
    assert_eq!(statuses, [200, 200, 403]);
}

#[test]
fn a_policy_that_was_on_its_way_does_not_reach_the_new_owners_bucket() {
    let (server, owner, heir) = two_customers();
    let open = json!({"Statement": {"Effect": "Allow", "Principal": "*", "Action": "s3:*", "Resource": "*"}});
    let reply = interrupted(owner.put("/owner?policy").body(open.to_string()), || {
        server.root().put(&format!("/admin/bucket?bucket=owner&uid={}", heir.id)).ok();
    });
    assert_eq!(reply.code(), "OperationAborted");
    heir.get("/owner?policy").fails(404, "NoSuchBucketPolicy");
}

#[test]
fn a_write_that_began_before_a_suspension_does_not_commit() {
    let (server, owner, guest) = two_customers();
    set_policy(&owner, json!([{"Effect": "Allow", "Action": "s3:*"}]));
    owner.put("/owner/kept").ok();
    let upload = guest.start_upload("/owner/parts");
    let parts = [upload.add(1, "part")];
    let deletion = guest.post("/owner?delete").body("<Delete><Object><Key>kept</Key></Object></Delete>");
    for user in [&owner, &guest] {
        let suspend =
            |is| drop(server.root().post(&format!("/admin/user?uid={}&suspended={is}", user.id)).ok());
        let writes = [
            guest.put("/owner/key").body("late"),
            upload.part(2).body("late"),
            upload.complete(&parts),
            deletion.clone(),
        ];
        for request in writes {
            assert_eq!(interrupted(request, || suspend(true)).code(), "UserSuspended");
            suspend(false);
        }
    }
    assert_eq!(owner.get("/owner").ok().all("Key"), ["kept"]);
    assert_eq!(owner.get(&upload.target).ok().all("PartNumber"), ["1"]);
}
