//! Putting, getting, copying and deleting objects.

use sha2::Digest;

use crate::harness::signing::{base64, crc32, escape, md5};
use crate::harness::{KIB, MIB, Server, data, in_parallel, wait_until};

#[test]
fn every_size_and_range_reads_back() {
    let (_server, root) = Server::with_bucket();
    for size in [1, 64 * KIB - 1, 64 * KIB, 128 * KIB, 128 * KIB + 1, 512 * KIB, 512 * KIB + 1, 3 * MIB + 7] {
        let body = data(size as u64, size);
        let put = root.put("/bucket/key").body(&body).ok();
        assert_eq!(put.header("etag").unwrap(), format!("\"{}\"", hex::encode(md5::Md5::digest(&body))));
        assert!(root.get("/bucket/key").ok().body == body, "{size}");
        for (first, last) in [(0, 0), (size - 1, size - 1), (size / 3, size / 2), (size / 2, size + 100)] {
            let range = root.get("/bucket/key").header("range", format!("bytes={first}-{last}")).ok();
            let last = last.min(size - 1);
            assert_eq!(range.header("content-range").unwrap(), format!("bytes {first}-{last}/{size}"));
            assert!(range.status == 206 && range.body == body[first..=last], "{size} {first}");
        }
    }
}

#[test]
fn odd_ranges_are_served_ignored_or_refused_as_http_says() {
    let (_server, root) = Server::with_bucket();
    root.put("/bucket/key").body("0123456789").ok();
    for (range, status, text) in [
        ("bytes=-3", 206, "789"),
        ("bytes=-30", 206, "0123456789"),
        ("bytes=7-", 206, "789"),
        ("bytes=7-99999999999999999999999", 206, "789"),
        ("bytes=5-2", 200, "0123456789"),
        ("bytes=0-1,4-5", 200, "0123456789"),
        ("lines=1-2", 200, "0123456789"),
    ] {
        let reply = root.get("/bucket/key").header("range", range).send();
        assert_eq!((reply.status, reply.text()), (status, text), "{range}");
    }
    for range in ["bytes=10-", "bytes=-0"] {
        root.get("/bucket/key").header("range", range).fails(416, "InvalidRange");
    }
    assert_eq!(
        root.get("/bucket/key").header("range", "bytes=1-2").header("if-range", "\"stale\"").ok().status,
        200
    );
}

#[test]
fn conditions_on_a_read_are_weighed_in_https_order() {
    let (_server, root) = Server::with_bucket();
    root.put("/bucket/key").body("text").ok();
    let head = root.head("/bucket/key").ok();
    let etag = head.header("etag").unwrap();
    let then = head.header("last-modified").unwrap();
    let past = "Sat, 29 Oct 1994 19:43:31 GMT";
    for (headers, status) in [
        (&[("if-match", etag)][..], 200),
        (&[("if-match", "\"other\"")], 412),
        (&[("if-none-match", &format!("\"other\", {etag}"))], 304),
        (&[("if-modified-since", then)], 304),
        (&[("if-modified-since", past)], 200),
        (&[("if-unmodified-since", past)], 412),
        (&[("if-match", "*"), ("if-unmodified-since", past)], 200),
        (&[("if-none-match", "\"other\""), ("if-modified-since", then)], 200),
    ] {
        let request = headers
            .iter()
            .fold(root.get("/bucket/key"), |request, (name, value)| request.header(name, value));
        assert_eq!(request.send().status, status, "{headers:?}");
    }
}

#[test]
fn metadata_is_kept_up_to_its_limit_and_copied_or_replaced() {
    let (_server, root) = Server::with_bucket();
    let long = "v".repeat(8192);
    let put = root
        .put("/bucket/a%20b")
        .body("text")
        .header("content-type", "text/plain")
        .header("x-amz-meta-long", &long);
    put.clone().header("x-amz-meta-name", "naïve <b>").ok();
    put.header("x-amz-meta-more", &long).fails(400, "MetadataTooLarge");

    let copy =
        root.put("/bucket/copy").header("x-amz-copy-source", "bucket/a%20b").header("x-amz-meta-name", "new");
    assert_eq!(copy.ok().first("ETag").as_deref(), root.head("/bucket/a%20b").ok().header("etag"));
    let copied = root.get("/bucket/copy").ok();
    assert_eq!((copied.text(), copied.header("content-type")), ("text", Some("text/plain")));
    assert_eq!(
        (copied.header("x-amz-meta-name"), copied.header("x-amz-meta-long")),
        (Some("naïve <b>"), Some(&*long))
    );
    copy.clone().header("x-amz-metadata-directive", "REPLACE").ok();
    let replaced = root.head("/bucket/copy").ok();
    assert_eq!((replaced.header("x-amz-meta-name"), replaced.header("x-amz-meta-long")), (Some("new"), None));

    copy.clone().header("x-amz-copy-source-if-match", "\"other\"").fails(412, "PreconditionFailed");
    copy.clone().header("x-amz-copy-source", "bucket/copy").fails(400, "InvalidRequest");
    copy.header("x-amz-copy-source", "bucket/absent").fails(404, "NoSuchKey");
}

