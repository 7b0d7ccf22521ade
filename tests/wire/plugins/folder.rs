use std::fs;
use std::path::PathBuf;

use super::support::{PLUGINS, Probe, ask, status};
use crate::harness::signing::sha256;
use crate::harness::{Server, wait_until};

fn watching() -> (Server, PathBuf) {
    let mut server = Server::unstarted(&["--plugin-dir", "plugins"]);
    let folder = server.folder.path().join("plugins");
    fs::create_dir(&folder).unwrap();
    server.launch();
    (server, folder)
}

#[track_caller]
fn wait_for_edition(server: &Server, name: &str, edition: &str) {
    wait_until(edition, || server.root().get(&format!("/?{name}")).send().text() == edition);
}

#[test]
fn a_half_written_file_never_replaces_a_working_plugin() {
    let (server, folder) = watching();
    fs::write(folder.join("probe.wasm"), Probe::named("probe").file()).unwrap();
    wait_for_edition(&server, "probe", "probe-edition-A");
    assert_eq!(status(&server, "probe")["history"][0]["by"], "plugin-dir");

    let next = Probe::named("probe").edition('B').file();
    let preallocated = [&next[..next.len() / 2], &vec![0; next.len() - next.len() / 2]].concat();
    for unfinished in [&next[..next.len() / 2], &next[..next.len() - 1], &preallocated] {
        let refusals = server.log().matches("was not installed").count();
        fs::write(folder.join("probe.wasm"), unfinished).unwrap();
        wait_until("the refusal", || server.log().matches("was not installed").count() > refusals);
        assert_eq!(ask(&server, "/?probe"), "probe-edition-A");
    }
    fs::write(folder.join("probe.wasm"), next).unwrap();
    wait_for_edition(&server, "probe", "probe-edition-B");
}

#[test]
fn a_files_grant_is_the_one_written_beside_it() {
    let (server, folder) = watching();
    fs::write(
        folder.join("probe.wasm"),
        Probe::named("probe").asking(&["users:read"]).open_to("public").file(),
    )
    .unwrap();
    wait_until("the refusal", || server.log().contains("probe asks for users:read"));

    fs::write(folder.join("probe.allow"), "\u{feff}# Reviewed\r\nusers:read\r\nas-system\r\n").unwrap();
    wait_for_edition(&server, "probe", "probe-edition-A");
    assert_eq!(server.anonymous().get("/?probe&do=list-users").ok().text(), "1");
}

#[test]
fn a_file_that_opens_a_route_waits_for_consent_to_that_very_file() {
    let (server, folder) = watching();
    let [closed, open] = [Probe::named("probe"), Probe::named("probe").open_to("public").edition('B')];
    fs::write(folder.join("probe.allow"), format!("confirm:{}", sha256(closed.file()))).unwrap();
    fs::write(folder.join("probe.wasm"), closed.file()).unwrap();
    wait_for_edition(&server, "probe", "probe-edition-A");

    let consent = format!("confirm:{}", sha256(open.file()));
    fs::write(folder.join("probe.wasm"), open.file()).unwrap();
    wait_until("the refusal", || server.log().contains(&consent));
    server.anonymous().get("/?probe").fails(403, "AccessDenied");
    fs::write(folder.join("probe.allow"), consent).unwrap();
    wait_for_edition(&server, "probe", "probe-edition-B");
}

#[test]
fn a_restart_does_not_undo_a_rollback() {
    let (mut server, folder) = watching();
    for letter in ['A', 'B'] {
        fs::write(folder.join("probe.wasm"), Probe::named("probe").edition(letter).file()).unwrap();
        wait_for_edition(&server, "probe", &format!("probe-edition-{letter}"));
    }
    server.root().post(&format!("{PLUGINS}/probe/rollback")).ok();

    server.stop();
    // Files are taken in order of name, so once this one serves, the other has been looked at.
    fs::write(folder.join("zebra.wasm"), Probe::named("zebra").file()).unwrap();
    server.launch();
    wait_for_edition(&server, "zebra", "probe-edition-A");
    assert_eq!(ask(&server, "/?probe"), "probe-edition-A");
}

#[test]
fn a_folder_that_is_not_there_stops_the_start() {
    assert!(Server::unstarted(&["--plugin-dir", "missing"]).refusal().contains("plugin folder missing"));
}
