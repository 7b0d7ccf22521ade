//! Somebody can always administer the gateway.

use crate::harness::{Server, in_parallel};
use crate::plugins::support::{Probe, customer, root_id};

const REMOVALS: [&str; 4] = ["delete", "suspend", "demote", "revoke-key"];

fn open_to_all(server: &Server) {
    let probe = Probe::named("probe").asking(&["users:read", "users:write", "users:confer", "keys:write"]);
    probe.clone().open_to("public").upload(server, &(probe.grant() + "as-system")).ok();
}

#[test]
fn no_plugin_removes_the_last_system_user() {
    let server = Server::start();
    open_to_all(&server);
    let root = root_id(&server);
    // One who cannot sign in is no successor.
    server.root().put("/admin/user?uid=keyless&display-name=K&system=true&generate-key=false").ok();
    for step in REMOVALS {
        let refusal = server.anonymous().get(&format!("/?probe&do={step}&user={root}"));
        assert!(refusal.fails(400, "InvalidArgument").contains("last system user"), "{step}");

        server.root().put(&format!("/admin/user?uid={step}&display-name=Second&system=true")).ok();
        server.anonymous().get(&format!("/?probe&do={step}&user={step}")).ok();
    }
    server.root().get("/_weirgate/status").ok();
}

#[test]
fn of_system_users_who_are_all_removed_at_once_one_stays() {
    let server = Server::start();
    open_to_all(&server);
    let mut ids = vec![root_id(&server)];
    for number in 1..8 {
        ids.push(format!("admin{number}"));
        server.root().put(&format!("/admin/user?uid=admin{number}&display-name=A&system=true")).ok();
    }
    let suspend =
        |id: &String| server.anonymous().get(&format!("/?probe&do=suspend&user={id}")).send().status;
    let statuses = in_parallel(ids.len(), |index| suspend(&ids[index]));
    assert!(statuses.iter().any(|status| *status != 200), "{statuses:?}");
    assert_eq!(ids.iter().filter(|id| suspend(id) == 400).count(), 1);
}

#[test]
fn a_cap_holder_cannot_limit_a_system_user() {
    let server = Server::start();
    let holder = customer(&server, "holder@example.com");
    let app = customer(&server, "app@example.com");
    server
        .root()
        .put(&format!("/admin/user?caps&uid={}&user-caps=ratelimit=write;users=write", holder.id))
        .ok();
    for (id, status) in [(root_id(&server), 403), (app.id, 200)] {
        let limit = format!("/admin/ratelimit?ratelimit-scope=user&uid={id}&max-read-ops=1&enabled=true");
        let quota = format!("/admin/user?quota&quota-type=user&uid={id}&max-objects=0&enabled=true");
        assert_eq!(
            [holder.client.post(&limit), holder.client.put(&quota)].map(|call| call.send().status),
            [status; 2]
        );
    }
}

#[test]
fn no_limit_holds_a_system_user_up_in_the_management_api() {
    let server = Server::start();
    let root = server.root();
    root.put("/?ostor-limits&emailAddress=root@localhost&ops&default=1").ok();
    root.get("/").ok();
    root.get("/").fails(503, "SlowDown");
    for _ in 0..5 {
        root.get("/_weirgate/plugins").ok();
    }
    root.delete("/_weirgate/limits/root@localhost").ok();
    root.get("/").ok();
}
