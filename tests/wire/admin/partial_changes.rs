//! Setting one limit or one part of a quota lifts no other, in any dialect.

use serde_json::{Value, json};

use crate::harness::Server;

fn with_defaults() -> Server {
    let server = Server::start();
    let patch =
        |target: &str, body: Value| server.root().request("PATCH", target).body(body.to_string()).ok();
    for kind in ["users", "buckets"] {
        let rates = json!({ "get": 6000, "list": 600, "upload": 1 << 30 });
        patch(&format!("/_weirgate/limits/default:{kind}"), json!({ "per_minute": rates }));
        patch(&format!("/_weirgate/quotas/default:{kind}"), json!({ "max_bytes": 5000, "max_objects": 100 }));
    }
    server
}

/// Makes `calls` on a new user and a new bucket, with `OSTOR`, `LIMIT` and `QUOTA` aimed at each in turn.
/// Gives what is then in force for both.
fn in_force_after(server: &Server, name: &str, calls: &[&str], family: &str) -> [Value; 2] {
    let id = server.customer(name).id;
    let user = [
        format!("id={id}"),
        format!("ratelimit-scope=user&uid={id}"),
        format!("user?quota&quota-type=user&uid={id}"),
    ];
    let bucket = [
        format!("bucket={name}"),
        format!("ratelimit-scope=bucket&bucket={name}"),
        format!("bucket?quota&uid={id}&bucket={name}"),
    ];
    [(user, format!("user:{id}")), (bucket, format!("bucket:{name}"))].map(
        |([ostor, limit, quota], target)| {
            for call in calls {
                let call = call.replace("OSTOR", &ostor).replace("LIMIT", &limit).replace("QUOTA", &quota);
                let (method, path) = call.split_once(' ').unwrap();
                server.root().request(method, path).ok();
            }
            server.root().get(&format!("/_weirgate/{family}/{target}")).ok().json()
        },
    )
}

#[test]
fn a_new_rate_keeps_the_default_ones() {
    let server = with_defaults();
    let cases: [(&[&str], [Option<u64>; 3]); _] = [
        (&["PUT /?ostor-limits&OSTOR&bandwidth&out=1"], [Some(6000), Some(600), Some(61440)]),
        (&["DELETE /?ostor-limits&OSTOR&bandwidth"], [Some(6000), Some(600), None]),
        (
            &["PUT /?ostor-limits&OSTOR&limit-type=ops&limit-resource=get&limit-value=0"],
            [None, Some(600), None],
        ),
        (&["POST /admin/ratelimit?LIMIT&max-read-bytes=7&enabled=true"], [Some(6000), Some(600), Some(7)]),
        (&["POST /admin/ratelimit?LIMIT&max-read-ops=9000&enabled=true"], [Some(9000), Some(600), None]),
        (
            &["POST /admin/ratelimit?LIMIT&max-read-ops=9000", "POST /admin/ratelimit?LIMIT&enabled=true"],
            [Some(9000), Some(600), None],
        ),
        (
            &[
                "POST /admin/ratelimit?LIMIT&max-read-bytes=7&max-list-ops=0",
                "POST /admin/ratelimit?LIMIT&enabled=true",
            ],
            [Some(6000), None, Some(7)],
        ),
        (
            &["POST /admin/ratelimit?LIMIT&max-read-ops=1", "PUT /?ostor-limits&OSTOR&bandwidth&out=1"],
            [Some(6000), Some(600), Some(61440)],
        ),
    ];
    for (number, (calls, expected)) in cases.into_iter().enumerate() {
        for limits in in_force_after(&server, &format!("case{number}"), calls, "limits") {
            let rate = |name: &str| limits["per_minute"][name].as_u64();
            assert_eq!(["get", "list", "download"].map(rate), expected, "{calls:?}");
            assert_eq!((rate("upload"), &limits["source"]), (Some(1 << 30), &json!("own")), "{calls:?}");
        }
    }
}

#[test]
fn a_new_size_keeps_the_default_count_and_the_other_way_round() {
    let server = with_defaults();
    let cases: [(&[&str], [Option<u64>; 2]); _] = [
        (&["PUT /?ostor-quotas&OSTOR&quota-size=1"], [Some(1 << 30), Some(100)]),
        (&["DELETE /?ostor-quotas&OSTOR"], [None, Some(100)]),
        (&["PUT /admin/QUOTA&max-objects=7&enabled=true"], [Some(5000), Some(7)]),
        (&["PUT /admin/QUOTA&enabled=true"], [Some(5000), Some(100)]),
        (&["PUT /admin/QUOTA&max-size=7", "PUT /admin/QUOTA&enabled=true"], [Some(7), Some(100)]),
        (&["PUT /admin/QUOTA&max-size=-1&max-objects=-1", "PUT /admin/QUOTA&enabled=true"], [None, None]),
        (
            &["PUT /admin/QUOTA&max-objects=-1", "PUT /?ostor-quotas&OSTOR&quota-size=1"],
            [Some(1 << 30), Some(100)],
        ),
    ];
    for (number, (calls, expected)) in cases.into_iter().enumerate() {
        for quota in in_force_after(&server, &format!("case{number}"), calls, "quotas") {
            assert_eq!(["max_bytes", "max_objects"].map(|name| quota[name].as_u64()), expected, "{calls:?}");
        }
    }
}

#[test]
fn a_buckets_quota_starts_from_its_owners_and_reads_as_it_was_set_until_it_is_enabled() {
    let server = with_defaults();
    let root = server.root();
    let id = server.customer("app").id;
    let each_bucket = format!("/admin/user?quota&quota-type=bucket&uid={id}");
    root.put(&format!("{each_bucket}&max-size=-1&max-objects=3")).ok();
    assert_eq!(root.get(&each_bucket).ok().json()["max_size_kb"], 0);
    root.put(&format!("{each_bucket}&enabled=true")).ok();

    root.put("/?ostor-quotas&bucket=app&quota-size=1").ok();
    assert_eq!(root.get("/_weirgate/quotas/bucket:app").ok().json()["max_objects"], 3);
}
