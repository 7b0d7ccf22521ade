//! What every metadata store must do. Each case gets two handles on one store, which on PostgreSQL
//! are as far apart as two gateways.

use std::collections::{BTreeMap, HashSet};
use std::ops::ControlFlow::Break;
use std::sync::Arc;

use futures_util::future::join_all;
use weirgate_model::{Bounds, Change, Exceeded, Record, Tally};
use weirgate_store::{
    Check, Commit, Database, Error, Key, KeyRange, Metadata, PAGE_BYTES, PAGE_ENTRIES, Space, TallyMove,
    Version, mirror,
};

type Store = Arc<dyn Metadata>;

macro_rules! cases {
    ($($case:ident),* $(,)?) => {
        mod case {$(
            #[tokio::test(flavor = "multi_thread")]
            async fn $case() {
                let on_stores = async |both: [super::Database; 2]| super::$case(both.map(|one| one.metadata)).await;
                crate::on_metadata(stringify!($case), on_stores).await;
            }
        )*}
    };
}

cases!(
    scans_follow_the_bytes_of_the_keys,
    a_version_never_comes_back,
    a_refused_commit_leaves_nothing_and_fails_no_other,
    tallies_move_as_the_model_says,
    racing_increments_are_all_kept,
    racing_growth_fills_a_bound_exactly,
    a_range_found_empty_keeps_out_a_racing_insert,
    large_commits_are_seen_whole,
    a_snapshot_stays_as_it_was_and_comes_in_bounded_pages,
    a_mirror_holds_the_records_of_its_source_and_no_others,
    closing_finishes_what_is_queued,
);

fn key(number: u64) -> Key {
    Key::new(Space::Object).number(1).number(number)
}

fn tally() -> Key {
    Key::new(Space::Tally).text("test")
}

fn put(key: Key, value: u64) -> Commit {
    let mut commit = Commit::default();
    commit.put(key, &value);
    commit
}

fn checked(check: Check, commit: Commit) -> Commit {
    Commit { checks: vec![check], ..commit }
}

async fn version(store: &Store, key: &Key) -> Option<Version> {
    store.get(key).await.unwrap().map(|entry| entry.version)
}

async fn stored_tally(store: &Store) -> Tally {
    store.record(&tally()).await.unwrap().unzip().1.unwrap_or_default()
}

/// The same numbers in every run.
fn numbers() -> impl FnMut(u64) -> u64 {
    let mut state = 1u64;
    move |below| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 16) % below
    }
}

async fn scans_follow_the_bytes_of_the_keys([one, other]: [Store; 2]) {
    let mut random = numbers();
    let longest: String = (0..2080).map(|_| char::from(1 + random(127) as u8)).collect();
    let texts = ["", "\0", "A", "a", "a\0b", "a'; --", "a/", "ab", "é", "\u{10ffff}", &longest];
    let model: BTreeMap<_, _> =
        texts.iter().map(|text| Key::new(Space::Object).text(text)).zip(0u64..).collect();
    let writes = model.iter().map(|(key, value)| (key.clone(), Some(value.encode()))).collect();
    one.commit(Commit { writes, ..Commit::default() }).await.unwrap();
    for (start, end, limit) in model
        .keys()
        .flat_map(|start| model.keys().map(move |end| (start, end)))
        .flat_map(|(start, end)| [0, 2, usize::MAX].map(|limit| (start, end, limit)))
    {
        let found = other.records::<u64>(&KeyRange { start: start.clone(), end: end.clone() }, limit).await;
        let within = model.clone().into_iter().filter(|(key, _)| start <= key && key < end);
        assert_eq!(found.unwrap(), Vec::from_iter(within.take(limit)));
    }
    let all = Key::new(Space::Object).range();
    let mut visits = 0;
    let mut first = |_: &[u8], _: &[u8]| {
        visits += 1;
        Ok(Break(()))
    };
    other.scan(&all, 100, &mut first).await.unwrap();
    assert_eq!(visits, 1);
    assert!(matches!(other.scan(&all, 100, &mut |_, _| Err(Error::BlobGone)).await, Err(Error::BlobGone)));
    assert_eq!(other.records::<u64>(&all, 100).await.unwrap().len(), model.len());
}

async fn a_version_never_comes_back(stores: [Store; 2]) {
    let mut seen = HashSet::new();
    for store in stores.iter().cycle().take(6) {
        for value in [Some(vec![]), Some(vec![]), None] {
            let before = Check::Version(key(1), version(store, &key(1)).await);
            let writes = [(key(1), value.clone())].into();
            store.commit(checked(before, Commit { writes, ..Commit::default() })).await.unwrap();
            let entry = stores[0].get(&key(1)).await.unwrap();
            assert!(entry.as_ref().is_none_or(|entry| seen.insert(entry.version.0)));
            assert_eq!(entry.map(|entry| entry.value), value);
        }
    }
}

