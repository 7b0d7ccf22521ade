//! Every check that stands between a request and its caller's rights.

use std::net::Shutdown;
use std::time::{Duration, SystemTime};

use crate::harness::signing::{crc32, sha256};
use crate::harness::{Client, KIB, Request, Server, data};

/// A server whose root has `/bucket/key`, holding `old`.
fn with_object() -> (Server, Client) {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/key").body("old").ok();
    (server, root)
}

fn minutes_off(request: Request, minutes: i64) -> Request {
    let shift = Duration::from_secs(60 * minutes.unsigned_abs());
    Request {
        time: if minutes < 0 { SystemTime::now() - shift } else { SystemTime::now() + shift },
        ..request
    }
}

fn with_last_digit_changed(text: &str) -> String {
    format!("{}{}", &text[..text.len() - 1], if text.ends_with('0') { '1' } else { '0' })
}

#[test]
fn every_way_of_signing_is_accepted() {
    let (_server, root) = with_object();
    let get = root.get("/bucket/key");
    let scope = format!("{}/nowhere/anything/aws4_request", &get.stamp()[..8]);
    let with_offset = httpdate::fmt_http_date(get.time + Duration::from_secs(7200)).replace("GMT", "+0200");
    for request in [
        get.clone().v4(),
        get.clone().v4_generic(),
        get.clone().v4_in_scope(&scope),
        get.clone().header("x-amz-content-sha256", "UNSIGNED-PAYLOAD").v4(),
        get.clone().presigned_v4(60),
        get.clone().v2("/bucket/key"),
        get.clone().header("date", with_offset).v2("/bucket/key"),
        get.clone().presigned_v2("/bucket/key", 60),
    ] {
        assert_eq!(request.ok().text(), "old");
    }
    root.put("/bucket/key").body("generic").v4_generic().ok();
    root.put("/bucket/key").body("generic").v4_generic().body("GENERIC").fails(403, "SignatureDoesNotMatch");
}

#[test]
fn a_request_far_off_the_clock_is_refused() {
    let (_server, root) = with_object();
    for (minutes, status) in [(-16, 403), (16, 403), (-14, 200), (14, 200)] {
        let request = minutes_off(root.get("/bucket/key"), minutes);
        for response in [request.clone().v4().send(), request.v2("/bucket/key").send()] {
            assert_eq!(
                (response.status, response.code()),
                (status, if status == 200 { "" } else { "RequestTimeTooSkewed" })
            );
        }
    }
    minutes_off(root.get("/bucket/key"), 16).presigned_v4(3600).fails(403, "RequestTimeTooSkewed");
    root.get("/bucket/key").header("date", "soon").v2("/bucket/key").fails(403, "AccessDenied");
}

#[test]
fn a_scope_of_another_day_is_refused() {
    let (_server, root) = with_object();
    root.get("/bucket/key")
        .v4_in_scope("20200101/us-east-1/s3/aws4_request")
        .fails(400, "AuthorizationHeaderMalformed");
}

#[test]
fn an_unsigned_amz_header_is_refused() {
    let (_server, root) = with_object();
    let put = root.put("/bucket/key").body("new");
    for signed in [put.clone().v4(), put.clone().presigned_v4(60)] {
        let message = signed.header("x-amz-copy-source", "/bucket/other").fails(403, "AccessDenied");
        assert!(message.contains("x-amz-copy-source"));
    }
    put.clone().v2("/bucket/key").header("x-amz-meta-added", "1").fails(403, "SignatureDoesNotMatch");
    assert_eq!(root.get("/bucket/key").ok().text(), "old");
    put.presigned_v4(60).header("x-amz-content-sha256", sha256("new")).ok();
}

/// That the comparison takes constant time is the MAC library's promise; here, that it is whole.
#[test]
fn a_signature_that_is_wrong_anywhere_or_short_is_refused() {
    let (server, root) = with_object();
    let signed = root.get("/bucket/key").v4();
    let header = signed.value("authorization").unwrap().to_owned();
    for forged in [
        with_last_digit_changed(&header),
        header[..header.len() - 2].into(),
        header[..header.len() - 64].into(),
    ] {
        signed.clone().header("authorization", forged).fails(403, "SignatureDoesNotMatch");
    }
    root.get("/bucket/key")
        .v2("/bucket/key")
        .header("authorization", format!("AWS {}:", root.access_key))
        .fails(403, "SignatureDoesNotMatch");
    let stranger = server.anonymous().with_keys(&root.access_key, "another secret");
    stranger.get("/bucket/key").fails(403, "SignatureDoesNotMatch");
    stranger.get("/bucket/key").v2("/bucket/key").fails(403, "SignatureDoesNotMatch");
    server.anonymous().with_keys("NOSUCHKEY", "secret").get("/bucket/key").fails(403, "InvalidAccessKeyId");
    Request { target: "/bucket/other".into(), ..signed }.fails(403, "SignatureDoesNotMatch");
}

