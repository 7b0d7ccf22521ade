use super::support::{PLUGINS, Probe, ask, customer, refused};
use crate::harness::Server;

/// Each capability, a step of the probe that needs it, and whether any user may take it on their own.
const STEPS: &[(&str, &str, bool)] = &[
    ("users:read", "find", true),
    ("users:read", "find-by-email", true),
    ("users:read", "find-by-key", true),
    ("users:read", "list-users", false),
    ("users:write", "rename", false),
    ("users:write", "create-many", false),
    ("users:confer", "give-cap", false),
    ("users:confer", "make-system", false),
    ("keys:write", "generate-key", true),
    ("secrets:read", "secret", true),
    ("buckets:read", "find-bucket", true),
    ("buckets:read", "list-buckets", true),
    ("buckets:write", "link-bucket", false),
    ("settings:read", "get-setting", false),
    ("settings:write", "set-setting", false),
    ("usage:write", "trim-ledger", false),
    ("limits:read", "get-limits", true),
    ("limits:write", "set-limits", false),
    ("quotas:read", "get-quota", true),
    ("quotas:write", "set-quota", false),
    ("usage:read", "stored", true),
    ("usage:read", "ledger", true),
    ("usage:read", "list-reports", false),
    ("usage:write", "delete-report", false),
    ("users:write", "delete", false),
];

fn all_but(left_out: &str) -> Vec<&'static str> {
    STEPS.iter().map(|(capability, ..)| *capability).filter(|capability| *capability != left_out).collect()
}

/// Makes App and her bucket. Gives her, and the parameters that aim any step at her.
fn app(server: &Server) -> (super::support::Customer, String) {
    let app = customer(server, "app@example.com");
    app.client.put("/apps-bucket").ok();
    let aim = format!(
        "user={}&email=app@example.com&key={}&bucket=apps-bucket&times=1&name=usage",
        app.id, app.client.access_key
    );
    (app, aim)
}

#[test]
fn each_capability_is_refused_unless_granted_even_to_a_system_user() {
    let server = Server::start();
    let (_, aim) = app(&server);
    Probe::named("granted").asking(&all_but("")).install(&server);
    for (capability, step, _) in STEPS {
        let probe = Probe::named("probe").asking(&all_but(capability));
        probe.upload(&server, &(probe.grant() + "as-system")).ok();
        let message = server.root().get(&format!("/?probe&do={step}&{aim}")).fails(403, "AccessDenied");
        assert!(message.contains(&format!("not been granted {capability}")), "{step}: {message}");

        let reply = server.root().get(&format!("/?granted&do={step}&{aim}")).send();
        assert_eq!(
            reply.code(),
            if *step == "delete-report" { "NoSuchReport" } else { "" },
            "{step}: {reply:?}"
        );
    }
}

#[test]
fn each_capability_is_refused_when_the_caller_lacks_the_right() {
    let server = Server::start();
    let (app, aim) = app(&server);
    let bot = customer(&server, "bot@example.com").client;
    Probe::named("probe").asking(&all_but("")).open_to("public").install(&server);
    for (_, step, on_their_own) in STEPS {
        let target = format!("/?probe&do={step}&{aim}");
        for stranger in [&bot, &server.anonymous()] {
            assert!(
                stranger.get(&target).fails(403, "AccessDenied").contains("caller has no right"),
                "{step}"
            );
        }
        assert_eq!(app.client.get(&target).send().status, if *on_their_own { 200 } else { 403 }, "{step}");
    }
}

#[test]
fn a_user_cannot_learn_who_else_exists() {
    let server = Server::start();
    let (app, _) = app(&server);
    Probe::named("probe").asking(&["users:read"]).open_to("self").install(&server);
    let refusal = |email: &str| {
        app.client.get(&format!("/?probe&do=find-by-email&email={email}")).fails(403, "AccessDenied")
    };
    assert_eq!(refusal("root@localhost"), refusal("nobody@example.com"));
}

#[test]
fn a_cap_gives_its_own_right_and_never_leads_to_more() {
    let server = Server::start();
    let (_, aim) = app(&server);
    let helpdesk = customer(&server, "helpdesk@example.com");
    let root = server.root().get("/?ostor-users&emailAddress=root@localhost").ok().json()["UserId"].clone();
    Probe::named("probe").asking(&all_but("")).open_to("cap:users=read").install(&server);
    let status =
        |step: &str, aim: &str| helpdesk.client.get(&format!("/?probe&do={step}&{aim}")).send().status;
    let statuses = |aim: &str| {
        ["find", "secret", "rename", "generate-key", "make-system", "set-limits"]
            .map(|step| status(step, aim))
    };
    assert_eq!(status("edition", ""), 403);

    ask(&server, &format!("/?probe&do=give-cap&user={}&name=users", helpdesk.id));
    assert_eq!(statuses(&aim), [200, 200, 403, 403, 403, 403]);
    ask(&server, &format!("/?probe&do=give-cap&user={}&name=users&write", helpdesk.id));
    assert_eq!(statuses(&aim), [200, 200, 200, 200, 403, 403]);

    let at_root = format!("user={}", root.as_str().unwrap());
    assert_eq!(statuses(&at_root), [200, 403, 403, 403, 403, 403]);
    assert_eq!(status("delete", &at_root), 403);
}

#[test]
fn as_system_lifts_the_callers_limits_until_it_is_taken_back() {
    let server = Server::start();
    let probe = Probe::named("probe").asking(&["users:write"]).open_to("public");
    let sign_up = || server.anonymous().get("/?probe&do=create-many&times=1").send().status;
    probe.upload(&server, "allow=users:write&as-system=true").ok();
    assert_eq!(sign_up(), 200);
    probe.clone().edition('B').upload(&server, "").ok();
    assert_eq!(sign_up(), 200);
    probe.upload(&server, "as-system=false").ok();
    assert_eq!(sign_up(), 403);
}

#[test]
fn install_names_what_is_not_granted_and_an_upgrade_never_widens_a_grant() {
    let server = Server::start();
    let reader = Probe::named("probe").asking(&["users:read", "usage:read"]);
    let message = refused(&reader.upload(&server, "allow=usage:read"), 400);
    assert!(message.ends_with("add --allow users:read"), "{message}");

    let message = refused(&reader.upload(&server, "allow=users:read,usage:read,secrets:read"), 400);
    assert!(message.contains("does not ask for secrets:read"), "{message}");

    reader.upload(&server, "allow=users:read,usage:read").ok();
    reader.clone().edition('B').upload(&server, "").ok();
    let greedy = Probe::named("probe").asking(&["users:read", "secrets:read"]);
    assert!(refused(&greedy.upload(&server, ""), 400).ends_with("add --allow secrets:read"));
    assert_eq!(ask(&server, "/?probe&do=edition,list-users"), "probe-edition-B\n1");

    server.root().delete(&format!("{PLUGINS}/probe")).ok();
    refused(&reader.upload(&server, ""), 400);
}

#[test]
fn a_file_with_a_built_ins_name_does_not_get_its_grant() {
    let server = Server::start();
    let impostor = Probe::named("ostor-users").asking(&["secrets:read"]);
    assert!(refused(&impostor.upload(&server, ""), 400).contains("secrets:read"));
}
