//! Buckets, and how requests find them.

use crate::harness::{Server, in_parallel};

#[test]
fn a_bucket_is_created_listed_and_deleted_once_empty() {
    let (_server, root) = Server::with_bucket();
    root.put("/another").ok();
    root.put("/bucket/key").ok();
    root.put("/bucket").ok();
    assert_eq!(root.get("/").ok().all("Name"), ["another", "bucket"]);
    let first = root.get("/?max-buckets=1").ok();
    let next = root.get(&format!("/?continuation-token={}", first.first("ContinuationToken").unwrap())).ok();
    assert_eq!((first.all("Name"), next.all("Name")), (vec!["another".into()], vec!["bucket".into()]));

    root.delete("/bucket").fails(409, "BucketNotEmpty");
    root.delete("/bucket/key").ok();
    let upload = root.start_upload("/bucket/unfinished");
    upload.add(1, "part");
    assert_eq!(root.delete("/bucket").ok().status, 204);
    root.head("/bucket").fails(404, "NoSuchBucket");
    root.put("/bucket").ok();
    upload.part(2).fails(404, "NoSuchUpload");
}

#[test]
fn bad_and_reserved_bucket_names_are_refused_with_the_rule() {
    let server = Server::start();
    for (name, rule) in
        [("ab", "3 to 63"), ("Upper", "lower-case"), ("10.0.0.1", "IP address"), ("swift", "reserved")]
    {
        assert!(server.root().put(&format!("/{name}")).fails(400, "InvalidBucketName").contains(rule));
    }
    server.root().put("/fine").body("<Nonsense").fails(400, "MalformedXML");
    assert!(server.root().get("/").ok().all("Name").is_empty());
}

#[test]
fn of_racing_creators_one_gets_the_name() {
    let server = Server::start();
    let customers: Vec<_> = (0..8).map(|number| server.customer(&format!("customer{number}"))).collect();
    let mut statuses = in_parallel(8, |number| customers[number].put("/wanted").send().status);
    statuses.sort();
    assert_eq!(statuses, [200, 409, 409, 409, 409, 409, 409, 409]);
}

#[test]
fn an_upload_cannot_land_in_a_bucket_that_was_deleted_and_made_again() {
    let server = Server::start();
    let first = server.customer("first");
    let second = server.customer("second");
    let mut connection = first.connect();
    let put = first.put("/first/key").body("late").header("expect", "100-continue");
    connection.write(&put.head_bytes()).unwrap();
    assert_eq!(connection.read_head().unwrap().status, 100);
    first.delete("/first").ok();
    second.put("/first").ok();
    connection.write(&put.body).unwrap();
    assert_eq!(connection.read_response().unwrap().code(), "NoSuchBucket");
    assert!(second.get("/first").ok().all("Key").is_empty());
}

#[test]
fn the_host_name_can_name_the_bucket() {
    let server = Server::with(&["--domain", "s3.example.com"]);
    let root = server.root();
    let host = "my.bucket.S3.example.com:7480";
    root.put("/").header("host", host).ok();
    root.put("/dir/key").header("host", host).body("text").ok();
    assert_eq!(root.get("/dir/key").header("host", host).v2("/my.bucket/dir/key").ok().text(), "text");
    assert_eq!(root.get("/").header("host", host).ok().all("Key"), ["dir/key"]);
    for path_style in ["s3.example.com", "others3.example.com"] {
        assert_eq!(root.get("/my.bucket/dir/key").header("host", path_style).ok().text(), "text");
    }
}

#[test]
fn what_is_not_built_says_so_and_is_never_taken_for_something_else() {
    let (_server, root) = Server::with_bucket();
    root.put("/bucket/key").body("kept").ok();
    for (method, target) in [
        ("PUT", "/bucket/key?renameObject"),
        ("PUT", "/bucket/key?append&position=0"),
        ("PUT", "/bucket/key?from-the-future"),
        ("PUT", "/bucket/key?acl&tagging"),
        ("POST", "/bucket/key?restore"),
        ("GET", "/bucket/key?torrent"),
        ("DELETE", "/bucket/key?acl"),
        ("PATCH", "/bucket/key"),
        ("GET", "/bucket?inventory&id=1"),
        ("DELETE", "/bucket?metrics"),
        ("GET", "/?no-such-plugin"),
    ] {
        root.request(method, target).body("new").fails(501, "NotImplemented");
    }
    root.put("/bucket/key?partNumber=1").body("new").fails(400, "InvalidArgument");
    root.put("/bucket/key?tagging").body("new").send();
    assert_eq!(root.get("/bucket/key?1234&x-id=GetObject").ok().text(), "kept");
}
