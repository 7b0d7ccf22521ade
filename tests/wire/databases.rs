//! PostgreSQL databases of earlier releases, with their blobs, in `tests/fixtures/databases`. Each must open whole.
//!
//! An archive holds `dump.sql`, and in `blobs` what the bucket had.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::harness::{Server, files_under, wait_until};
use crate::maintenance::installation::{self, FLAGS};
use crate::maintenance::support::{assert_sound, with_outside_key};
use crate::plugins::support::succeeds;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/databases");
const BUCKET: &str = "fixtures";

/// A server on a new database, with that database's URL.
fn on_new_database(prefix: &str, arguments: &[&str]) -> (Server, String) {
    let shared = std::env::var("WEIRGATE_TEST_POSTGRES").unwrap();
    let name = format!("fixture_{:016x}", rand::random::<u64>());
    succeeds(psql(&shared).args(["-c", &format!("create database {name}")]));
    let url = shared.replace("/postgres?", &format!("/{name}?"));
    let mut server = with_outside_key(&"5a".repeat(32), arguments);
    server.variables.push(("WEIRGATE_METADATA".into(), url.clone()));
    server.variables.push(("WEIRGATE_BLOBS".into(), format!("s3://{BUCKET}/{prefix}")));
    // The other test may have made it.
    server.store().put(&format!("/{BUCKET}")).send();
    (server, url)
}

fn psql(url: &str) -> Command {
    let mut command = Command::new("psql");
    command.args(["-XAtq", "-v", "ON_ERROR_STOP=1", "-d", url]);
    command
}

fn assert_reads_back_whole(archive: &Path) {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    succeeds(Command::new("tar").arg("-xzof").arg(archive).current_dir(&folder));
    let blobs = folder.path().join("blobs");
    let prefix = blobs.read_dir().unwrap().next().unwrap().unwrap().file_name().into_string().unwrap();
    // The fixtures grow old, and their records must not be dropped for that.
    let (mut server, url) = on_new_database(&prefix, &["--usage-retention", "0", "--audit-retention", "0"]);
    succeeds(psql(&url).arg("-f").arg(folder.path().join("dump.sql")));
    for file in files_under(&blobs) {
        let key = file.strip_prefix(&blobs).unwrap().display();
        server.store().put(&format!("/{BUCKET}/{key}")).body(fs::read(&file).unwrap()).ok();
    }

    server.launch();
    assert_sound(&server);
    installation::read_back(&server);
    let listing = format!("/{BUCKET}?prefix={prefix}%2F");
    let sizes = || server.store().get(&listing).ok().all("Size");
    wait_until("the deleted object's chunk to go", || !sizes().iter().any(|size| size.starts_with("2000")));
    installation::customer(&server).put("/versions/key").body("goes on").ok();
    server.restart();
    assert_sound(&server);
    assert_eq!(installation::customer(&server).get("/versions/key").ok().text(), "goes on");
}

fn write_fixture(archive: &Path) {
    let prefix = format!("{:016x}", rand::random::<u64>());
    let (mut server, url) = on_new_database(&prefix, &FLAGS);
    server.program = std::env::var_os("WEIRGATE_BIN").map_or(server.program.clone(), Into::into);
    server.variables.push(("WEIRGATE_BLOBS_GRACE".into(), "3600".into()));
    server.launch();
    installation::fill(&server);
    // A report stays open, and a start samples what is stored if that is due.
    server.stop();
    let forget = "delete from weirgate.records where position('sampling-' in key) = 2";
    succeeds(psql(&url).args(["-c", forget]));
    server.arguments[3] = "86400".into();
    server.launch();
    let root = server.root();
    root.put("/deleted").ok();
    root.put("/deleted/key").body([0; 200_000]).ok();
    root.delete("/deleted/key").ok();
    root.get("/admin/usage").ok();
    let has = |part: &str| {
        let query = format!("select 1 from weirgate.records where position({part} in key) in (1, 2)");
        !succeeds(psql(&url).args(["-c", &query])).is_empty()
    };
    wait_until("a blob's grace period, and a sample", || has("'retired'") && has("'sampling-ended'"));
    server.stop();

    let folder = server.folder.path();
    let dump = succeeds(Command::new("pg_dump").args(["--no-owner", "--no-privileges", "-d", &url]));
    // Older releases of psql do not know these guards.
    let lines =
        dump.lines().filter(|line| !line.starts_with("\\restrict") && !line.starts_with("\\unrestrict"));
    fs::write(folder.join("dump.sql"), Vec::from_iter(lines).join("\n")).unwrap();
    for key in server.store().get(&format!("/{BUCKET}?prefix={prefix}%2F")).ok().all("Key") {
        let file = folder.join("blobs").join(&key);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, server.store().get(&format!("/{BUCKET}/{key}")).ok().body).unwrap();
    }
    let mut tar = Command::new("tar");
    succeeds(
        tar.args(["--numeric-owner", "-czf"]).arg(archive).args(["dump.sql", "blobs"]).current_dir(folder),
    );
}

#[test]
#[ignore = "it needs PostgreSQL and an S3 store, so .ci/servers runs it"]
fn the_database_of_every_release_reads_back_whole() {
    let archives = files_under(FIXTURES.as_ref());
    assert!(!archives.is_empty());
    archives.iter().for_each(|archive| assert_reads_back_whole(archive));
}

/// With `WEIRGATE_FIXTURE=NAME`, what it writes becomes one of the fixtures. `WEIRGATE_BIN` names another writer.
#[test]
#[ignore = "it needs PostgreSQL and an S3 store, so .ci/servers runs it"]
fn a_dump_of_this_release_reads_back_whole() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let archive = folder.path().join("fixture.tar.gz");
    write_fixture(&archive);
    assert_reads_back_whole(&archive);
    if let Ok(name) = std::env::var("WEIRGATE_FIXTURE") {
        fs::copy(archive, format!("{FIXTURES}/{name}.tar.gz")).unwrap();
    }
}
