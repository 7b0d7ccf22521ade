//! What replication and events cost: `cargo bench --workspace --bench outbox`.

#![allow(clippy::unwrap_used, dead_code, unused_imports)]

mod figures;
#[path = "../wire/harness/mod.rs"]
mod harness;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use figures::median;
use harness::{Client, KIB, Server, data, in_parallel, wait_for};

const CONNECTIONS: usize = 64;
const ROUNDS: usize = 7;
const ROUND: Duration = Duration::from_secs(2);
const PROBES: usize = 100;
/// Each upload leaves two: a copy and an event.
const BACKLOG: u64 = 1_000_000;

fn main() {
    cost_while_down();
    lag();
    memory();
}

/// Two gateways take turns, one with a plain bucket and one whose destinations refuse connections.
fn cost_while_down() {
    let [plain, watched] = [gateway(), gateway()];
    watch(&watched.root(), &nowhere(), &nowhere());
    let uploads = AtomicU64::new(0);
    let mut ratios = Vec::new();
    let mut rates = [Vec::new(), Vec::new()];
    for _ in 0..ROUNDS {
        let pair = [&plain, &watched].map(|server| {
            let before = uploads.load(Ordering::Relaxed);
            let start = Instant::now();
            upload_while(&server.root(), 4 * KIB, &uploads, || start.elapsed() < ROUND);
            (uploads.load(Ordering::Relaxed) - before) as f64 / start.elapsed().as_secs_f64()
        });
        ratios.push(pair[1] / pair[0]);
        rates.iter_mut().zip(pair).for_each(|(rates, rate)| rates.push(rate));
    }
    let [without, with] = rates.map(median);
    let ratio = median(&mut ratios);
    println!(
        "4 KiB uploads a second: {without:.0} plain, {with:.0} with both destinations down; \
         ratio {ratio:.2} ({:.2} to {:.2})",
        ratios[0],
        ratios[ROUNDS - 1]
    );
}

/// From the reply to an upload until its replica can be read, and until its event has come.
fn lag() {
    let [source, destination] = [gateway(), gateway()];
    let (receiver, events) = receiver();
    watch(&source.root(), &format!("http://{}", destination.root().address()), &receiver);
    let mut replicas = Vec::new();
    let mut announced = Vec::new();
    let mut reader = destination.root().connect();
    for probe in 0..PROBES {
        // Every tenth finds the queues asleep. The rest come at uneven moments.
        std::thread::sleep(Duration::from_millis(if probe % 10 == 0 {
            6000
        } else {
            probe as u64 * 37 % 100
        }));
        let target = format!("/bucket/{probe}");
        source.root().put(&target).body(data(1, 4 * KIB)).ok();
        let start = Instant::now();
        while reader.send(&destination.root().head(&target)).status != 200 {
            assert!(start.elapsed() < Duration::from_secs(60));
            std::thread::sleep(Duration::from_millis(2));
        }
        replicas.push(start.elapsed().as_secs_f64() * 1e3);
        let came = events.recv_timeout(Duration::from_secs(60)).unwrap();
        announced.push(came.saturating_duration_since(start).as_secs_f64() * 1e3);
    }
    for (what, mut lags) in [("a replica", replicas), ("an event", announced)] {
        println!("lag of {what}: median {:.0} ms, longest {:.0} ms", median(&mut lags), lags[PROBES - 1]);
    }
}

/// Beside a gateway that takes the same uploads and queues nothing.
fn memory() {
    let [plain, watched] = [gateway(), gateway()];
    watch(&watched.root(), &nowhere(), &nowhere());
    let root = watched.root();
    let counts = [AtomicU64::new(0), AtomicU64::new(0)];
    for share in [5, 2, 1] {
        let [without, with] = [(&plain, &counts[0]), (&watched, &counts[1])].map(|(server, uploads)| {
            upload_while(&server.root(), 0, uploads, || {
                2 * uploads.load(Ordering::Relaxed) < BACKLOG / share
            });
            server.resident_mib()
        });
        println!("a backlog of {}: {with:.0} MiB; {without:.0} MiB without one", backlog(&root));
    }
    let destination = gateway();
    let (receiver, events) = receiver();
    watch_again(&root, &format!("http://{}", destination.root().address()), &receiver);
    let before = backlog(&root);
    let start = Instant::now();
    let mut most = 0f64;
    while start.elapsed() < Duration::from_secs(20) {
        std::thread::sleep(Duration::from_millis(200));
        most = most.max(watched.resident_mib());
        events.try_iter().for_each(drop);
    }
    let rate = (before - backlog(&root)) as f64 / start.elapsed().as_secs_f64();
    println!("while it drains, at {rate:.0} a second: at most {most:.0} MiB");
}

