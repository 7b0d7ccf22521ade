//! What survives a crash, and what is never served.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::harness::{Connection, KIB, MIB, Server, data, in_parallel, wait_until};

#[test]
fn every_acknowledged_write_survives_kill_9() {
    let mut server = Server::start();
    let customer = server.customer("customer");
    let body = |id: usize| data(id as u64, [0, 100, 5 * KIB, 200 * KIB, 700 * KIB][id % 5]);
    let next = AtomicUsize::new(0);
    let mut acknowledged = Vec::new();
    for round in 1..=3 {
        let write_until_cut = |_| {
            let mut done = Vec::new();
            let mut connection = Connection::open(&customer.address());
            while let Ok(connection) = &mut connection
                && done.len() < 10_000
            {
                let id = next.fetch_add(1, Ordering::SeqCst);
                let Ok(reply) = connection.try_send(&customer.put(&format!("/customer/{id}")).body(body(id)))
                else {
                    break;
                };
                assert_eq!(reply.status, 200);
                done.push(id);
            }
            done
        };
        std::thread::scope(|scope| {
            let writers = scope.spawn(|| in_parallel(8, write_until_cut));
            wait_until("some writes", || next.load(Ordering::SeqCst) > 100 * round);
            server.kill();
            acknowledged.extend(writers.join().unwrap().concat());
        });
        server.launch();
    }

    let mut bytes = 0;
    let mut files = 0;
    for id in 0..next.into_inner() {
        let reply = customer.get(&format!("/customer/{id}")).send();
        if reply.status != 404 || acknowledged.contains(&id) {
            assert!(reply.status == 200 && reply.body == body(id), "object {id}");
            bytes += reply.body.len();
            files += usize::from(reply.body.len() > 128 * KIB);
        }
    }
    assert!(acknowledged.len() > 250);
    assert_eq!(customer.head("/customer").ok().header("x-rgw-bytes-used").unwrap(), bytes.to_string());
    assert!(server.separate_blobs() >= files);
}

#[test]
fn a_crash_in_an_upload_leaves_the_previous_object_and_counts_its_file_as_unknown() {
    let (mut server, root) = Server::with_bucket();
    root.put("/bucket/key").body("old").ok();
    let mut connection = root.connect();
    let put = root.put("/bucket/key").body(data(1, 4 * MIB));
    connection.write(&[&put.head_bytes(), &put.body[..3 * MIB]].concat()).unwrap();
    wait_until("the upload to reach the disk", || server.blob_bytes() > 2 * MIB);
    server.kill();
    server.launch();
    assert_eq!(root.get("/bucket/key").ok().text(), "old");
    wait_until("the orphan to be noted", || server.metric("weirgate_unknown_bytes") > MIB as f64);
}

#[test]
fn damaged_data_is_never_served() {
    let (server, root) = Server::with_bucket();
    let body = data(1, 2 * MIB);
    root.put("/bucket/large").body(&body).ok();
    root.put("/bucket/small").body(&body[..KIB]).ok();
    for file in ["volumes/0001/packs", "volumes/0001/files"].map(|folder| server.files(folder)).concat() {
        let mut bytes = fs::read(&file).unwrap();
        let middle = bytes.len() / 2 + 100;
        bytes[middle] ^= 1;
        fs::write(file, bytes).unwrap();
    }
    root.get("/bucket/small").fails(500, "InternalError");
    root.get("/bucket/large")
        .header("range", format!("bytes={MIB}-{}", MIB + 10))
        .fails(500, "InternalError");
    assert!(root.connect().try_send(&root.get("/bucket/large")).is_err());
    assert!(root.get("/bucket/large").header("range", "bytes=0-99").ok().body == body[..100]);
    assert!(server.log().contains("fails its CRC"));
}

#[test]
fn packs_shrink_when_most_of_their_objects_are_deleted() {
    let (mut server, root) = Server::with_bucket();
    for key in 0..40 {
        root.put(&format!("/bucket/{key}")).body(data(key, 100 * KIB)).ok();
    }
    server.restart();
    (4..40).for_each(|key| drop(root.delete(&format!("/bucket/{key}")).ok()));
    wait_until("the pack to be compacted", || server.blob_bytes() < 2 * MIB);
    for _ in 0..2 {
        assert!((0..4).all(|key| root.get(&format!("/bucket/{key}")).ok().body == data(key, 100 * KIB)));
        server.restart();
    }
}

#[test]
fn small_uploads_that_are_refused_at_their_commit_do_not_pile_up() {
    let (server, root) = Server::with_bucket();
    root.put("/bucket/key").ok();
    let put = root.put("/bucket/key").body(data(1, 128 * KIB)).header("if-none-match", "*").v4();
    // More than one pack's worth, since the open pack is never compacted.
    in_parallel(4, |_| (0..140).for_each(|_| drop(put.fails(412, "PreconditionFailed"))));
    wait_until("the closed pack to go", || server.blob_bytes() < 10 * MIB);
}

#[test]
fn below_the_floor_of_free_space_uploads_are_refused_and_deletes_go_on() {
    let (mut server, root) = Server::with_bucket();
    root.put("/bucket/key").body("text").ok();
    server.arguments.extend(["--min-free-mib".into(), u64::MAX.to_string()]);
    server.restart();
    wait_until("the disk to be looked at", || server.log().contains("nearly full"));
    root.put("/bucket/other").body("text").fails(507, "InsufficientCapacity");
    assert_eq!(root.get("/bucket/key").ok().text(), "text");
    root.delete("/bucket/key").ok();
}
