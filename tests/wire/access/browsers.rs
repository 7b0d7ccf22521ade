//! A web page gets nothing from the place of the browser that shows it.

use serde_json::json;

use super::{set_policy, two_customers};
use crate::harness::Request;

/// The status, and whether the page may read the reply.
fn from_a_page(request: Request) -> (u16, bool) {
    let reply = request.header("origin", "https://page.example.com").send();
    (reply.status, reply.header("access-control-allow-origin").is_some())
}

#[test]
fn default_cors_does_not_open_what_a_condition_lets_an_anonymous_caller_read() {
    let (server, owner, _) = two_customers();
    let anyone = server.anonymous();
    owner.put("/owner/key").ok();
    owner.put("/owner/public/key").ok();
    let inside = json!({"aws:SourceIp": "127.0.0.0/8"});
    let reads = json!(["s3:GetObject", "s3:ListBucket"]);
    let public = "arn:aws:s3:::owner/public/*";
    for fence in [
        json!([
            {"Effect": "Allow", "Action": reads, "Condition": {"IpAddress": inside}},
            {"Effect": "Allow", "Action": reads, "Resource": public},
        ]),
        json!([
            {"Effect": "Allow", "Action": reads},
            {"Effect": "Deny", "Action": reads, "Resource": ["arn:aws:s3:::owner", "arn:aws:s3:::owner/key"],
             "Condition": {"NotIpAddress": inside}},
        ]),
    ] {
        set_policy(&owner, fence);
        for target in ["/owner/key", "/owner", "/swift/v1/owner/key", "/swift/v1/owner"] {
            assert_eq!(from_a_page(anyone.get(target)), (200, false), "{target}");
        }
        assert_eq!(from_a_page(anyone.get("/owner/absent")), (404, false));
        assert_eq!(from_a_page(anyone.get("/owner/public/key")), (200, true));
        assert_eq!(from_a_page(owner.get("/owner/key").presigned_v4(60)), (200, true));
    }
    let rule = "<AllowedOrigin>https://page.example.com</AllowedOrigin><AllowedMethod>GET</AllowedMethod>";
    owner
        .put("/owner?cors")
        .body(format!("<CORSConfiguration><CORSRule>{rule}</CORSRule></CORSConfiguration>"))
        .ok();
    assert_eq!(from_a_page(anyone.get("/owner/key")), (200, true));
}

#[test]
fn a_page_cannot_copy_out_of_a_fenced_bucket() {
    let (server, owner, guest) = two_customers();
    owner.put("/owner/key").ok();
    let inside = json!({"IpAddress": {"aws:SourceIp": "127.0.0.0/8"}});
    set_policy(&owner, json!([{"Effect": "Allow", "Action": "s3:GetObject", "Condition": inside}]));
    guest.put("/guest?acl").header("x-amz-acl", "public-read-write").ok();
    let copy = server.anonymous().put("/guest/copy").header("x-amz-copy-source", "owner/key");
    assert_eq!(from_a_page(copy.clone()).0, 403);
    copy.ok();
}
