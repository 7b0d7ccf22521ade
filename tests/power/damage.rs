//! Flipped bits, zeroed pages and truncations of metadata.redb, after a clean stop and after a crash.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use weirgate_engine::{Error, Options, Result};
use weirgate_maintenance::{Salvaged, salvage};
use weirgate_model::{BucketAddress, ManualClock, Timestamp};
use weirgate_store::Disk;

use crate::disk::SimulatedDisk;
use crate::gateway::{Chore, DATA_DIR, Gateway};
use crate::model::{Action, Admin, Data, Operation, User};
use crate::workload;

const SEEDS: u64 = 1000;
const PAGE: usize = 4096;
const BUCKET: &str = "the-bucket";
const OBJECTS: usize = 48;
const CAPACITY: u64 = 16 << 20;

type Files = BTreeMap<PathBuf, Vec<u8>>;

/// An installation's files, and what each of its keys holds.
struct Image {
    files: Files,
    objects: BTreeMap<String, Option<Data>>,
}

/// Long and alike, so that a few dozen make a tree of three levels.
fn key(number: usize) -> String {
    format!("{}-{number:03}", "k".repeat(900))
}

fn clock() -> Arc<ManualClock> {
    Arc::new(ManualClock::new(Timestamp::from_seconds(1_700_000_000)))
}

fn database() -> PathBuf {
    Path::new(DATA_DIR).join("metadata.redb")
}

fn files_of(disk: &SimulatedDisk) -> Files {
    let files = Disk::new(disk.mount());
    let wanted = disk.files().into_iter().filter(|path| !path.ends_with("reserve"));
    wanted.map(|path| (path.clone(), files.read(&path).unwrap().unwrap())).collect()
}

fn on_object(key: String, action: Action) -> Operation {
    Operation::Object { bucket: BUCKET.into(), key, action }
}

/// Its free pages hold replaced objects, deleted ones and a revoked key, and its last commits are such changes.
async fn image(is_stopped_cleanly: bool) -> Image {
    let disk = SimulatedDisk::new(0, CAPACITY);
    let mut rng = SmallRng::seed_from_u64(0);
    let gateway = Gateway::start(&disk, clock()).await.unwrap();
    let user =
        |key: &str| Operation::Admin(Admin::SaveUser("ann".into(), User { quota: None, key: key.into() }));
    for operation in [user("REVOKED"), Operation::CreateBucket { bucket: BUCKET.into(), owner: "ann".into() }]
    {
        gateway.run(&operation).await.unwrap();
    }
    let mut objects = BTreeMap::new();
    let changes = (0..OBJECTS).chain((0..OBJECTS).step_by(5)).map(|number| (number, true));
    for (number, is_put) in changes.chain([(7, false), (8, false), (9, false), (30, false), (41, true)]) {
        let data = is_put.then(|| workload::data(&mut rng, if number % 24 == 1 { 140_000 } else { 300 }));
        let action = data.clone().map_or(Action::Delete, |data| Action::Put { data, encrypted: false });
        if number == 41 && objects.contains_key(&key(number)) {
            gateway.run(&user("CURRENT")).await.unwrap();
            gateway.run_chores().await.unwrap();
        }
        gateway.run(&on_object(key(number), action)).await.unwrap();
        objects.insert(key(number), data);
    }
    if is_stopped_cleanly {
        gateway.engine.close().await.unwrap();
    }
    disk.kill();
    Image { files: files_of(&disk), objects }
}

/// Does one harm, and gives the numbers of the pages that it touched.
fn harm(file: &mut Vec<u8>, rng: &mut SmallRng) -> (String, Vec<usize>) {
    let written = |page: &usize| file[page * PAGE..][..PAGE].iter().any(|byte| *byte != 0);
    let pages = Vec::from_iter((0..file.len() / PAGE).filter(written));
    // The header is one page among many, and matters most.
    let page = if rng.random_ratio(1, 12) { 0 } else { *pages.choose(rng).unwrap() };
    match rng.random_range(0..10) {
        0..6 => {
            let used = file[page * PAGE..][..PAGE].iter().rposition(|byte| *byte != 0).unwrap();
            let at = page * PAGE + rng.random_range(0..=used);
            let bit = rng.random_range(0..8);
            file[at] ^= 1 << bit;
            (format!("bit {bit} of byte {at} flipped"), vec![page])
        }
        6..9 => {
            file[page * PAGE..][..PAGE].fill(0);
            (format!("page {page} zeroed"), vec![page])
        }
        _ => {
            let lengths = [file.len() - PAGE, page * PAGE, page * PAGE + rng.random_range(0..PAGE)];
            let length = *lengths.choose(rng).unwrap();
            let pages = file.len() / PAGE;
            file.truncate(length);
            (format!("cut to {length} bytes"), Vec::from_iter(length / PAGE..pages))
        }
    }
}

