use serde_json::{Value, json};

use crate::harness::{MIB, Server};
use crate::plugins::support::customer;

/// 1 MiB, in GB.
const ONE_MIB: &str = "0.0009765625";

fn read(server: &Server, target: &str) -> Value {
    server.root().get(&format!("/?ostor-quotas&{target}")).ok().json()
}

#[test]
fn a_quota_reads_back_as_it_was_set_until_it_is_deleted() {
    let server = Server::start();
    customer(&server, "app@example.com");
    let bot = customer(&server, "bot@example.com");
    server.root().put("/bucket1").ok();

    for (target, kind) in [
        ("emailAddress=app@example.com", "0"),
        (&format!("id={}", bot.id), "0"),
        ("bucket=bucket1", "1"),
        ("default=user", "0"),
        ("default=bucket", "1"),
    ] {
        let quota = |size: &str| json!({ "version": "1", "type": kind, "size": size });
        assert_eq!(read(&server, target), quota("0"));
        for size in ["1024", ONE_MIB] {
            let reply = server.root().put(&format!("/?ostor-quotas&{target}&ops&quota-size={size}")).send();
            assert_eq!((reply.status, reply.text()), (200, ""));
            assert_eq!(read(&server, target), quota(size));
        }
        assert_eq!(server.root().delete(&format!("/?ostor-quotas&{target}")).send().status, 204);
        assert_eq!(read(&server, target), quota("0"));
    }
}

#[test]
fn the_default_binds_until_a_quota_of_0_overrides_it() {
    for (default, own) in
        [("default=user", "emailAddress=app@example.com"), ("default=bucket", "bucket=bucket1")]
    {
        let server = Server::start();
        let app = customer(&server, "app@example.com").client;
        app.put("/bucket1").ok();
        server.root().put(&format!("/?ostor-quotas&{default}&quota-size={ONE_MIB}")).ok();

        assert_eq!(read(&server, own)["size"], ONE_MIB);
        app.put("/bucket1/full").body(vec![0; MIB]).ok();
        app.put("/bucket1/more").body("x").fails(403, "QuotaExceeded");

        server.root().put(&format!("/?ostor-quotas&{own}&quota-size=0")).ok();
        assert_eq!(read(&server, own)["size"], "0");
        app.put("/bucket1/more").body("x").ok();
    }
}

#[test]
fn bad_requests_name_their_fault_and_change_nothing() {
    let server = Server::start();
    server.root().put("/?ostor-quotas&default=user&quota-size=5").ok();
    for (query, status, code, named) in [
        ("default=user", 400, "InvalidArgument", "quota-size is required"),
        ("default=user&quota-size=abc", 400, "InvalidArgument", "quota-size cannot be \"abc\""),
        ("default=user&quota-size=-1", 400, "InvalidArgument", "quota-size cannot be \"-1\""),
        ("default=user&quota-size=17179869184", 400, "InvalidArgument", "too large"),
        ("default=group&quota-size=1", 400, "InvalidArgument", "user or bucket"),
        ("default=user&bucket=b&quota-size=1", 400, "InvalidArgument", "default and bucket"),
        ("quota-size=1", 400, "InvalidArgument", "emailAddress"),
        ("emailAddress=bot@example.com&quota-size=1", 404, "NoSuchUser", "bot@example.com"),
        ("bucket=missing&quota-size=1", 404, "NoSuchBucket", "missing"),
    ] {
        let message = server.root().put(&format!("/?ostor-quotas&{query}")).fails(status, code);
        assert!(message.contains(named), "{query}: {message}");
    }
    assert_eq!(read(&server, "default=user")["size"], "5");
}
