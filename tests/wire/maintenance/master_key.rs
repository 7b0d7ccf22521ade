//! The master key: what it keeps secret, and replacing it.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD_NO_PAD, BASE64_URL_SAFE_NO_PAD};
use weirgate_engine::Sealer;
use weirgate_engine::raw::{Key, Space};
use weirgate_model::{Sealed, Secret};

use super::installation::{self, *};
use super::support::{MASTER_KEY, assert_sound, offline, weirgate, with_outside_key};
use crate::harness::{Server, files_under};
use crate::plugins::support::{fails, succeeds};

const NEW_KEY: &str = "WEIRGATE_NEW_MASTER_KEY";
const OUTSIDE: &[u8; 32] = b"a master key given from outside.";

fn rotate(server: &Server) -> Command {
    weirgate(server, &["master-key", "rotate", "--yes"])
}

/// As it is, in hexadecimal, and in base 64 wherever in a longer text it may start.
fn spellings(secret: &[u8]) -> Vec<Vec<u8>> {
    let mut forms = vec![secret.to_vec(), hex::encode(secret).into(), hex::encode_upper(secret).into()];
    for skipped in 0..3 {
        let whole_groups = &secret[skipped..][..(secret.len() - skipped) / 3 * 3];
        forms.extend(
            [BASE64_STANDARD_NO_PAD, BASE64_URL_SAFE_NO_PAD].map(|code| code.encode(whole_groups).into()),
        );
    }
    forms
}

/// Those of `secrets` that some file under `path` holds. All of them are text.
fn found_in(path: &Path, secrets: &[&[u8]]) -> Vec<String> {
    let mut found = Vec::new();
    // The reserve is 64 MiB that were never written.
    for file in files_under(path).into_iter().filter(|file| !file.ends_with("reserve")) {
        let text = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
        let forms =
            secrets.iter().flat_map(|secret| spellings(secret)).map(|form| String::from_utf8(form).unwrap());
        found.extend(forms.filter(|form| text.contains(form)).map(|form| format!("{form} in {file:?}")));
    }
    found
}

#[test]
fn with_the_key_from_outside_no_secret_is_in_the_data_directory_the_backup_or_the_log() {
    let mut server = with_outside_key(&hex::encode(OUTSIDE), &FLAGS);
    server.launch();
    installation::fill(&server);
    installation::read_back(&server);
    succeeds(&mut weirgate(&server, &["backup", "backup"]));
    server.kill();
    let root_secret = server.root().secret_key;
    let texts =
        [&root_secret, SECRET_KEY, SWIFT_KEY, TEMP_URL_KEY, SITE_SECRET, TOPIC_PASSWORD, PLUGIN_TOKEN];
    let mut secrets: Vec<&[u8]> = texts.iter().map(|text| text.as_bytes()).collect();
    secrets.extend([MFA_SEED, CUSTOMER_KEY, OUTSIDE, ENCRYPTED_TEXT.as_bytes()]);
    assert_eq!(found_in(server.folder.path(), &secrets), [] as [String; 0]);
    // The search does find what is stored in the clear.
    assert!(!found_in(&server.data_dir(), &[b"customer@example.com"]).is_empty());
}

#[test]
fn the_data_directory_and_a_backup_are_private_to_their_owner() {
    fn open_to_others(path: &Path) -> Vec<String> {
        let entries = fs::read_dir(path).into_iter().flatten().flatten();
        let mut found: Vec<_> = entries.flat_map(|entry| open_to_others(&entry.path())).collect();
        found.extend(
            (path.metadata().unwrap().permissions().mode() & 0o077 != 0).then(|| path.display().to_string()),
        );
        found
    }
    let mut server = Server::unstarted(&["--plugin-cache", "weirgate-data/plugin-cache"]);
    let folders = [server.data_dir(), server.folder.path().join("backup")];
    for folder in &folders {
        fs::create_dir(folder).unwrap();
        fs::set_permissions(folder, Permissions::from_mode(0o777)).unwrap();
    }
    server.launch();
    server.root().put("/bucket").ok();
    server.root().put("/bucket/small").body("text").ok();
    server.root().put("/bucket/large").body([0; 200_000]).ok();
    server.root().get("/?ostor-health").ok();
    succeeds(&mut weirgate(&server, &["backup", "backup", "--with-master-key"]));
    assert!(!server.files("plugin-cache").is_empty());
    assert_eq!(folders.map(|folder| open_to_others(&folder)).concat(), [] as [String; 0]);
}