/// The bytes of those pages and of all below them, by redb's published layout. `None` for the whole file.
fn subtrees(file: &[u8], mut pending: Vec<usize>) -> Option<Vec<u8>> {
    let mut seen = BTreeSet::new();
    let mut bytes = Vec::new();
    while let Some(number) = pending.pop() {
        let Some(page) = file.get(number * PAGE..(number + 1) * PAGE).filter(|_| seen.insert(number)) else {
            continue;
        };
        // The header, and the page that names the table, are above all records.
        if number == 0 || page.get(12..19) == Some(b"records") {
            return None;
        }
        let children = if page[0] == 2 { usize::from(u16::from_le_bytes([page[2], page[3]])) + 1 } else { 0 };
        for child in page.get(8 + 16 * children..8 + 24 * children).unwrap_or_default().as_chunks::<8>().0 {
            let order = child[7] >> 3;
            let index = u64::from_le_bytes(*child) as usize & 0xf_ffff;
            pending.extend((0..1 << order.min(4)).map(|part| 1 + (index << order.min(4)) + part));
        }
        bytes.extend_from_slice(page);
    }
    Some(bytes)
}

fn holds(bytes: &[u8], text: &str) -> bool {
    memchr::memmem::find(bytes, text.as_bytes()).is_some()
}

fn is_damage(error: &Error) -> bool {
    match error {
        Error::Storage(weirgate_store::Error::Unusable(why)) => why.contains("weirgate salvage"),
        Error::Storage(cause) => cause.is_damage(),
        _ => false,
    }
}

/// `None` if damage kept it from being answered.
#[track_caller]
fn answered<T>(outcome: Result<T>) -> Option<T> {
    outcome.inspect_err(|error| assert!(is_damage(error), "{error:?} is no error of damage")).ok()
}

impl Gateway {
    async fn contents(&self, bucket: &BucketAddress, key: &str) -> Result<Option<Data>> {
        let Some(bucket) = self.engine.buckets().bucket(bucket).await? else { return Ok(None) };
        let Some(object) = self.engine.objects().object(&bucket, key, None).await? else { return Ok(None) };
        self.read(&object, &mut Default::default()).await
    }

    /// Every answer is right, or is an error of damage.
    async fn assert_never_wrong(&self, image: &Image) {
        for (key, expected) in &image.objects {
            if let Some(found) = answered(self.contents(&BucketAddress::parse(BUCKET).unwrap(), key).await) {
                assert!(found == *expected, "the key that ends in {} is wrong", &key[900..]);
            }
        }
        if let Some(bucket) =
            answered(self.engine.buckets().bucket(&BucketAddress::parse(BUCKET).unwrap()).await)
            && let Some(listed) = answered(self.versions(&bucket.unwrap()).await)
        {
            let expected = image.objects.iter().filter(|(_, data)| data.is_some()).map(|(key, _)| key);
            assert!(
                listed.iter().map(|(key, _)| key).filter(|key| key.len() > 900).eq(expected),
                "the listing"
            );
        }
        for (key, works) in [("REVOKED", false), ("CURRENT", true)] {
            assert!(
                answered(self.engine.accounts().user_by_access_key(key).await)
                    .is_none_or(|user| user.is_some() == works)
            );
        }
    }

    /// Writes, and does all background work twice, two weeks apart.
    async fn live_on(&self, rng: &mut SmallRng) {
        let data = workload::data(rng, 300);
        for action in [Action::Put { data, encrypted: false }, Action::Delete] {
            answered(self.run(&on_object("new".into(), action)).await);
        }
        for _ in 0..2 {
            for chore in [Chore::Sweep, Chore::Garbage] {
                answered(self.run_chore(chore).await);
            }
            self.clock.advance(Duration::from_secs(15 * 86_400));
        }
    }
}

#[derive(Debug, Default)]
struct Totals {
    started: u64,
    refused: u64,
    salvaged_whole: u64,
    salvaged_in_part: u64,
    nothing_readable: u64,
}