#[test]
fn a_wrong_digest_leaves_the_previous_object_whole() {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/key").body("old").ok();
    // The check values of the CRC catalogue, and the hashes of the same text.
    let text = "123456789";
    for (header, right) in [
        ("content-md5", md5(text)),
        ("x-amz-checksum-crc32", crc32(text)),
        ("x-amz-checksum-crc32c", base64(0xe306_9283_u32.to_be_bytes())),
        ("x-amz-checksum-crc64nvme", base64(0xae8b_1486_0a79_9888_u64.to_be_bytes())),
        ("x-amz-checksum-sha1", base64(sha1::Sha1::digest(text))),
        ("x-amz-checksum-sha256", base64(sha2::Sha256::digest(text))),
    ] {
        root.put("/bucket/key").body(data(1, MIB)).header(header, &right).fails(400, "BadDigest");
        root.put("/bucket/right").body(text).header(header, &right).ok();
        let head = root.head("/bucket/right").header("x-amz-checksum-mode", "ENABLED").ok();
        assert_eq!(head.header(header), (header != "content-md5").then_some(&*right));
    }
    root.put("/bucket/key").body("new").header("content-md5", "short").fails(400, "InvalidDigest");
    root.put("/bucket/key").without("content-length").fails(411, "MissingContentLength");
    assert_eq!(root.get("/bucket/key").ok().text(), "old");
    wait_until("the refused data to go", || server.blob_bytes() < KIB);
}

#[test]
fn any_key_round_trips_through_put_list_copy_and_delete() {
    let (_server, root) = Server::with_bucket();
    let longest = "é".repeat(512);
    let mut keys = [
        "..",
        "../up",
        "a",
        "a/",
        "a/b",
        "a//b",
        "/lead",
        " ",
        "a+b c%20",
        "<&>\"'",
        "\u{1}\t\r\n",
        "\0",
        "?#",
        &longest,
    ];
    keys.sort();
    root.put("/copies").ok();
    for key in keys {
        root.put(&format!("/bucket/{}", escape(key))).body(key).ok();
        root.put(&format!("/copies/{}", escape(key)))
            .header("x-amz-copy-source", format!("bucket/{}", escape(key)))
            .ok();
        assert_eq!(root.get(&format!("/copies/{}", escape(key))).ok().text(), key);
    }
    let listed = root.get("/copies?list-type=2&encoding-type=url").ok().all("Key");
    assert_eq!(listed, keys.map(|key| escape(key).replace("%2F", "/")));

    let as_references = |key: &str| key.chars().map(|c| format!("&#{};", u32::from(c))).collect::<String>();
    let objects: String =
        keys.iter().map(|key| format!("<Object><Key>{}</Key></Object>", as_references(key))).collect();
    root.post("/copies?delete").body(format!("<Delete><Quiet>true</Quiet>{objects}</Delete>")).ok();
    root.delete("/copies").ok();
    root.delete("/bucket/%00").ok();
    assert_eq!(root.get("/bucket").ok().all("Key"), keys[1..]);
    root.put(&format!("/bucket/{}x", escape(&longest))).fails(400, "KeyTooLongError");
    root.get("/bucket/%ff").presigned_v2("", 60).fails(400, "InvalidURI");
}

#[test]
fn malformed_xml_names_its_fault_and_deletes_nothing() {
    let (_server, root) = Server::with_bucket();
    root.put("/bucket/key").ok();
    let object = "<Object><Key>key</Key></Object>";
    for (body, cause) in [
        (format!("<Delete>{object}"), "<Delete> is not closed"),
        (format!("<Remove>{object}</Remove>"), "one <Delete>"),
        (format!("<Delete>{object}<Object/></Delete>"), "needs <Key>"),
        (format!("<Delete>{object}<Quiet>maybe</Quiet></Delete>"), "maybe"),
        (format!("<!DOCTYPE a [<!ENTITY b 'c'>]><Delete>{object}</Delete>"), "DOCTYPE"),
        (format!("<Delete>{}</Delete>", object.repeat(1001)), "1000"),
        (String::new(), "one <Delete>"),
    ] {
        let message = root.post("/bucket?delete").body(&body).fails(400, "MalformedXML");
        assert!(message.contains(cause), "{message}");
    }
    root.head("/bucket/key").ok();
    let as_saved = format!(
        "\u{feff}<?xml version=\"1.0\"?>\r\n<s3:Delete xmlns:s3=\"x\">\r\n  {object}\r\n</s3:Delete>\r\n"
    );
    assert_eq!(root.post("/bucket?delete").body(as_saved).ok().all("Key"), ["key"]);
}

#[test]
fn readers_see_one_whole_version_while_writers_race() {
    let (server, root) = Server::with_bucket();
    let put = |number: usize| root.put("/bucket/key").body(vec![number as u8; 100 * KIB * (number + 1)]).ok();
    put(0);
    in_parallel(8, |number| {
        for _ in 0..20 {
            if number < 4 {
                put(number);
            } else {
                let body = root.get("/bucket/key").ok().body;
                assert!(body == vec![body[0]; 100 * KIB * (usize::from(body[0]) + 1)]);
            }
        }
    });
    root.delete("/bucket/key").ok();
    assert_eq!(root.head("/bucket").ok().header("x-rgw-bytes-used"), Some("0"));
    wait_until("the replaced files to go", || server.separate_blobs() == 0);
}
