//! What many users cost the admin APIs: `cargo bench --workspace --bench users`.
//!
//! Two gateways run side by side, one with 100 users and buckets and one with 100,000.

#![allow(clippy::unwrap_used, dead_code, unused_imports)]

mod figures;
#[path = "../wire/harness/mod.rs"]
mod harness;

use std::time::Instant;

use figures::median;
use harness::Server;
use weirgate_engine::{Engine, Options};
use weirgate_model::{BucketAddress, Email, KeyHolder, KeyKind, User, UserId};

const FEW: usize = 100;
const MANY: usize = 100_000;
const CALLS: usize = 1000;

fn main() {
    let few = with_users(FEW);
    let many = with_users(MANY);
    time_the_console([&few, &many]);
    for (method, target) in [
        ("GET", "/?ostor-users&emailAddress={}@example.com"),
        ("GET", "/admin/user?uid={}&stats=true"),
        ("PUT", "/?ostor-quotas&id={}&quota-size=#"),
        ("POST", "/admin/user?uid={}&display-name=#"),
    ] {
        let mut connections = [&few, &many].map(|server| server.root().connect());
        let mut micros = [Vec::new(), Vec::new()];
        for call in 0..CALLS {
            for (side, (server, users)) in [(&few, FEW), (&many, MANY)].into_iter().enumerate() {
                let target =
                    target.replace("{}", &name(call * 7919 % users)).replace('#', &(call + 1).to_string());
                let request = server.root().request(method, &target).v4();
                let start = Instant::now();
                assert_eq!(connections[side].send(&request).status, 200);
                micros[side].push(start.elapsed().as_secs_f64() * 1e6);
            }
        }
        let [with_few, with_many] = micros.map(median);
        println!(
            "{method} {target}: {with_few:.0} µs with {FEW}, {with_many:.0} µs with {MANY} ({:.2}x)",
            with_many / with_few
        );
    }
    for target in [
        "/?ostor-users",
        "/?ostor-users&space",
        "/?ostor-buckets",
        "/admin/metadata/user",
        "/admin/bucket",
        "/admin/bucket?stats=true",
    ] {
        let mut bytes = 0;
        let seconds = [(); 3].map(|()| {
            let start = Instant::now();
            bytes = many.root().get(target).ok().body.len();
            start.elapsed().as_secs_f64()
        });
        println!("GET {target}: {:.2} s for {:.1} MB", median(seconds), bytes as f64 / 1e6);
    }
    for line in [
        "user list",
        "user list --after customer-099000",
        "user list --search customer-099999",
        "user list --all",
        "status",
        "usage --csv",
    ] {
        let seconds = [(); 3].map(|()| {
            let mut command = many.command();
            let start = Instant::now();
            command.args(line.split(' ')).arg("--data-dir").arg(many.data_dir());
            assert!(command.output().unwrap().status.success());
            start.elapsed().as_secs_f64()
        });
        println!("weirgate {line}: {:.3} s", median(seconds));
    }
}

/// The calls behind its list of users: the first page, a late one, and a search that reads every user.
fn time_the_console(servers: [&Server; 2]) {
    for (server, users) in servers.into_iter().zip([FEW, MANY]) {
        let console = server.console();
        let root = server.root();
        let keys = serde_json::json!({ "access_key": root.access_key, "secret_key": root.secret_key });
        let session =
            console.post("/api/session").header("content-type", "application/json").body(keys.to_string());
        let token = format!("Bearer {}", session.ok().json()["token"].as_str().unwrap());
        for query in
            [String::new(), format!("&after={}", name(users - 60)), format!("&search={}", name(users - 1))]
        {
            let millis = [(); 9].map(|()| {
                let start = Instant::now();
                let mut after = String::new();
                loop {
                    let request = console.get(&format!("/api/users?limit=50{query}{after}"));
                    let page = request.header("authorization", &token).ok().json();
                    match page["next"].as_str().filter(|_| page["items"][49].is_null()) {
                        Some(next) => after = format!("&after={next}"),
                        None => break start.elapsed().as_secs_f64() * 1e3,
                    }
                }
            });
            println!("console, /api/users?limit=50{query}: {:.1} ms with {users}", median(millis));
        }
    }
}

fn name(number: usize) -> String {
    format!("customer-{number:06}")
}

/// The users are written straight through the engine, which is far quicker than over HTTP.
fn with_users(count: usize) -> Server {
    let mut server = Server::unstarted(&[]);
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let engine = &Engine::open(Options::new(server.data_dir())).await.unwrap();
        let add = |name: String| async move {
            let id = UserId::new(&name).unwrap();
            let mut txn = engine.begin();
            let keys = vec![engine.accounts().make_key(None, None, KeyKind::S3, KeyHolder::User).unwrap()];
            let email = Email::new(&format!("{name}@example.com")).ok();
            txn.create_user(User { email, keys, ..User::new(id.clone(), engine.now()) }).await.unwrap();
            txn.commit().await.unwrap();
            engine
                .buckets()
                .create_bucket(
                    &engine.buckets().draft_bucket(BucketAddress::parse(&name).unwrap(), id).await.unwrap(),
                )
                .await
                .unwrap();
        };
        for first in (0..count).step_by(500) {
            futures_util::future::join_all((first..count.min(first + 500)).map(name).map(add)).await;
        }
        engine.usage().sample_storage().await.unwrap();
        engine.close().await.unwrap();
    });
    server.launch();
    server
}
