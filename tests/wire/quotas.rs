//! Quotas hold to the byte, whatever races.

use crate::harness::{Client, Connection, MIB, Request, Server, in_parallel, wait_until};

pub const GB: usize = 1 << 30;

fn unsigned(request: Request) -> Request {
    request.header("x-amz-content-sha256", "UNSIGNED-PAYLOAD")
}

pub fn used(client: &Client, bucket: &str) -> usize {
    client.head(&format!("/{bucket}")).ok().header("x-rgw-bytes-used").unwrap().parse().unwrap()
}

/// Declares an upload and sends none of it, so that it holds its reservation. `None` if it is refused.
pub fn reserve(client: &Client, path: &str, bytes: usize) -> Option<Connection> {
    let mut connection = client.connect();
    let put = unsigned(client.put(path)).header("content-length", bytes).header("expect", "100-continue");
    connection.write(&put.head_bytes()).unwrap();
    let reply = connection.read_response().unwrap();
    assert!(reply.status == 100 || (reply.status, reply.code()) == (403, "QuotaExceeded"), "{reply:?}");
    (reply.status == 100).then_some(connection)
}

#[test]
fn racing_uploads_fill_the_quota_exactly_and_freed_space_is_back_at_once() {
    let server = Server::start();
    let customer = server.customer("customer");
    // Ten uploads fit, and 8 MiB are left over.
    let quota = 128 * MIB;
    server.root().put(&format!("/?ostor-quotas&id={}&quota-size=0.125", customer.id)).ok();
    let put = unsigned(customer.put("")).body(vec![7; 12 * MIB]);
    let put = |key: usize| Request { target: format!("/customer/{key}"), ..put.clone() };
    let replies = in_parallel(16, |key| put(key).send());
    let (stored, refused): (Vec<_>, Vec<_>) = (0..16).partition(|key| replies[*key].status == 200);
    assert_eq!(stored.len(), 10);
    assert!(refused.iter().all(|key| (replies[*key].status, replies[*key].code()) == (403, "QuotaExceeded")));
    assert_eq!((customer.get("/customer").ok().all("Key").len(), server.separate_blobs()), (10, 10));

    customer.put("/customer/rest").body(vec![0; 8 * MIB]).ok();
    customer.put("/customer/byte").body("1").fails(403, "QuotaExceeded");
    customer.put("/customer/byte").header("x-amz-copy-source", "customer/rest").fails(403, "QuotaExceeded");
    customer.put("/customer/empty").ok();
    put(stored[0]).ok();

    customer.put(&format!("/customer/{}", stored[1])).ok();
    put(refused[0]).ok();
    customer.delete(&format!("/customer/{}", stored[2])).ok();
    put(refused[1]).ok();
    assert_eq!(used(&customer, "customer"), quota);
}

#[test]
fn uploads_in_flight_hold_their_reservation_until_they_are_dropped() {
    let server = Server::start();
    let customer = server.customer("customer");
    let other = server.customer("other");
    customer.set_quota_gb(1);
    customer.put("/second").ok();
    assert!(reserve(&customer, "/customer/key", GB + 1).is_none());
    let held = reserve(&customer, "/customer/key", GB - 10).unwrap();
    customer.put("/second/fits").body("0123456789").ok();
    assert!(customer.put("/second/over").body("1").fails(403, "QuotaExceeded").contains("user's quota"));
    other.put("/other/key").body("1").ok();

    let streamed =
        unsigned(customer.put("/second/over")).body("1\r\nx\r\n0\r\n\r\n").without("content-length");
    streamed.header("transfer-encoding", "chunked").fails(403, "QuotaExceeded");
    drop(held);
    wait_until("the reservation to be released", || {
        customer.put("/second/over").body("1").send().status == 200
    });
}

#[test]
fn parts_take_up_quota_and_completing_needs_no_more() {
    let server = Server::start();
    let customer = server.customer("customer");
    server.root().put("/?ostor-quotas&bucket=customer&quota-size=1").ok();
    let _held = reserve(&customer, "/customer/held", GB - 20 * MIB).unwrap();
    let upload = customer.start_upload("/customer/key");
    let body = vec![1; 5 * MIB];
    let replies = in_parallel(8, |index| upload.part(index + 1).body(&body).send());
    let stored =
        (1..).zip(&replies).filter_map(|(number, reply)| Some((number, reply.header("etag")?.to_owned())));
    let stored: Vec<_> = stored.collect();
    assert_eq!((stored.len(), used(&customer, "customer")), (4, 20 * MIB));
    assert!(upload.part(9).body("1").fails(403, "QuotaExceeded").contains("bucket's quota"));
    upload.add(stored[0].0, &body);

    upload.complete(&stored[..3]).ok();
    assert_eq!(used(&customer, "customer"), 15 * MIB);
    let aborted = customer.start_upload("/customer/aborted");
    aborted.add(1, &body);
    customer.delete(&aborted.target).ok();
    customer.put("/customer/last").body(&body).ok();
}

#[test]
fn overwrites_of_one_object_cannot_all_count_on_its_space() {
    let server = Server::start();
    let customer = server.customer("customer");
    server
        .root()
        .put(&format!("/admin/user?quota&uid={}&quota-type=user&enabled=true&max-size=1000", customer.id))
        .ok();
    let put = customer.put("/customer/key").body([0; 1000]);
    put.ok();
    let held = reserve(&customer, "/customer/key", 1000).unwrap();
    put.fails(503, "SlowDown");
    drop(held);
    put.ok();
}
