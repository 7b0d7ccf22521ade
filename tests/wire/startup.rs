//! The first start, and what later ones refuse.

use std::fs;

use crate::harness::Server;

fn exported<'a>(stdout: &'a str, name: &str) -> &'a str {
    stdout.split_once(&format!("export {name}=")).unwrap().1.lines().next().unwrap()
}

#[test]
fn the_first_start_shows_generated_keys_once() {
    let mut server = Server::unstarted(&[]);
    server.variables.clear();
    server.launch();
    let shown = server.stdout();
    let root = server
        .anonymous()
        .with_keys(exported(&shown, "AWS_ACCESS_KEY_ID"), exported(&shown, "AWS_SECRET_ACCESS_KEY"));
    assert_eq!(exported(&shown, "AWS_ENDPOINT_URL"), format!("http://{}", root.address()));
    root.put("/bucket").ok();
    assert!(!server.log().contains(&root.secret_key));

    server.restart();
    assert_eq!(server.stdout(), "");
    root.head("/bucket").ok();
}

#[test]
fn a_master_key_from_outside_leaves_no_secret_in_the_data_directory() {
    let mut server = Server::unstarted(&[]);
    server.variables.push(("WEIRGATE_MASTER_KEY".into(), "ab".repeat(32)));
    server.launch();
    server.root().put("/bucket").ok();
    server.stop();
    let files = server.files("");
    assert!(files.len() >= 3);
    for file in files {
        let text = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
        assert!(!text.contains(&server.root().secret_key) && !text.contains(&"ab".repeat(32)), "{file:?}");
    }

    server.variables[2].1 = "cd".repeat(32);
    assert!(server.refusal().contains("another master key"));
    server.variables[2].1 = "abc".into();
    assert!(server.refusal().contains("64 hexadecimal digits"));
    server.variables.pop();
    assert!(server.refusal().contains("WEIRGATE_MASTER_KEY"));
    server.variables.push(("WEIRGATE_MASTER_KEY".into(), "AB".repeat(32) + "\r\n"));
    server.launch();
    server.root().head("/bucket").ok();
}

#[test]
fn a_data_directory_in_use_or_of_a_newer_format_or_without_its_metadata_is_refused() {
    let mut server = Server::start();
    assert!(server.refusal().contains("in use by another process"));
    server.root().put("/bucket").ok();
    server.stop();
    fs::write(server.data_dir().join("format"), "3\n").unwrap();
    fs::remove_file(server.data_dir().join("reserve")).unwrap();
    let contents = || {
        let read = |file| (fs::read(&file).unwrap(), fs::metadata(&file).unwrap().modified().unwrap(), file);
        server.files("").into_iter().map(read).collect::<std::collections::BTreeSet<_>>()
    };
    let before = contents();
    assert!(server.refusal().contains("has format \"3\""));
    assert!(contents() == before, "the directory was changed");
    fs::write(server.data_dir().join("format"), "1\n").unwrap();
    fs::remove_file(server.data_dir().join("metadata.redb")).unwrap();
    assert!(server.refusal().contains("has lost metadata.redb"));
}

#[test]
fn flags_can_come_from_variables_and_bad_ones_are_named() {
    let mut server = Server::unstarted(&[]);
    server.variables.push(("WEIRGATE_DATA_DIR".into(), "elsewhere".into()));
    server.launch();
    assert!(server.folder.path().join("elsewhere/format").exists());
    server.stop();

    server.variables.remove(1);
    assert!(server.refusal().contains("WEIRGATE_ROOT_SECRET_KEY"));
    assert!(Server::unstarted(&["--usage-period", "0"]).refusal().contains("--usage-period"));
    assert!(Server::unstarted(&["--domain", "https://s3.example.com"]).refusal().contains("host name alone"));
}