async fn trial(image: &Image, seed: u64, totals: &mut Totals) {
    let disk = SimulatedDisk::new(seed, CAPACITY);
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut harmed = image.files[&database()].clone();
    let (what, pages) = harm(&mut harmed, &mut rng);
    println!("WEIRGATE_SEEDS={seed}..{}: {what}", seed + 1);
    let files = Disk::new(disk.mount());
    for (path, bytes) in &image.files {
        files
            .create(path)
            .unwrap()
            .write_all_at(if *path == database() { &harmed } else { bytes }, 0)
            .unwrap();
    }

    // A start, and then one after a crash.
    for life in 0..2 {
        let Some(gateway) = answered(Gateway::start(&disk, clock()).await) else {
            totals.refused += u64::from(life == 0);
            disk.kill();
            break;
        };
        totals.started += u64::from(life == 0);
        gateway.assert_never_wrong(image).await;
        if life == 0 {
            gateway.live_on(&mut rng).await;
        }
        disk.kill();
    }

    let exempt = subtrees(&image.files[&database()], pages);
    let options = Options { file_system: disk.mount(), clock: clock(), ..Options::new(DATA_DIR) };
    match salvage(options, false, &|_| {}).await {
        Ok(salvaged) => assert_salvaged(&disk, image, &salvaged, exempt.as_deref(), totals).await,
        Err(error) => {
            let is_all_gone = exempt.is_none_or(|bytes| image.objects.keys().all(|key| holds(&bytes, key)));
            assert!(is_all_gone && error.to_string().contains("nothing readable"), "{error}");
            totals.nothing_readable += 1;
        }
    }
    disk.kill();
    let left = files_of(&disk);
    for (path, bytes) in
        image.files.iter().filter(|(path, _)| path.starts_with(Path::new(DATA_DIR).join("volumes")))
    {
        assert!(left.get(path) == Some(bytes), "{} was changed or deleted", path.display());
    }
}

async fn assert_salvaged(
    disk: &SimulatedDisk,
    image: &Image,
    salvaged: &Salvaged,
    exempt: Option<&[u8]>,
    totals: &mut Totals,
) {
    disk.kill();
    let gateway = Gateway::start(disk, clock()).await.expect("the salvaged directory opens");
    let is_behind = salvaged.lost.iter().any(|what| what.starts_with("the last"));
    assert!(!is_behind || exempt.is_none_or(|bytes| holds(bytes, "version")), "{salvaged:?}");
    // It may have lost its name.
    let bucket = gateway.engine.begin().buckets(None, 1, |bucket| bucket.address).await.unwrap().pop();
    let bucket = bucket.unwrap_or_else(|| BucketAddress::parse(BUCKET).unwrap());
    let mut missing = 0;
    for (key, expected) in &image.objects {
        let found = gateway.contents(&bucket, key).await;
        if found.as_ref().is_ok_and(|found| found == expected) {
            continue;
        }
        let name = &key[900..];
        assert!(
            is_behind || matches!(found, Ok(None)),
            "{name} has come back wrong: {found:?}, {salvaged:?}"
        );
        assert!(exempt.is_none_or(|bytes| holds(bytes, key)), "{name} is lost: {salvaged:?}");
        assert!(!salvaged.lost.is_empty(), "{name} is lost without a word");
        missing += 1;
    }
    assert!(is_behind || gateway.engine.accounts().user_by_access_key("REVOKED").await.unwrap().is_none());
    *(if missing == 0 { &mut totals.salvaged_whole } else { &mut totals.salvaged_in_part }) += 1;
    gateway.run_chores().await.expect("the background work finishes");
}

fn run(is_stopped_cleanly: bool) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let seeds = crate::chosen_seeds(SEEDS);
    let mut totals = Totals::default();
    runtime.block_on(async {
        let image = image(is_stopped_cleanly).await;
        for seed in seeds.clone() {
            trial(&image, seed, &mut totals).await;
        }
    });
    println!("seeds {seeds:?}: {totals:?}");
    if seeds.end - seeds.start >= SEEDS {
        assert!(totals.started > 0 && totals.refused > 0 && totals.salvaged_in_part > 0, "{totals:?}");
    }
}

#[test]
fn after_a_clean_stop_it_gives_no_wrong_answer_and_is_salvaged() {
    run(true);
}

#[test]
fn after_a_crash_it_gives_no_wrong_answer_and_is_salvaged() {
    run(false);
}
