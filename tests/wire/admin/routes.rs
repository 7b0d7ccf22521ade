use crate::harness::{Server, data, wait_until};

#[test]
fn every_route_that_is_not_public_refuses_a_caller_without_its_right() {
    let server = Server::start();
    let customer = server.customer("customer");
    let other = server.customer("other");
    let plugins = server.root().get("/_weirgate/plugins").ok().json();
    let mut public = Vec::new();
    let mut walked = 0;
    for route in plugins.as_array().unwrap().iter().flat_map(|plugin| plugin["routes"].as_array().unwrap()) {
        let text = |field: &str| route[field].as_str().unwrap_or_default();
        // What a user may do with an action depends on its parameters, and is tested with its plugin.
        if let Some(action) = route["action"].as_str() {
            server.anonymous().post(&format!("/?Action={action}")).fails(403, "AccessDenied");
            continue;
        }
        // These are walked in `operator_plugins`.
        if text("path").starts_with("/_weirgate/") {
            continue;
        }
        // A route that is open to every user still shows nobody another's data.
        let path = if route["bucket"] == true {
            "other".into()
        } else if text("access") == "self" {
            format!("{}/{}", text("path"), other.access_key)
        } else {
            text("path").into()
        };
        let target = format!(
            "/{}?{}&uid={}&bucket=other",
            path.trim_start_matches('/'),
            text("subresource"),
            other.id
        );
        for method in route["methods"].as_array().unwrap().iter().map(|method| method.as_str().unwrap()) {
            if text("access") == "public" {
                public.push(format!("{method} {}", text("subresource")));
                continue;
            }
            for caller in [&*customer, &server.anonymous()] {
                assert_eq!(caller.request(method, &target).send().status, 403, "{method} {target}");
            }
            walked += 1;
        }
    }
    assert_eq!(public, ["GET ostor-health", "HEAD ostor-health"]);
    assert!(walked > 50, "{walked}");
    for target in ["/_weirgate/plugins", "/_weirgate/audit"] {
        customer.get(target).fails(403, "AccessDenied");
    }
}

#[test]
fn the_admin_prefix_can_be_moved_but_not_over_a_bucket() {
    let mut server = Server::with(&["--admin-prefix", "/manage/", "--domain", "s3.test"]);
    let root = server.root();
    root.put("/manage/user?uid=customer&display-name=Customer").ok();
    assert_eq!(
        root.get("/manage/user?uid=customer").v2("/manage/user").ok().json()["display_name"],
        "Customer"
    );
    root.get("/admin/user?uid=customer").fails(404, "NoSuchBucket");
    root.put("/manage").fails(405, "MethodNotAllowed");

    root.put("/bucket").ok();
    root.put("/").header("host", "manage.s3.test").fails(400, "InvalidBucketName");
    root.put("/manage/bucket?bucket=bucket&uid=customer&new-bucket-name=manage")
        .fails(400, "InvalidArgument");
    server.stop();
    server.arguments[1] = "bucket".into();
    assert!(server.refusal().contains("would hide the bucket"));
}

#[test]
fn a_report_can_be_fetched_with_the_usage_bucket_in_the_host_name() {
    let server = Server::with(&["--domain", "s3.test"]);
    let customer = server.customer("customer");
    let report =
        customer.get(&format!("/{}.aj", customer.access_key)).header("host", "usage.s3.test").ok().json();
    assert_eq!(report["Storage"], "not_requested");
    assert!(report["Access"].is_array());
}

#[test]
fn a_users_op_mask_binds_their_requests() {
    let server = Server::start();
    let customer = server.customer("customer");
    customer.put("/customer/key").ok();
    let user =
        server.root().post(&format!("/admin/user?uid={}&op-mask=read,%20write", customer.id)).ok().json();
    assert_eq!(user["op_mask"], "read, write");
    customer.put("/customer/key").ok();
    customer.delete("/customer/key").fails(403, "AccessDenied");
}

#[test]
fn a_linked_bucket_takes_its_objects_and_their_size_to_its_new_owner() {
    let server = Server::start();
    let old = server.customer("old");
    let new = server.customer("new");
    old.put("/old/key").body("text").ok();
    server.root().put(&format!("/admin/bucket?bucket=old&uid={}", new.id)).ok();
    assert_eq!(new.get("/old/key").ok().text(), "text");
    old.get("/old/key").fails(403, "AccessDenied");
    let size = |id: &str| {
        server.root().get(&format!("/admin/user?uid={id}&stats=true")).ok().json()["stats"]["size"].clone()
    };
    assert_eq!([size(&old.id), size(&new.id)], [0, 4]);
}

#[test]
fn a_purge_is_finished_after_kill_9_but_never_passes_over_object_lock() {
    let mut server = Server::start();
    let customer = server.customer("customer");
    (0..20).for_each(|key| drop(customer.put(&format!("/customer/{key}")).body(data(key, 200_000)).ok()));
    customer.start_upload("/customer/unfinished").add(1, data(0, 200_000));
    customer.put("/locked").header("x-amz-bucket-object-lock-enabled", "true").ok();
    let version = customer
        .put("/locked/key")
        .header("x-amz-object-lock-legal-hold", "ON")
        .ok()
        .header("x-amz-version-id")
        .unwrap()
        .to_owned();
    let purge = format!("/admin/user?uid={}&purge-data=true", customer.id);
    server.root().delete(&purge).fails(409, "ObjectRemovalFailed");
    let lift = customer.put(&format!("/locked/key?legal-hold&versionId={version}"));
    lift.body("<LegalHold><Status>OFF</Status></LegalHold>").ok();

    server.root().delete(&purge).ok();
    server.kill();
    server.launch();
    wait_until("the objects to be erased", || server.blob_bytes() == 0);
    assert_eq!(server.root().get("/admin/bucket").ok().text(), "[]");
}

#[test]
fn a_system_user_cannot_revoke_their_own_last_key() {
    let server = Server::start();
    let root = server.root();
    let user = "/?ostor-users&emailAddress=root@localhost";
    let revoke = root.post(&format!("{user}&revokeKey={}", root.access_key));
    assert!(revoke.fails(400, "InvalidArgument").contains("last key"));
    root.post(&format!("{user}&genKey")).ok();
    revoke.ok();
}

#[test]
fn the_buckets_of_a_suspended_or_deleted_user_serve_nobody() {
    let server = Server::start();
    let owner = server.customer("owner");
    let other = server.customer("other");
    owner.put("/owner/key").header("x-amz-acl", "public-read").ok();
    let reads = [
        server.anonymous().get("/owner/key"),
        other.put("/other/copy").header("x-amz-copy-source", "owner/key"),
    ];
    reads.iter().for_each(|read| drop(read.ok()));
    server.root().post(&format!("/?ostor-users&id={}&disable", owner.id)).ok();
    reads.iter().for_each(|read| drop(read.fails(403, "UserSuspended")));
    server.root().delete(&format!("/?ostor-users&id={}", owner.id)).ok();
    reads.iter().for_each(|read| drop(read.fails(403, "AccessDenied")));
}