async fn a_refused_commit_leaves_nothing_and_fails_no_other([one, other]: [Store; 2]) {
    one.commit(put(key(0), 0)).await.unwrap();
    let stale = version(&one, &key(0)).await;
    other.commit(put(key(0), 0)).await.unwrap();
    let commit = |number: u64| {
        let mut commit = put(key(number), number);
        commit.count(tally(), Change::object(1));
        let bounds = Bounds { bytes: Some(5), objects: None };
        let change = Change::data(6);
        match number % 5 {
            0 => commit.checks.push(Check::Version(key(0), stale)),
            1 => commit.checks.push(Check::Version(key(0), None)),
            2 => commit.checks.push(Check::Empty(Key::new(Space::Object).range())),
            3 => commit.move_tally(tally().number(1), TallyMove { change, bounds, hour: 0 }),
            _ => commit.checks.push(Check::Empty(Key::new(Space::Upload).range())),
        }
        one.commit(commit)
    };
    for (number, outcome) in (1..=100).zip(join_all((1..=100).map(commit)).await) {
        match (number % 5, outcome) {
            (0..=2, Err(Error::Conflict)) | (4, Ok(())) => {}
            (3, Err(Error::OutOfBounds { tally: passed, bound })) => {
                assert_eq!((passed, bound), (tally().number(1), Exceeded::Bytes(5)));
            }
            other => panic!("{other:?}"),
        }
        assert_eq!(version(&other, &key(number)).await.is_some(), number % 5 == 4);
    }
    assert_eq!(stored_tally(&other).await.objects, 20);
}

async fn tallies_move_as_the_model_says(stores: [Store; 2]) {
    let mut random = numbers();
    let mut model = Tally::default();
    let mut hour = 500_000;
    let mut refusals = 0;
    for store in stores.iter().cycle().take(600) {
        // Now and then the clock goes back, or jumps so far that the integral passes 64 bits.
        hour = hour + [0, 0, 1, 2, 3, 1 << 24][random(6) as usize] - random(2);
        let mut signed = |most: u64| if random(4) == 0 { 0 } else { random(2 * most) as i64 - most as i64 };
        let change = Change { bytes: signed(1 << 44), objects: signed(5), rounded_bytes: signed(1 << 44) };
        let bytes =
            [None, Some(u64::MAX), Some(random(1 << 46)), Some(model.bytes + change.bytes.unsigned_abs())];
        let bounds =
            Bounds { bytes: bytes[random(4) as usize], objects: Some(random(60)).filter(|most| *most < 20) };
        let mut commit = Commit::default();
        let before = version(store, &tally()).await;
        commit.move_tally(tally(), TallyMove { change, bounds, hour });
        let mut expected = model.moved(change, bounds, hour);
        match random(60) {
            0 => expected = expected.map(|_| Tally::default()).inspect(|_| commit.delete(tally())),
            1..4 => expected = expected.map(|_| model).inspect(|old| commit.put(tally(), old)),
            _ => {}
        }
        match (store.commit(commit).await, expected) {
            (Ok(()), Ok(moved)) => {
                assert!(before.is_none() || version(store, &tally()).await != before);
                model = moved;
            }
            (Err(Error::OutOfBounds { bound, .. }), Err(expected)) if bound == expected => refusals += 1,
            other => panic!("{other:?}"),
        }
        assert_eq!(stored_tally(store).await, model);
    }
    assert!(refusals > 20);
}

async fn racing_increments_are_all_kept(stores: [Store; 2]) {
    let add_ten = async |store: &Store| {
        let mut added = 0;
        while added < 10 {
            let (version, value) = store.record::<u64>(&key(1)).await.unwrap().unzip();
            match store
                .commit(checked(Check::Version(key(1), version), put(key(1), value.unwrap_or(0) + 1)))
                .await
            {
                Err(Error::Conflict) => {}
                outcome => added += outcome.map(|()| 1).unwrap(),
            }
        }
    };
    join_all(stores.iter().cycle().take(8).map(add_ten)).await;
    assert_eq!(stores[0].record::<u64>(&key(1)).await.unwrap().unwrap().1, 80);
}

async fn racing_growth_fills_a_bound_exactly(stores: [Store; 2]) {
    let grow = |(number, store): (u64, &Store)| {
        let mut commit = put(key(number), 0);
        let store = store.clone();
        let bounds = Bounds { bytes: Some(2500), objects: None };
        commit.move_tally(tally(), TallyMove { change: Change::object(10), bounds, hour: 1 });
        async move { store.commit(commit).await }
    };
    let outcomes = join_all((0..400).zip(stores.iter().cycle()).map(grow)).await;
    assert!(outcomes.iter().all(|outcome| matches!(outcome, Ok(()) | Err(Error::OutOfBounds { .. }))));
    let kept = stores[0].records::<u64>(&Key::new(Space::Object).range(), 1000).await.unwrap();
    assert_eq!((outcomes.iter().flatten().count(), kept.len()), (250, 250));
    assert_eq!(stored_tally(&stores[1]).await.bytes, 2500);
}