fn gateway() -> Server {
    let server = Server::with(&["--allow-egress", "127.0.0.1"]);
    server.root().put("/bucket").ok();
    server
}

/// A port of this machine that has just been closed.
fn nowhere() -> String {
    format!("http://{}", TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap())
}

const TOPIC: &str = "arn:aws:sns:default::events";

fn watch(root: &Client, site: &str, receiver: &str) {
    watch_again(root, site, receiver);
    let notification = format!("<TopicConfiguration><Id>all</Id><Topic>{TOPIC}</Topic></TopicConfiguration>");
    root.put("/bucket?notification")
        .body(format!("<NotificationConfiguration>{notification}</NotificationConfiguration>"))
        .ok();
}

/// Both gateways have the same root keys.
fn watch_again(root: &Client, site: &str, receiver: &str) {
    root.post("/").body(format!("Action=CreateTopic&Name=events&push-endpoint={receiver}")).ok();
    root.put("/bucket?replication")
        .header("x-amz-geo-endpoint", site)
        .header("x-amz-geo-access-key", &root.access_key)
        .header("x-amz-geo-access-secret", &root.secret_key)
        .body(
            "<ReplicationConfiguration><Rule><Status>Enabled</Status>\
             <ExistingObjectReplication><Status>Disabled</Status></ExistingObjectReplication>\
             <Destination><Bucket>bucket</Bucket></Destination></Rule></ReplicationConfiguration>",
        )
        .ok();
}

fn backlog(root: &Client) -> u64 {
    let topic = root.post("/").body(format!("Action=GetTopicAttributes&TopicArn={TOPIC}")).ok().body;
    let topic = String::from_utf8(topic).unwrap();
    let events = topic.split_once("<key>Backlog</key><value>").unwrap().1.split_once('<').unwrap().0;
    let copies = root.get("/bucket?replication-status").ok().json()["destinations"][0]["backlog"].as_u64();
    events.parse::<u64>().unwrap() + copies.unwrap()
}

/// Each upload has a new key. Its body is not hashed, so that the load takes little of the machine.
fn upload_while(client: &Client, size: usize, uploads: &AtomicU64, goes_on: impl Fn() -> bool + Sync) {
    let body = data(1, size);
    in_parallel(CONNECTIONS, |_| {
        let mut connection = client.connect();
        while goes_on() {
            let request = client.put(&format!("/bucket/{:09}", uploads.fetch_add(1, Ordering::Relaxed)));
            let request = request.header("x-amz-content-sha256", "UNSIGNED-PAYLOAD").body(&body).v4();
            assert_eq!(connection.send(&request).status, 200);
        }
    });
}

/// An endpoint that accepts every event, and tells when each came.
fn receiver() -> (String, mpsc::Receiver<Instant>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (tell, times) = mpsc::channel();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let tell = tell.clone();
            std::thread::spawn(move || accept_events(stream, &tell));
        }
    });
    (url, times)
}

fn accept_events(stream: TcpStream, tell: &mpsc::Sender<Instant>) -> Option<()> {
    let mut connection = harness::Connection { stream: BufReader::new(stream) };
    loop {
        let head: Vec<_> = (&mut connection.stream)
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty())
            .collect();
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: "))?.parse().ok()?;
        connection.stream.read_exact(&mut vec![0; length]).ok()?;
        tell.send(Instant::now()).ok()?;
        connection.write(b"HTTP/1.1 204 No Content\r\n\r\n").ok()?;
    }
}
