//! What real clients send, and other gateways have got wrong.

use crate::harness::signing::crc32;
use crate::harness::{KIB, MIB, Server, data};

const CRC32: &str = "x-amz-checksum-crc32";

#[test]
fn aws_chunked_is_not_part_of_an_objects_encoding() {
    let (_server, root) = Server::with_bucket();
    for (sent, kept) in [
        ("aws-chunked,gzip", Some("gzip")),
        ("br, gzip, aws-chunked", Some("br, gzip")),
        ("aws-chunked", None),
    ] {
        root.put("/bucket/key").body("text").header("content-encoding", sent).chunked(3, true, None).ok();
        assert_eq!(root.head("/bucket/key").ok().header("content-encoding"), kept);
    }
}

#[test]
fn a_streaming_upload_is_decoded_without_a_content_encoding_header() {
    let (_server, root) = Server::with_bucket();
    for (seed, length, signed, trails) in
        [(1, 0, true, false), (2, 700 * KIB, true, false), (3, 9, true, true), (4, 700 * KIB, false, true)]
    {
        let body = data(seed, length);
        let checksum = crc32(&body);
        let put = root
            .put("/bucket/key")
            .body(&body)
            .chunked(64 * KIB, signed, trails.then_some((CRC32, &checksum)))
            .ok();
        assert_eq!(put.header(CRC32), trails.then_some(&*checksum));
        assert!(root.get("/bucket/key").ok().body == body);
    }
}

#[test]
fn aws_chunked_may_itself_travel_in_http_chunks() {
    let (_server, root) = Server::with_bucket();
    let put = root.put("/bucket/key").body("twice wrapped").chunked(
        4,
        false,
        Some((CRC32, &crc32("twice wrapped"))),
    );
    let wrapped: Vec<u8> = put
        .body
        .iter()
        .flat_map(|byte| [b'1', b'\r', b'\n', *byte, b'\r', b'\n'])
        .chain(*b"0\r\n\r\n")
        .collect();
    put.body(wrapped).without("content-length").header("transfer-encoding", "chunked").ok();
    assert_eq!(root.get("/bucket/key").ok().text(), "twice wrapped");
}

#[test]
fn a_wrong_or_missing_trailing_checksum_leaves_no_object() {
    let (_server, root) = Server::with_bucket();
    for signed in [true, false] {
        root.put("/bucket/key")
            .body("text")
            .chunked(3, signed, Some((CRC32, &crc32("other"))))
            .fails(400, "BadDigest");
    }
    root.put("/bucket/key")
        .body("text")
        .header("x-amz-trailer", CRC32)
        .chunked(3, false, None)
        .fails(400, "MalformedTrailerError");
    root.head("/bucket/key").fails(404, "NoSuchKey");
}

#[test]
fn deleting_objects_takes_a_crc32_in_place_of_content_md5() {
    let (_server, root) = Server::with_bucket();
    root.put("/bucket/key").ok();
    let body = "<Delete><Object><Key>key</Key></Object></Delete>";
    let delete = root.post("/bucket?delete").body(body).header("x-amz-sdk-checksum-algorithm", "CRC32");
    delete.clone().header(CRC32, crc32("other")).fails(400, "BadDigest");
    root.head("/bucket/key").ok();
    assert_eq!(delete.header(CRC32, crc32(body)).ok().all("Key"), ["key"]);
    root.head("/bucket/key").fails(404, "NoSuchKey");
}

#[test]
fn a_range_comes_without_the_whole_objects_checksum() {
    let (_server, root) = Server::with_bucket();
    root.put("/bucket/key").body("0123456789").header(CRC32, crc32("0123456789")).ok();
    let get = root.get("/bucket/key").header("x-amz-checksum-mode", "ENABLED");
    assert_eq!(get.ok().header(CRC32), Some(&*crc32("0123456789")));
    let range = get.header("range", "bytes=2-4").ok();
    assert_eq!((range.status, range.text(), range.header(CRC32)), (206, "234", None));
}

#[test]
fn a_reply_that_skips_the_100_closes_the_connection() {
    let (_server, root) = Server::with_bucket();
    let mut connection = root.connect();
    let reply = connection.send(&root.put("/bucket/empty").header("expect", "100-continue"));
    assert_eq!((reply.status, reply.header("connection")), (200, Some("close")));
    assert!(connection.try_send(&root.get("/bucket/empty")).is_err());

    let mut connection = root.connect();
    let put = root.put("/bucket/full").body("text").header("expect", "100-continue");
    connection.write(&put.head_bytes()).unwrap();
    assert_eq!(connection.read_head().unwrap().status, 100);
    connection.write(&put.body).unwrap();
    assert_eq!(connection.read_response().unwrap().header("connection"), None);
    assert_eq!(connection.send(&root.get("/bucket/full")).text(), "text");
}

#[test]
fn a_client_that_sends_a_refused_upload_whole_still_reads_the_error() {
    let (server, _root) = Server::with_bucket();
    let put = server.anonymous().put("/bucket/key").body(vec![0; 40 * MIB]);
    let reply = put.send();
    assert_eq!(
        (reply.status, reply.code(), reply.header("connection")),
        (403, "AccessDenied", Some("close"))
    );

    let mut patient = put.client.connect();
    patient.write(&put.header("expect", "100-continue").head_bytes()).unwrap();
    let reply = patient.read_response().unwrap();
    assert_eq!((reply.status, reply.header("connection")), (403, Some("close")));
}

#[test]
fn a_common_prefix_takes_its_place_in_key_order() {
    let (_server, root) = Server::with_bucket();
    for key in ["d/s/f", "d/s.x", "d/s1.x", "d/s2.x"] {
        root.put(&format!("/bucket/{key}")).ok();
    }
    let page = root.get("/bucket?prefix=d/&delimiter=/&max-keys=2").ok();
    assert_eq!(
        (page.all("Key"), page.all("CommonPrefixes")),
        (vec!["d/s.x".into()], vec!["<Prefix>d/s/</Prefix>".into()])
    );
    assert_eq!(page.all("NextMarker"), ["d/s/"]);
    assert_eq!(root.get("/bucket?prefix=d/&delimiter=/&marker=d/s/").ok().all("Key"), ["d/s1.x", "d/s2.x"]);
}

#[test]
fn every_reply_has_its_id_and_time_and_some_have_no_body() {
    let (_server, root) = Server::with_bucket();
    let etag = root.put("/bucket/key").body("text").ok().header("etag").unwrap().to_owned();
    let mut connection = root.connect();
    let requests = [
        (root.head("/bucket/key"), 200),
        (root.head("/bucket/absent"), 404),
        (root.get("/bucket/key").header("if-none-match", etag), 304),
        (root.delete("/bucket/key"), 204),
        (root.get("/bucket/key"), 404),
        (root.get("/?ostor-users"), 200),
    ];
    // On one connection, a stray body would be read as the next reply's head.
    let ids = requests.map(|(request, status)| {
        let reply = connection.send(&request);
        assert_eq!(reply.status, status);
        reply.header("x-amz-req-time-micros").unwrap().parse::<u64>().unwrap();
        reply.header("x-amz-request-id").unwrap().to_owned()
    });
    assert_eq!(std::collections::HashSet::from(ids).len(), 6);
}