/// As when a bucket is deleted while an object is put. The two write no key in common.
async fn a_range_found_empty_keeps_out_a_racing_insert([one, other]: [Store; 2]) {
    for round in 0..200 {
        let [left, right] = [Space::Object, Space::Upload].map(|space| Key::new(space).number(round));
        let fill = |own: &Key, rival: &Key| {
            checked(Check::Empty(rival.clone().range()), put(own.clone().text("a"), 0))
        };
        let outcomes = tokio::join!(one.commit(fill(&left, &right)), other.commit(fill(&right, &left)));
        assert!(
            matches!(outcomes, (Ok(()), Err(Error::Conflict)) | (Err(Error::Conflict), Ok(()))),
            "{outcomes:?}"
        );
    }
}

async fn large_commits_are_seen_whole([one, other]: [Store; 2]) {
    let all = Key::new(Space::Object).range();
    let write = async {
        for round in 0..4u64 {
            let keys = (0..8000).map(|number| Key::new(Space::Object).number(number));
            let writes = keys.map(|key| (key, Some(round.encode()))).collect();
            one.commit(Commit { writes, ..Commit::default() }).await.unwrap();
        }
    };
    let read = async {
        loop {
            let found = other.records::<u64>(&all, usize::MAX).await.unwrap();
            let Some((_, first)) = found.first() else {
                tokio::task::yield_now().await;
                continue;
            };
            assert!(found.len() == 8000 && found.iter().all(|(_, round)| round == first));
            if *first == 3 {
                break;
            }
            tokio::task::yield_now().await;
        }
    };
    tokio::join!(write, read);
    let writes = [(key(0), Some(vec![7; 5 << 20]))].into();
    one.commit(Commit { writes, ..Commit::default() }).await.unwrap();
    assert!(other.get(&key(0)).await.unwrap().unwrap().value == vec![7; 5 << 20]);
}

async fn a_snapshot_stays_as_it_was_and_comes_in_bounded_pages([one, other]: [Store; 2]) {
    let value = |number: u64| vec![number as u8; if number < 5 { PAGE_BYTES / 2 } else { 8 }];
    let writes = (0..1500).map(|number| (key(number), Some(value(number)))).collect();
    one.commit(Commit { writes, ..Commit::default() }).await.unwrap();
    // More than there are connections for them, so each must give its own back.
    for _ in 0..20 {
        drop(one.snapshot().await.unwrap());
    }
    let snapshot = one.snapshot().await.unwrap();
    let mut later = put(key(2000), 0);
    later.delete(key(7));
    other.commit(later).await.unwrap();

    assert!(snapshot.get(&key(2000)).await.unwrap().is_none());
    assert_eq!(snapshot.get(&key(7)).await.unwrap().unwrap().value, value(7));
    let mut rest = Key::new(Space::Object).range();
    let mut lengths = Vec::new();
    let mut numbers = 0..;
    while let Some(page) = snapshot.next_page(&mut rest).await.unwrap() {
        lengths.push(page.len());
        for ((found, stored), number) in page.into_iter().zip(&mut numbers) {
            assert!(found == key(number) && stored.unwrap() == value(number));
        }
    }
    assert_eq!(lengths, [2, 2, PAGE_ENTRIES, 1496 - PAGE_ENTRIES]);
    assert!(one.snapshot().await.unwrap().get(&key(7)).await.unwrap().is_none());
}

/// The source is the same store as it was earlier.
async fn a_mirror_holds_the_records_of_its_source_and_no_others([one, other]: [Store; 2]) {
    let mut first = Commit::default();
    (1..2500).for_each(|number| first.put(key(2 * number), &number));
    first.count(tally(), Change::object(7));
    one.commit(first).await.unwrap();
    let all = Key::new(Space::Object).range();
    let spared = Key::new(Space::Task);
    let source = one.snapshot().await.unwrap();
    let before = one.records::<u64>(&all, usize::MAX).await.unwrap();
    let mut changes = put(spared.clone(), 0);
    [0, 2, 2001, 9000].into_iter().for_each(|number| changes.put(key(number), &0u64));
    changes.delete(key(4000));
    changes.count(tally(), Change::object(1));
    one.commit(changes).await.unwrap();

    assert_eq!(mirror(&*source, &*other, &spared, &drop).await.unwrap(), 6);
    assert_eq!(mirror(&*source, &*other, &spared, &drop).await.unwrap(), 0);
    assert_eq!(one.records::<u64>(&all, usize::MAX).await.unwrap(), before);
    assert!(stored_tally(&one).await.bytes == 7 && version(&one, &spared).await.is_some());
}

async fn closing_finishes_what_is_queued([store, _]: [Store; 2]) {
    let commits = join_all((0..20).map(|number| store.commit(put(key(number), 0))));
    let (outcomes, ()) = tokio::join!(biased; commits, store.close());
    assert!(outcomes.iter().all(Result::is_ok));
    assert!(store.get(&key(0)).await.is_err() && store.commit(put(key(0), 0)).await.is_err());
}
