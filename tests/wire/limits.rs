//! Operation and bandwidth limits.

use std::time::{Duration, Instant};

use crate::harness::{KIB, MIB, Server, alone, in_parallel};

#[test]
fn a_flood_gets_its_rate_and_another_user_is_not_held_up() {
    let _alone = alone();
    let server = Server::start();
    let flooder = server.customer("flooder");
    let other = server.customer("other");
    flooder.set_limits("ops&default=6000");
    let flood = flooder.head("/flooder").v4();
    let calm = other.head("/other").v4();
    let began = Instant::now();
    let replies = in_parallel(151, |thread| {
        let mut connection = flooder.connect();
        let mut replies = Vec::new();
        while began.elapsed() < Duration::from_secs(11) && replies.len() < 3000 {
            replies.push((connection.send(if thread == 0 { &calm } else { &flood }).status, began.elapsed()));
        }
        replies
    });
    assert!(replies[0].len() == 3000 && replies[0].iter().all(|(status, _)| *status == 200));

    let flooded = replies[1..].concat();
    assert!(
        flooded.iter().all(|(status, _)| [200, 503].contains(status))
            && flooded.iter().any(|(status, _)| *status == 503)
    );
    let served: Vec<_> =
        flooded.iter().filter(|(status, _)| *status == 200).map(|(_, time)| time.as_secs_f64()).collect();
    let span = served.iter().copied().fold(0.0, f64::max) - served.iter().copied().fold(f64::MAX, f64::min);
    let rate = (served.len() - 100) as f64 / span;
    assert!((98.0..=102.0).contains(&rate), "{rate} a second after the burst");
}

#[test]
fn all_of_a_users_downloads_share_its_bandwidth() {
    let _alone = alone();
    let server = Server::start();
    let customer = server.customer("customer");
    customer.put("/customer/large").body(vec![1; 2 * MIB]).ok();
    customer.put("/customer/small").body(vec![2; 64 * KIB]).ok();
    customer.set_limits("bandwidth&out=1024");
    let began = Instant::now();
    let bytes = in_parallel(5, |thread| match thread {
        0 => (0..32).map(|_| customer.get("/customer/small").ok().body.len()).sum(),
        _ => customer.get("/customer/large").ok().body.len(),
    });
    let rate = bytes.iter().sum::<usize>() as f64 / began.elapsed().as_secs_f64() / MIB as f64;
    assert!((0.95..=1.05).contains(&rate), "{rate} MiB a second");
}

#[test]
fn a_changed_limit_applies_to_the_next_request_and_classes_are_apart() {
    let server = Server::start();
    let customer = server.customer("customer");
    customer.set_limits("ops&default=0&put=1");
    customer.put("/customer/first").ok();
    let began = Instant::now();
    let refused = customer.put("/customer/second").body("unread").send();
    assert_eq!((refused.status, refused.code(), refused.header("retry-after")), (503, "SlowDown", Some("1")));
    assert!(began.elapsed() >= Duration::from_secs(1), "a refusal is held");
    customer.head("/customer/second").fails(404, "NoSuchKey");

    customer.set_limits("ops&default=0");
    customer.set_limits("ops&default=0&put=1");
    customer.put("/customer/second").ok();
    customer.set_limits("ops&default=0");
    (0..5).for_each(|_| drop(customer.put("/customer/third").ok()));
}

#[test]
fn a_request_takes_tokens_from_all_its_limits_or_from_none_and_never_a_strangers() {
    let server = Server::start();
    let customer = server.customer("customer");
    let stranger = server.customer("stranger");
    customer.put("/second").ok();
    server.root().put("/?ostor-limits&bucket=customer&ops&default=1").ok();
    stranger.get("/customer").fails(403, "AccessDenied");
    server.anonymous().get("/customer").fails(403, "AccessDenied");
    customer.get("/customer").ok();

    customer.set_limits("ops&default=1");
    customer.get("/customer").fails(503, "SlowDown");
    customer.get("/second").ok();
    customer.get("/second").fails(503, "SlowDown");
}

#[test]
fn a_new_limit_slows_a_download_that_is_running() {
    let server = Server::start();
    let customer = server.customer("customer");
    customer.put("/customer/large").body(vec![1; 64 * MIB]).ok();
    let mut running = customer.connect();
    running.write(&customer.get("/customer/large").head_bytes()).unwrap();
    std::thread::sleep(Duration::from_millis(300));

    customer.set_limits("bandwidth&out=16384");
    std::thread::sleep(Duration::from_millis(1500));

    // No more than half of it can be in the sockets' buffers.
    let began = Instant::now();
    assert_eq!(running.read_response().unwrap().body.len(), 64 * MIB);
    assert!(began.elapsed() > Duration::from_millis(1900));
}

#[test]
fn a_copy_is_held_to_the_limits_of_both_its_ends() {
    let server = Server::start();
    let customer = server.customer("customer");
    customer.put("/customer/source").body(vec![1; MIB]).ok();
    customer.put("/target").ok();
    let upload = customer.start_upload("/target/parts");
    for (limit, copy) in [
        (format!("user:{}", customer.id), customer.put("/target/copy")),
        ("bucket:customer".into(), upload.part(1)),
        ("bucket:target".into(), customer.put("/target/copy")),
    ] {
        let direction = if limit == "bucket:target" { "upload" } else { "download" };
        let route = format!("/_weirgate/limits/{limit}");
        let rate = format!(r#"{{"per_minute": {{"{direction}": {}}}}}"#, 60 * MIB);
        server.root().request("PATCH", &route).body(rate).ok();
        let began = Instant::now();
        assert!(copy.header("x-amz-copy-source", "customer/source").ok().first("ETag").is_some());
        assert!(began.elapsed() > Duration::from_millis(800), "{limit}");
        server.root().delete(&route).ok();
    }
}

#[test]
fn anonymous_callers_use_up_only_one_customers_share() {
    let server = Server::start();
    for name in ["flooded", "other"] {
        let customer = server.customer(name);
        customer.put(&format!("/{name}/public")).header("x-amz-acl", "public-read").ok();
    }
    let one_a_minute = r#"{"per_minute": {"get": 1}}"#;
    server.root().request("PATCH", "/_weirgate/limits/default:anonymous").body(one_a_minute).ok();
    let visitor = server.anonymous();

    visitor.get("/flooded/private").fails(403, "AccessDenied");
    visitor.get("/flooded/private").fails(503, "SlowDown");
    visitor.get("/flooded/public").ok();
    visitor.get("/flooded/public").fails(503, "SlowDown");

    visitor.get("/other/public").ok();
    visitor.get("/other/private").fails(403, "AccessDenied");
}
