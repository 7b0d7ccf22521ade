//! Multipart uploads.

use std::io::Read;

use md5::{Digest, Md5};

use crate::harness::signing::crc32;
use crate::harness::{MIB, Server, data, wait_until};

#[test]
fn parts_become_one_object_and_the_unused_ones_go() {
    let (server, root) = Server::with_bucket();
    let bodies = [data(1, 5 * MIB), data(2, 5 * MIB + 3), data(3, 17)];
    let upload = root.post("/bucket/key?uploads").header("x-amz-meta-name", "value").start_upload();
    upload.add(1, data(9, 6 * MIB));
    upload.add(5, data(8, 6 * MIB));
    let parts = [upload.add(1, &bodies[0]), upload.add(4, &bodies[1]), upload.add(10_000, &bodies[2])];
    let page = root.get(&format!("{}&max-parts=2&part-number-marker=1", upload.target)).ok();
    assert_eq!(
        (page.all("PartNumber"), page.all("IsTruncated")),
        (vec!["4".into(), "5".into()], vec!["true".into()])
    );
    assert_eq!(root.get("/bucket?uploads").ok().all("UploadId"), [&*upload.id]);
    root.head("/bucket/key").fails(404, "NoSuchKey");

    let etag = format!("\"{}-3\"", hex::encode(Md5::digest(bodies.each_ref().map(Md5::digest).concat())));
    // The second is a client's retry after a lost answer.
    for _ in 0..2 {
        assert_eq!(upload.complete(&parts).ok().all("ETag"), [&*etag]);
    }
    let whole = bodies.concat();
    let object = root.get("/bucket/key").ok();
    assert!(object.body == whole && object.header("x-amz-meta-name") == Some("value"));
    let across =
        root.get("/bucket/key").header("range", format!("bytes={}-{}", 5 * MIB - 2, 10 * MIB + 4)).ok();
    assert!(across.body == whole[5 * MIB - 2..=10 * MIB + 4]);
    assert!(root.get("/bucket/key?partNumber=2").ok().body == bodies[1]);
    assert!(root.get("/bucket?uploads").ok().all("UploadId").is_empty());
    assert_eq!(root.head("/bucket").ok().header("x-rgw-bytes-used").unwrap(), whole.len().to_string());
    wait_until("the unused parts to go", || server.blob_bytes() < 11 * MIB);
}

#[test]
fn a_wrong_completion_is_refused_and_loses_no_part() {
    let (server, root) = Server::with_bucket();
    let upload = root.start_upload("/bucket/key");
    let [big, small, last] = [upload.add(1, data(1, 5 * MIB)), upload.add(2, "small"), upload.add(3, "last")];
    upload.complete(&[]).fails(400, "MalformedXML");
    upload.complete(&[last.clone(), big.clone()]).fails(400, "InvalidPartOrder");
    assert!(
        upload.complete(&[big.clone(), small, last.clone()]).fails(400, "EntityTooSmall").contains("part 2")
    );
    assert!(
        upload.complete(&[big.clone(), (4, last.1.clone())]).fails(400, "InvalidPart").contains("part 4")
    );
    upload.complete(&[(1, last.1)]).fails(400, "InvalidPart");
    upload.part(10_001).fails(400, "InvalidArgument");
    assert_eq!(root.get(&upload.target).ok().all("PartNumber"), ["1", "2", "3"]);

    root.delete(&upload.target.replace("/key", "/other")).fails(404, "NoSuchUpload");
    assert_eq!(root.delete(&upload.target).ok().status, 204);
    upload.complete(&[big]).fails(404, "NoSuchUpload");
    wait_until("the parts to go", || server.blob_bytes() < MIB);
}

#[test]
fn a_full_object_checksum_is_that_of_all_the_bytes() {
    let (_server, root) = Server::with_bucket();
    let whole = data(1, 5 * MIB + 100);
    root.put("/bucket/source").body(&whole).ok();
    let start = root.post("/bucket/key?uploads").header("x-amz-checksum-algorithm", "CRC32");
    let upload = start.header("x-amz-checksum-type", "FULL_OBJECT").start_upload();
    let copy = upload.part(1).header("x-amz-copy-source", "bucket/source");
    let first = copy
        .header("x-amz-copy-source-range", format!("bytes=0-{}", 5 * MIB - 1))
        .ok()
        .first("ETag")
        .unwrap();
    let complete = upload.complete(&[(1, first), upload.add(2, &whole[5 * MIB..])]);
    complete.clone().header("x-amz-checksum-crc32", crc32("other")).fails(400, "BadDigest");
    assert_eq!(complete.ok().all("ChecksumCRC32"), [crc32(&whole)]);
}

#[test]
fn a_download_outlives_the_deletion_of_its_object() {
    let (server, root) = Server::with_bucket();
    let upload = root.start_upload("/bucket/key");
    let bodies = [1, 2, 3].map(|seed| data(seed, 12 * MIB));
    upload.complete(&[1, 2, 3].map(|number| upload.add(number, &bodies[number - 1]))).ok();
    root.put("/bucket/later").body(data(4, MIB)).ok();
    let mut download = root.connect();
    download.write(&root.get("/bucket/key").head_bytes()).unwrap();
    assert_eq!(download.read_head().unwrap().status, 200);

    root.delete("/bucket/key").ok();
    root.delete("/bucket/later").ok();
    wait_until("the collector to pass", || server.blob_bytes() < 37 * MIB);
    let mut body = vec![0; 36 * MIB];
    download.stream.read_exact(&mut body).unwrap();
    assert!(body == bodies.concat());
    wait_until("the parts to go", || server.blob_bytes() == 0);
}
