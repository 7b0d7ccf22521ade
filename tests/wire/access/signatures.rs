//! What a signature leaves out changes nothing.

use super::two_customers;
use crate::harness::{Request, Server};

fn with_query(request: &Request, more: &str) -> Request {
    Request { target: format!("{}&{more}", request.target), ..request.clone() }
}

#[test]
fn a_url_of_version_2_cannot_be_made_into_an_admin_call_or_another_listing() {
    let (server, owner, _) = two_customers();
    let buckets = server.root().get("/").presigned_v2("/", 60);
    with_query(&buckets, &format!("ostor-users&id={}", owner.id)).fails(403, "AccessDenied");
    let listing = owner.get("/owner?prefix=public/").presigned_v2("/owner", 60);
    assert!(listing.fails(403, "AccessDenied").contains("version 4"));
    with_query(&listing, "replication-status").fails(403, "AccessDenied");
}

#[test]
fn version_2_signs_an_admin_call_only_where_nobody_listens_in_or_the_operator_allows_it() {
    let mut server = Server::with(&["--trusted-proxy", "127.0.0.1"]);
    let root = server.root();
    let over = |scheme, target| root.get(target).header("x-forwarded-proto", scheme);
    root.get("/?ostor-users").v2("/").ok();
    over("https", "/?ostor-users").v2("/").ok();
    over("http", "/?ostor-users").ok();
    over("http", "/").v2("/").ok();
    for (target, resource) in [("/?ostor-users", "/"), ("/admin/user?list", "/admin/user")] {
        assert!(over("http", target).v2(resource).fails(403, "AccessDenied").contains("HTTPS"));
    }
    server.arguments.push("--sigv2-admin-over-http".into());
    server.restart();
    over("http", "/?ostor-users").v2("/").ok();
    root.get("/?ostor-users").presigned_v2("/", 60).fails(403, "AccessDenied");
}

#[test]
fn only_a_signed_header_makes_a_write_a_replica() {
    let (_server, owner, _) = two_customers();
    let put = || owner.put("/owner/key");
    for signed in
        [put().v4(), put().v2("/owner/key"), put().presigned_v4(60), put().presigned_v2("/owner/key", 60)]
    {
        for name in ["x-weirgate-replica-of", "x-weirgate-written"] {
            assert!(signed.clone().header(name, 1).fails(403, "AccessDenied").contains(name));
        }
    }
    let status = || owner.head("/owner/key").ok().header("x-amz-replication-status").map(str::to_owned);
    let form = "--b\r\nContent-Disposition: form-data; name=key\r\n\r\nkey\r\n\
                --b\r\nContent-Disposition: form-data; name=file\r\n\r\nnew\r\n--b--\r\n";
    let post = owner.post("/owner").header("content-type", "multipart/form-data; boundary=b").body(form);
    post.header("x-weirgate-replica-of", 1).ok();
    assert_eq!(status(), None);
    put().header("x-weirgate-replica-of", 1).ok();
    assert_eq!(status().unwrap(), "REPLICA");
}
