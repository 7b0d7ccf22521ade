//! Encryption at rest: any range reads back, the disk holds no plain text, and tampering is refused.

use std::fs;

use crate::harness::signing::{base64, crc32, md5};
use crate::harness::{KIB, MIB, Request, Server, data};

/// The plain bytes in one stored block of 64 KiB.
const SEGMENT: usize = 64 * KIB - 16;
const SSE: &str = "x-amz-server-side-encryption";
const KEY: &[u8; 32] = b"the customer's own key, 32 bytes";

fn with_key(request: Request, prefix: &str, key: &[u8; 32]) -> Request {
    let name = |part| format!("{prefix}-customer-{part}");
    request
        .header(&name("algorithm"), "AES256")
        .header(&name("key"), base64(key))
        .header(&name("key-md5"), md5(key))
}

/// What a write chooses a kind of encryption with, and what every later request needs.
type Kind = (&'static str, fn(Request) -> Request, fn(Request) -> Request);

const KINDS: [Kind; 3] = [
    ("gateway", |put| put.header(SSE, "AES256"), |get| get),
    ("named", |put| put.header(SSE, "aws:kms").header(&format!("{SSE}-aws-kms-key-id"), "first"), |get| get),
    ("customer", |put| with_key(put, SSE, KEY), |get| with_key(get, SSE, KEY)),
];

fn start() -> (Server, crate::harness::Client) {
    let server = Server::with(&["--kms-key", "first"]);
    let root = server.root();
    root.put("/bucket").ok();
    (server, root)
}

#[test]
fn any_range_reads_back_across_segments_and_parts_and_after_a_restart() {
    let (mut server, root) = start();
    let body = data(1, 5 * MIB + 3 * SEGMENT);
    let first_part = 5 * MIB + 1;
    let sizes = [0, 1, SEGMENT - 1, SEGMENT, SEGMENT + 1, 2 * SEGMENT, 9 * SEGMENT + 5];
    for (kind, choose, unlock) in KINDS {
        sizes.iter().for_each(|size| {
            drop(choose(root.put(&format!("/bucket/{kind}-{size}"))).body(&body[..*size]).ok())
        });
        let upload = choose(root.post(&format!("/bucket/{kind}?uploads"))).start_upload();
        let parts = [(1, &body[..first_part]), (2, &body[first_part..])].map(|(number, part)| {
            (number, unlock(upload.part(number)).body(part).ok().header("etag").unwrap().into())
        });
        upload.complete(&parts).ok();
    }
    server.restart();
    let edges = [
        0,
        1,
        SEGMENT - 1,
        SEGMENT,
        4 * SEGMENT + 1,
        first_part - 1,
        first_part,
        first_part + SEGMENT,
        body.len() - 1,
    ];
    for (kind, _, unlock) in KINDS {
        let get = |suffix: &str| unlock(root.get(&format!("/bucket/{kind}{suffix}")));
        for size in sizes {
            assert!(get(&format!("-{size}")).ok().body == body[..size], "{kind} {size}");
        }
        for (first, last) in edges.iter().flat_map(|first| edges.map(|last| (*first, last))) {
            if (first..first + MIB).contains(&last) {
                let read = get("").header("range", format!("bytes={first}-{last}")).ok();
                assert!(read.body == body[first..=last], "{kind} {first}-{last}");
            }
        }
        assert!(get("").ok().body == body && get("?partNumber=2").ok().body == body[first_part..], "{kind}");
    }
    let plain = 3 * (body.len() + sizes.iter().sum::<usize>());
    assert_eq!(root.head("/bucket").ok().header("x-rgw-bytes-used"), Some(&*plain.to_string()));
}

#[test]
fn neither_the_data_nor_a_customers_key_reaches_the_disk_or_the_log() {
    let (mut server, root) = start();
    root.put("/bucket/plain").body("visible text").ok();
    for (kind, choose, _) in KINDS {
        for repeats in [1, 30_000] {
            choose(root.put(&format!("/bucket/{kind}-{repeats}"))).body("hidden text".repeat(repeats)).ok();
        }
    }
    let rule = "<Rule><ApplyServerSideEncryptionByDefault><SSEAlgorithm>aws:kms</SSEAlgorithm>\
        <KMSMasterKeyID>first</KMSMasterKeyID></ApplyServerSideEncryptionByDefault></Rule>";
    let default = format!("<ServerSideEncryptionConfiguration>{rule}</ServerSideEncryptionConfiguration>");
    root.put("/bucket?encryption").body(default).ok();
    let copy = root.put("/bucket/copy").header("x-amz-copy-source", "bucket/customer-1");
    assert_eq!(
        with_key(copy, "x-amz-copy-source-server-side-encryption", KEY).ok().header(SSE),
        Some("aws:kms")
    );
    assert_eq!(root.get("/bucket/copy").ok().text(), "hidden text");
    root.start_upload("/bucket/parts").add(1, "hidden text");
    server.stop();

    let files = server.files("").into_iter().map(|path| fs::read(path).unwrap());
    let all: Vec<_> =
        files.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).chain([server.log()]).collect();
    let found = |text: &str| all.iter().any(|file| file.contains(text));
    assert!(found("visible text"));
    assert!(!found("hidden text") && !found(str::from_utf8(KEY).unwrap()) && !found(&base64(KEY)));
}

