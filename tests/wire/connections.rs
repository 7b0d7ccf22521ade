//! Clients that are idle, slow or too many, and a stop with requests in flight.

use std::io::{ErrorKind, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::harness::{Connection, Customer, KIB, MIB, Request, Response, Server, data, wait_for, wait_until};
use crate::usage::totals;

/// Sends the head alone, and gives the head of the first reply.
fn begin(request: &Request) -> (Connection, Response) {
    let mut connection = request.client.connect();
    connection.write(&request.head_bytes()).unwrap();
    let reply = connection.read_head().unwrap();
    (connection, reply)
}

/// Whether the gateway has reset it, which shows without taking what it has sent.
fn is_reset(connection: &Connection) -> bool {
    connection.stream.get_ref().peer_addr().is_err()
}

#[test]
fn idle_and_slow_connections_are_evicted_for_a_healthy_client() {
    let server = Server::with(&["--max-connections", "8"]);
    let root = server.root();
    root.put("/bucket").ok();
    let upload = root.put("/bucket/slow").body(data(1, MIB)).head_bytes();
    let whole = root.get("/").head_bytes();
    for start in [&b""[..], b"GET / HTTP/1.1\r\nhost: ", &upload, &whole] {
        let mut waiting: Vec<_> = (0..16).map(|_| root.connect()).collect();
        waiting.iter_mut().for_each(|connection| drop(connection.write(start)));
        root.put("/bucket/key").body("text").ok();
        wait_until("all but seven to be closed", || {
            waiting.iter().filter(|each| !is_reset(each)).count() <= 7
        });
    }
}

#[test]
fn when_every_slot_is_in_active_use_a_new_connection_is_told_to_slow_down() {
    let server = Server::with(&["--max-connections", "1"]);
    let probe = server.root().get("/").v4();
    let done = AtomicBool::new(false);
    let deadline = Instant::now() + Duration::from_secs(60);
    let is_over = || done.load(Ordering::SeqCst) || Instant::now() > deadline;
    let refusal = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over() {
                let mut connection = probe.client.connect();
                while !is_over() && connection.try_send(&probe).is_ok() {
                    std::thread::sleep(Duration::from_millis(20));
                }
            }
        });
        let refusal = wait_for("a refusal", || {
            probe.client.connect().try_send(&probe).ok().filter(|reply| reply.status != 200)
        });
        done.store(true, Ordering::SeqCst);
        refusal
    });
    assert_eq!((refusal.status, refusal.code(), refusal.header("retry-after")), (503, "SlowDown", Some("1")));
    wait_until("a slot to be free", || probe.send().status == 200);
}

/// Transfers that stall fill the memory for a moment only, and small requests go on meanwhile.
fn stall(accepted: u16, transfer: impl Fn(&Customer) -> Request) {
    let server = Server::with(&["--memory-mib", "16"]);
    let staller = server.customer("staller");
    let other = server.customer("other");
    let stalling = transfer(&staller).v4();
    let mut stalled = Vec::new();
    let upload = other.put("/other/large").body(data(1, 2 * MIB)).v4();
    let refusal = wait_for("the memory to fill", || match begin(&stalling) {
        (connection, reply) if reply.status == accepted => {
            stalled.push(connection);
            None
        }
        (_, reply) => Some(reply),
    });
    assert_eq!((refusal.status, refusal.code()), (503, "SlowDown"));
    assert!(stalled.len() >= 4);
    other.put("/other/small").body(data(1, 4 * KIB)).ok();
    other.get("/other/small").ok();
    wait_until("a large upload to take a stalled one's memory", || {
        upload.send().status == 200 && stalled.iter().any(is_reset)
    });

    drop(stalled);
    wait_until("all the memory to be given back", || {
        let held: Vec<_> = (0..8).map(|_| begin(&upload.clone().header("expect", "100-continue"))).collect();
        held.iter().all(|(connection, reply)| reply.status == 100 && !is_reset(connection))
    });
}

#[test]
fn stalled_uploads_give_up_their_memory() {
    stall(100, |user| user.put("/staller/key").body(data(1, MIB)).header("expect", "100-continue"));
}

#[test]
fn stalled_documents_give_up_their_memory() {
    stall(100, |user| user.post("/staller?delete").body(data(1, 200 * KIB)).header("expect", "100-continue"));
}

#[test]
fn stalled_downloads_give_up_their_memory() {
    stall(200, |user| {
        user.put("/staller/key").body(data(1, 16 * MIB)).ok();
        user.get("/staller/key")
    });
}

#[test]
fn downloads_that_a_low_bandwidth_limit_stalls_give_up_their_memory() {
    stall(200, |user| {
        user.put("/staller/key").body(data(1, MIB)).ok();
        user.set_limits("bandwidth&out=1");
        user.get("/staller/key")
    });
}

#[test]
fn a_head_or_a_body_that_trickles_is_given_up_and_a_slow_body_is_not() {
    let (_server, root) = Server::with_bucket();
    let put = |key: &str| root.put(&format!("/bucket/{key}")).body(data(1, 62 * KIB));
    let [mut head, mut trickle, mut slow] = [(); 3].map(|()| root.connect());
    head.write(b"GET / HTTP/1.1\r\nx-endless: ").unwrap();
    trickle.write(&put("trickle").head_bytes()).unwrap();
    slow.write(&put("slow").head_bytes()).unwrap();
    for (second, piece) in put("slow").body.chunks(KIB).enumerate() {
        std::thread::sleep(Duration::from_secs(1));
        slow.write(piece).unwrap();
        if second < 55 {
            [&mut head, &mut trickle].into_iter().for_each(|connection| drop(connection.write(b"a")));
        }
    }
    assert_eq!(slow.read_response().unwrap().status, 200);
    // Far less than the minute that a pause alone may last.
    for connection in [&head, &trickle] {
        connection.stream.get_ref().set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    }
    assert_eq!(trickle.read_response().unwrap().code(), "RequestTimeout");
    let end = head.stream.read_to_end(&mut Vec::new()).map_err(|error| error.kind());
    assert!(matches!(end, Ok(_) | Err(ErrorKind::ConnectionReset)), "{end:?}");
}

#[test]
fn sigterm_lets_transfers_finish_and_keeps_their_counts() {
    let mut server = Server::with(&["--usage-period", "1"]);
    let customer = server.customer("customer");
    let body = data(1, 16 * MIB);
    customer.put("/customer/old").body(&body).ok();
    let (mut download, _) = begin(&customer.get("/customer/old"));
    let (mut upload, _) =
        begin(&customer.put("/customer/new").body(&body[..MIB]).header("expect", "100-continue"));
    let _idle = customer.connect();
    std::thread::scope(|scope| {
        scope.spawn(|| server.stop());
        wait_until("new connections to be refused", || Connection::open(&customer.address()).is_err());
        upload.write(&body[..MIB]).unwrap();
        assert_eq!(upload.read_response().unwrap().status, 200);
        let mut received = Vec::new();
        download.stream.read_to_end(&mut received).unwrap();
        assert!(received == body);
    });
    server.launch();
    assert_eq!(totals(&server, &customer)["customer"], [3, 1, 0, 0, 17 * MIB as u64, 16 * MIB as u64]);
    assert!(customer.get("/customer/new").ok().body == body[..MIB]);
}