#[test]
fn a_presigned_url_expires_and_lasts_a_week_at_most() {
    let (_server, root) = with_object();
    let old = minutes_off(root.get("/bucket/key"), -60);
    old.clone().presigned_v4(3700).ok();
    assert!(old.clone().presigned_v4(3500).fails(403, "AccessDenied").contains("expired"));
    assert!(old.presigned_v2("/bucket/key", 3500).fails(403, "AccessDenied").contains("expired"));
    root.get("/bucket/key").presigned_v4(604_800).ok();
    assert!(root.get("/bucket/key").presigned_v4(604_801).fails(403, "AccessDenied").contains("7 days"));
}

#[test]
fn doubled_host_authorization_or_length_headers_are_refused() {
    let (_server, root) = with_object();
    let put = root.put("/bucket/key").body("new").v4();
    for (name, value) in [
        ("host", put.value("host").unwrap()),
        ("authorization", put.value("authorization").unwrap()),
        ("content-length", "2"),
    ] {
        let mut doubled = put.clone();
        doubled.headers.push((name.into(), value.into()));
        assert_eq!(doubled.send().status, 400, "{name}");
    }
    assert_eq!(root.get("/bucket/key").ok().text(), "old");
}

#[test]
fn a_signed_payload_hash_is_verified_on_every_route() {
    let (_server, root) = with_object();
    let stated = |request: Request| request.header("x-amz-content-sha256", sha256("what was signed"));
    let delete = "<Delete><Object><Key>key</Key></Object></Delete>";
    for request in [
        stated(root.put("/bucket/key").body("new")).v4(),
        stated(root.put("/bucket/key").body("new")).presigned_v4(60),
        stated(root.post("/bucket?delete").body(delete)),
        stated(root.delete("/bucket/key").body("x")),
        stated(root.put("/other")),
        stated(root.put("/?ostor-users&emailAddress=new@example.com").body("x")),
    ] {
        request.fails(400, "XAmzContentSHA256Mismatch");
    }
    assert_eq!(root.get("/bucket/key").ok().text(), "old");
    root.head("/other").fails(404, "NoSuchBucket");
    assert_eq!(root.get("/?ostor-users&emailAddress=new@example.com").send().status, 404);
}

#[test]
fn each_chunk_and_the_trailer_are_verified() {
    let (_server, root) = with_object();
    let body = data(1, 300 * KIB);
    let checksum = crc32(&body);
    let put = root.put("/bucket/key").body(&body).chunked(
        64 * KIB,
        true,
        Some(("x-amz-checksum-crc32", &checksum)),
    );
    let signatures: Vec<_> =
        (0..put.body.len()).filter(|at| put.body[*at..].starts_with(b"-signature")).collect();
    assert_eq!(signatures.len(), 7);
    for at in signatures.into_iter().map(|at| at + 20).chain([100 * KIB]) {
        let mut altered = put.body.to_vec();
        altered[at] = if altered[at] == b'0' { b'1' } else { b'0' };
        put.clone().body(altered).fails(403, "SignatureDoesNotMatch");
    }
    let unsigned_trailer = put.body.len() - "x-amz-trailer-signature:\r\n\r\n".len() - 64;
    put.clone().body(&put.body[..unsigned_trailer]).fails(403, "SignatureDoesNotMatch");
    assert_eq!(root.get("/bucket/key").ok().text(), "old");
    put.ok();
    assert!(root.get("/bucket/key").ok().body == body);
}

#[test]
fn a_stream_that_ends_early_never_commits() {
    let (server, root) = with_object();
    let plain =
        root.put("/bucket/key").body(data(2, 2048 * KIB)).header("x-amz-content-sha256", "UNSIGNED-PAYLOAD");
    let mut connection = root.connect();
    connection.write(&[&plain.head_bytes(), &plain.body[..1500 * KIB]].concat()).unwrap();
    connection.stream.get_ref().shutdown(Shutdown::Write).unwrap();
    assert_eq!(connection.read_response().unwrap().code(), "IncompleteBody");

    let chunked = root.put("/bucket/key").body("0123456789").chunked(5, true, None);
    let last_chunk = chunked.body.len() - "0;chunk-signature=\r\n\r\n".len() - 64;
    for end in [last_chunk, last_chunk - 4, 10] {
        chunked.clone().body(&chunked.body[..end]).fails(400, "IncompleteBody");
    }
    for declared in [9, 11] {
        let put = root.put("/bucket/key").body("0123456789").header("x-amz-decoded-content-length", declared);
        put.chunked(5, true, None).fails(400, "IncompleteBody");
    }
    assert_eq!(root.get("/bucket/key").ok().text(), "old");
    crate::harness::wait_until("the drafts to go", || server.blob_bytes() < KIB);
}