#[test]
fn a_missing_or_wrong_key_is_refused_at_every_step() {
    let (_server, root) = start();
    let refused = |request: Request| {
        request.fails(400, "InvalidArgument");
        with_key(request, SSE, &[7; 32]).fails(400, "InvalidArgument");
    };
    let upload = with_key(root.post("/bucket/key?uploads"), SSE, KEY).start_upload();
    with_key(upload.part(1), SSE, KEY).body("without a checksum").ok();
    let part = upload.part(2).header("x-amz-checksum-crc32", crc32("text")).body("text");
    refused(part.clone());
    let completion = upload.complete(&[(2, with_key(part, SSE, KEY).ok().header("etag").unwrap().into())]);
    refused(completion.clone());
    with_key(completion, SSE, KEY).ok();
    refused(root.get("/bucket/key"));
    refused(root.head("/bucket/key"));
    refused(root.put("/bucket/copy").header("x-amz-copy-source", "bucket/key"));

    let named =
        root.put("/bucket/key").header(SSE, "aws:kms").header(&format!("{SSE}-aws-kms-key-id"), "second");
    assert!(named.fails(400, "InvalidArgument").contains("second"));
    root.put("/bucket/key").header(SSE, "AES128").fails(400, "InvalidArgument");
    assert_eq!(with_key(root.get("/bucket/key"), SSE, KEY).ok().text(), "text");
}

fn crc32c(bytes: &[u8]) -> u32 {
    let shift = |crc: u32, _| crc >> 1 ^ (0x82f6_3b78 * (crc & 1));
    !bytes.iter().fold(!0, |crc, byte| (0..8).fold(crc ^ u32::from(*byte), shift))
}

#[test]
fn a_changed_block_is_refused_even_if_its_crc_was_made_to_fit() {
    const BLOCK: usize = 64 * KIB;
    let (server, root) = start();
    let body = data(2, 8 * SEGMENT);
    root.put("/bucket/key").header(SSE, "AES256").body(&body).ok();
    let [file] = &server.files("volumes/0001/files")[..] else { panic!("a large blob is one file") };
    let sound = fs::read(file).unwrap();
    let mut flipped = sound[..BLOCK].to_vec();
    flipped[100] ^= 1;
    for forged in [&flipped, &sound[BLOCK + 4..][..BLOCK]] {
        let crc = u32::from_le_bytes(sound[BLOCK..][..4].try_into().unwrap())
            ^ crc32c(&sound[..BLOCK])
            ^ crc32c(forged);
        fs::write(file, [forged, &crc.to_le_bytes(), &sound[BLOCK + 4..]].concat()).unwrap();
        root.get("/bucket/key").header("range", "bytes=0-9").fails(500, "InternalError");
        assert_eq!(root.get("/bucket/key").header("range", "bytes=-9").ok().body, body[body.len() - 9..]);
    }
    assert_eq!(server.log().matches("fails its authentication").count(), 2);
}

#[test]
fn under_a_customers_or_a_named_key_the_etag_does_not_give_the_data_away() {
    let (_server, root) = start();
    let plain = format!("\"{}\"", hex::encode(<md5::Md5 as md5::Digest>::digest("yes")));
    for (kind, choose, unlock) in KINDS {
        let etag_of = |request: Request| request.ok().header("etag").unwrap().to_owned();
        let put = || choose(root.put("/bucket/key")).header("content-md5", md5("yes")).body("yes");
        let etags = [etag_of(put()), etag_of(put())];
        assert_eq!(etags[1], etag_of(unlock(root.head("/bucket/key"))));
        assert_eq!(root.get("/bucket").ok().first("ETag").unwrap(), etags[1]);
        let upload = choose(root.post("/bucket/key?uploads")).start_upload();
        let part = etag_of(unlock(upload.part(1)).body("yes"));
        let is_md5 = kind == "gateway";
        assert_eq!([etags[0] == plain, etags[0] == etags[1], part == plain], [is_md5; 3], "{kind}");
        put().body("no").fails(400, "BadDigest");
    }
}

#[test]
fn an_anonymous_caller_reads_no_object_under_a_named_key() {
    let (server, root) = start();
    let guest = server.customer("guest");
    let anyone = server.anonymous();
    guest.put("/guest?acl").header("x-amz-acl", "public-read-write").ok();
    for (kind, choose, _) in &KINDS[..2] {
        choose(root.put("/bucket/key")).header("x-amz-acl", "public-read").body("text").ok();
        guest.get("/bucket/key").ok();
        let copy = anyone.put("/guest/copy").header("x-amz-copy-source", "bucket/key");
        let reads = [anyone.get("/bucket/key"), copy, anyone.get("/swift/v1/bucket/key")];
        let expected = if *kind == "named" { [403, 403, 401] } else { [200; 3] };
        assert_eq!(reads.map(|read| read.send().status), expected);
    }
}