#[test]
fn rotation_rewrites_no_object_and_shuts_the_old_key_out() {
    let mut server = Server::with(&FLAGS);
    installation::fill(&server);
    assert!(fails(&mut rotate(&server)).contains("in use by another process"));
    server.stop();
    let key_file = server.data_dir().join("master.key");
    let blobs = |server: &Server| {
        server.files("volumes").iter().map(|file| fs::read(file).unwrap()).collect::<Vec<_>>()
    };
    let first = fs::read_to_string(&key_file).unwrap();
    let before = blobs(&server);

    succeeds(&mut rotate(&server));
    assert_ne!(fs::read_to_string(&key_file).unwrap(), first);
    let second = "ab".repeat(32);
    let third = "cd".repeat(32);
    assert!(fails(weirgate(&server, &["master-key", "rotate"]).env(NEW_KEY, &second)).contains("--yes"));
    succeeds(rotate(&server).env(NEW_KEY, &second));
    assert!(!key_file.exists() && server.refusal().contains("holds no master key"));
    server.variables.push((MASTER_KEY.into(), first));
    assert!(server.refusal().contains("another master key"));
    assert!(fails(rotate(&server).env(NEW_KEY, &third)).contains("another master key"));
    server.variables[2].1 = second;
    assert!(fails(&mut rotate(&server)).contains(NEW_KEY));
    assert!(fails(rotate(&server).env(NEW_KEY, "short")).contains("64 hexadecimal digits"));
    succeeds(rotate(&server).env(NEW_KEY, &third));
    assert!(succeeds(rotate(&server).env(NEW_KEY, &third)).contains("already"));
    assert!(blobs(&server) == before);

    server.variables[2].1 = third;
    server.arguments.clear();
    server.launch();
    installation::read_back(&server);
    assert_sound(&server);
}

#[test]
fn the_old_key_with_an_old_copy_opens_nothing_that_is_sealed_later() {
    let mut server = with_outside_key(&hex::encode(OUTSIDE), &[]);
    let seal =
        |server: &Server| offline(server, async |engine| engine.secrets().seal(&Secret::new("secret")));
    let record: Option<Sealed> = offline(&server, async |engine| {
        engine.begin().raw().get(&Key::new(Space::System).text("sealing-key")).await.unwrap()
    });
    let stolen = Sealer::new(&Sealer::new(OUTSIDE).open_key(&record.unwrap()).unwrap());
    assert!(stolen.open(&seal(&server)).is_some());
    succeeds(rotate(&server).env(NEW_KEY, "ab".repeat(32)));
    server.variables[2].1 = "ab".repeat(32);
    assert!(stolen.open(&seal(&server)).is_none());
}

#[test]
fn a_rotation_that_is_cut_off_on_either_side_of_its_commit_loses_no_key() {
    let (mut server, root) = Server::with_bucket();
    let [file, next] = ["master.key", "master.key.next"].map(|name| server.data_dir().join(name));
    let old = fs::read(&file).unwrap();
    server.stop();
    fs::write(&next, "ab".repeat(32)).unwrap();
    server.launch();
    root.head("/bucket").ok();
    assert!(fs::read(&file).unwrap() == old && !next.exists());

    server.stop();
    succeeds(&mut rotate(&server));
    let new = fs::read(&file).unwrap();
    fs::rename(&file, &next).unwrap();
    fs::write(&file, old).unwrap();
    server.launch();
    root.head("/bucket").ok();
    assert!(fs::read(&file).unwrap() == new && !next.exists());
    assert_sound(&server);
}