#[test]
fn chunk_headers_xml_and_heads_have_size_limits() {
    let (_server, root) = with_object();
    let chunked = root.put("/bucket/key").body("new").chunked(5, false, None);
    assert!(
        chunked
            .clone()
            .body(format!("3;{}\r\nnew\r\n0\r\n\r\n", "x".repeat(2000)))
            .fails(400, "InvalidRequest")
            .contains("1024 bytes")
    );
    chunked.body(format!("3\r\nnew\r\n0\r\n{}", "a:b\r\n".repeat(100))).fails(400, "MalformedTrailerError");
    root.post("/bucket?delete").body(vec![b' '; 9 << 20]).fails(400, "MaxMessageLengthExceeded");
    assert!(
        root.post("/bucket?delete")
            .body("<Delete>".repeat(10_000))
            .fails(400, "MalformedXML")
            .contains("deep")
    );
    assert_eq!(root.get("/bucket/key").header("padding", "x".repeat(70_000)).send().status, 431);
    root.put("/bucket/key").header("content-length", (5u64 << 30) + 1).fails(400, "EntityTooLarge");
    assert_eq!(root.get("/bucket/key").ok().text(), "old");
}

#[test]
fn a_copy_needs_the_right_to_read_its_source() {
    let (server, _root) = with_object();
    let customer = server.customer("customer");
    for source in ["/bucket/key", "/bucket/absent"] {
        customer.put("/customer/copy").header("x-amz-copy-source", source).fails(403, "AccessDenied");
        customer
            .start_upload("/customer/copy")
            .part(1)
            .header("x-amz-copy-source", source)
            .fails(403, "AccessDenied");
    }
    customer.head("/customer/copy").fails(404, "NoSuchKey");
}

#[test]
fn a_revoked_key_or_a_deleted_user_fails_on_the_next_request() {
    let server = Server::start();
    let revoked = server.customer("revoked");
    let deleted = server.customer("deleted");
    let mut connection = revoked.connect();
    let url = revoked.get("/revoked").presigned_v4(600);
    assert_eq!(connection.send(&url).status, 200);
    server
        .root()
        .post(&format!("/?ostor-users&emailAddress=revoked@example.com&revokeKey={}", revoked.access_key))
        .ok();
    assert_eq!(connection.send(&url).code(), "InvalidAccessKeyId");
    server.root().delete(&format!("/?ostor-users&id={}", deleted.id)).ok();
    deleted.get("/deleted").fails(403, "InvalidAccessKeyId");
}

#[test]
fn admin_routes_need_a_system_user() {
    let server = Server::start();
    let customer = server.customer("customer");
    for subresource in ["ostor-users", "ostor-limits", "ostor-quotas", "ostor-usage"] {
        let target = format!("/?{subresource}&id={}", customer.id);
        customer.get(&target).fails(403, "AccessDenied");
        customer.delete(&target).fails(403, "AccessDenied");
        server.anonymous().get(&target).fails(403, "AccessDenied");
    }
}

#[test]
fn version_2_leaves_parameters_unsigned_and_can_be_switched_off() {
    let (mut server, root) = with_object();
    let list = root.get("/bucket?prefix=a").v2("/bucket");
    Request { target: "/bucket?prefix=b".into(), ..list.clone() }.ok();
    Request { target: "/bucket?uploads".into(), ..list }.fails(403, "SignatureDoesNotMatch");

    server.arguments.push("--no-sigv2".into());
    server.restart();
    assert!(root.get("/bucket/key").v2("/bucket/key").fails(403, "AccessDenied").contains("version 4"));
    root.get("/bucket/key").presigned_v2("/bucket/key", 60).fails(403, "AccessDenied");
    root.get("/bucket/key").ok();
}

#[test]
fn a_header_may_be_signed_only_once() {
    let (_server, root) = with_object();
    let signed = root.get("/bucket/key").v4();
    let repeated = signed.value("authorization").unwrap().replace("SignedHeaders=", "SignedHeaders=HOST;");
    assert!(
        signed.header("authorization", repeated).fails(400, "AuthorizationHeaderMalformed").contains("once")
    );
}
