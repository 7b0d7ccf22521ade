use serde_json::json;

use super::support::{PLUGINS, Probe, ask, customer, last_audited};
use crate::harness::Server;

fn labeller(name: &str, private: &[&str]) -> Probe {
    let mut probe = Probe::named(name).asking(&["users:read", "users:write"]);
    probe.manifest["private_labels"] = json!(private);
    probe
}

#[test]
fn a_private_label_is_one_plugins_alone_and_the_others_are_shared() {
    let mut server = Server::start();
    let app = customer(&server, "app@example.com").id;
    for (name, private) in [("owner", &["token"][..]), ("copycat", &["token"]), ("plain", &[])] {
        labeller(name, private).install(&server);
    }
    let set = |server: &Server, plugin: &str, name: &str, value: &str| {
        ask(server, &format!("/?{plugin}&do=set-label&user={app}&name={name}&value={value}"))
    };
    let seen = |server: &Server, name: &str| {
        ["owner", "copycat", "plain"]
            .map(|plugin| ask(server, &format!("/?{plugin}&do=label&user={app}&name={name}")))
    };
    set(&server, "owner", "tier", "gold");
    set(&server, "owner", "token", "hush");
    assert_eq!(last_audited(&server), [format!("user {app}: private label token set")]);
    assert_eq!(seen(&server, "tier"), ["gold"; 3]);
    assert_eq!(seen(&server, "token"), ["hush", "nothing", "nothing"]);

    set(&server, "copycat", "token", "own");
    set(&server, "plain", "token", "shared");
    server.restart();
    assert_eq!(seen(&server, "token"), ["hush", "own", "shared"]);

    server.root().delete(&format!("{PLUGINS}/owner?purge")).ok();
    labeller("owner", &["token"]).install(&server);
    assert_eq!(seen(&server, "token"), ["nothing", "own", "shared"]);
}
