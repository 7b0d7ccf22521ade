use crate::harness::Server;
use crate::plugins::support::customer;

const FIELDS: [&str; 6] = ["ops:default", "ops:get", "ops:put", "ops:list", "ops:delete", "bandwidth:out"];

/// The values in the order of `FIELDS`.
fn read(server: &Server, target: &str) -> String {
    let values = server.root().get(&format!("/?ostor-limits&{target}&ops")).ok().json();
    assert_eq!(values.as_object().unwrap().len(), FIELDS.len());
    FIELDS.map(|field| values[field].as_str().unwrap()).join(" ")
}

#[test]
fn every_form_sets_what_it_names_and_keeps_the_rest() {
    let server = Server::start();
    customer(&server, "app@example.com");
    let bot = customer(&server, "bot@example.com");
    server.root().put("/testbucket").ok();

    for target in ["emailAddress=app@example.com", &format!("id={}", bot.id), "bucket=testbucket"] {
        server.root().get(&format!("/?ostor-limits&{target}")).fails(404, "NoSuchLimits");
        for (method, query, status, expected) in [
            ("PUT", "ops&default=0", 200, "0 0 0 0 0 0"),
            ("PUT", "ops&default=30", 200, "0.50 0.50 0.50 0.50 0.50 0"),
            ("PUT", "bandwidth&out=50&storage_class=1", 200, "0.50 0.50 0.50 0.50 0.50 50.00"),
            ("PUT", "ops&default=60&put=3600&list=30", 200, "1.00 1.00 60.00 0.50 1.00 50.00"),
            (
                "PUT",
                "limit-type=ops&limit-resource=get&limit-value=7",
                200,
                "1.00 7.00 60.00 0.50 1.00 50.00",
            ),
            (
                "PUT",
                "limit-type=ops&limit-resource=default&limit-value=0.25",
                200,
                "0.25 7.00 60.00 0.50 1.00 50.00",
            ),
            (
                "PUT",
                "limit-type=bandwidth&limit-resource=out&limit-value=3.33",
                200,
                "0.25 7.00 60.00 0.50 1.00 3.33",
            ),
            ("PUT", "ops&delete=120", 200, "0 0 0 0 2.00 3.33"),
            ("PUT", "ops", 204, "0 0 0 0 0 3.33"),
            ("PUT", "ops&get=60", 200, "0 1.00 0 0 0 3.33"),
            ("PUT", "bandwidth", 204, "0 1.00 0 0 0 0"),
            ("PUT", "bandwidth&out=1", 200, "0 1.00 0 0 0 1.00"),
            ("DELETE", "bandwidth", 204, "0 1.00 0 0 0 0"),
            ("PUT", "bandwidth&out=1", 200, "0 1.00 0 0 0 1.00"),
            ("DELETE", "ops", 204, "0 0 0 0 0 1.00"),
            ("PUT", "ops&get=60", 200, "0 1.00 0 0 0 1.00"),
            ("DELETE", "", 204, "0 0 0 0 0 0"),
        ] {
            let reply = server.root().request(method, &format!("/?ostor-limits&{target}&{query}")).send();
            assert_eq!((reply.status, reply.text()), (status, ""), "{method} {query}");
            assert_eq!(read(&server, target), expected, "{method} {query}");
        }
    }
}

#[test]
fn limits_that_were_only_ever_deleted_read_as_none() {
    let server = Server::start();
    server.root().delete("/?ostor-limits&emailAddress=root@localhost&ops").ok();
    assert_eq!(read(&server, "emailAddress=root@localhost"), "0 0 0 0 0 0");
}

#[test]
fn bad_requests_name_their_fault_and_change_nothing() {
    let server = Server::start();
    let app = "emailAddress=app@example.com";
    customer(&server, "app@example.com");
    server.root().put(&format!("/?ostor-limits&{app}&ops&default=60")).ok();

    for (query, named) in [
        ("ops&default=abc", "default cannot be \"abc\""),
        ("ops&default=120&put=-1", "put cannot be \"-1\""),
        ("ops&get=1.5", "whole number"),
        ("ops&get=", "get cannot be \"\""),
        ("ops&get=99999999999999999999", "too large"),
        ("bandwidth&out=9999999999999999", "too large"),
        ("default=120", "ops or bandwidth"),
        ("ops&bandwidth&default=120", "ops and bandwidth"),
        ("ops&out=50", "out needs bandwidth"),
        ("bandwidth&get=50", "get needs ops"),
        ("bucket=testbucket&ops", "emailAddress and bucket"),
        ("limit-type=ops&limit-resource=out&limit-value=1", "limit-resource"),
        ("limit-type=bandwidth&limit-resource=get&limit-value=1", "limit-resource"),
        ("limit-type=speed&limit-resource=get&limit-value=1", "limit-type"),
        ("limit-type=ops&limit-resource=get", "limit-value"),
        ("limit-type=ops&limit-resource=get&limit-value=0.001", "too small"),
    ] {
        let message =
            server.root().put(&format!("/?ostor-limits&{app}&{query}")).fails(400, "InvalidArgument");
        assert!(message.contains(named), "{query}: {message}");
    }
    for method in ["GET", "PUT", "DELETE"] {
        let request = |target: &str| server.root().request(method, &format!("/?ostor-limits&ops{target}"));
        request("").fails(400, "InvalidArgument");
        request("&emailAddress=bot@example.com").fails(404, "NoSuchUser");
        request("&bucket=missing").fails(404, "NoSuchBucket");
    }
    assert_eq!(read(&server, app), "1.00 1.00 1.00 1.00 1.00 0");
}
