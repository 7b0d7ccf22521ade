//! Power cuts, I/O errors, full disks and damaged metadata, simulated under the engine and checked against a model.

#![allow(clippy::unwrap_used)]

mod damage;
mod disk;
mod failing;
mod gateway;
mod model;
mod plugin;
mod survey;
mod trial;
mod workload;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use disk::Paths;
use trial::{Totals, Trial};

const SEEDS: u64 = 300;

/// `WEIRGATE_SEEDS` is how many, or a range such as `70..71`.
fn chosen_seeds(usual: u64) -> Range<u64> {
    let Ok(text) = std::env::var("WEIRGATE_SEEDS") else { return 0..usual };
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    let number = |text: &str| {
        text.trim().replace([',', '_'], "").parse::<u64>().expect("WEIRGATE_SEEDS is a count, or FIRST..END")
    };
    number(first)..number(end)
}

/// Stops at the first seed that fails, and tells its story.
fn run(seeds: Range<u64>, ignored_syncs: Paths) -> Result<Totals, (u64, String)> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let mut totals = Totals::default();
    for seed in seeds {
        let mut trial = Trial::new(seed, ignored_syncs);
        trial.totals = totals;
        if catch_unwind(AssertUnwindSafe(|| runtime.block_on(trial.run()))).is_err() {
            return Err((seed, trial.story.join("\n")));
        }
        totals = trial.totals;
    }
    Ok(totals)
}

#[test]
fn nothing_acknowledged_is_lost_wherever_the_power_is_cut() {
    let seeds = chosen_seeds(SEEDS);
    assert!(!seeds.is_empty(), "WEIRGATE_SEEDS names no seed");
    let totals = run(seeds.clone(), |_| false)
        .unwrap_or_else(|(seed, story)| panic!("WEIRGATE_SEEDS={seed}..{} failed after:\n{story}", seed + 1));
    println!("seeds {seeds:?}: {totals:?}");
}

#[test]
fn leaving_out_any_kind_of_sync_is_noticed() {
    let kinds: [(&str, Paths); 9] = [
        ("packs", |path| path.contains("/packs/")),
        ("large files", |path| path.split_once("/files/").is_some_and(|(_, rest)| rest.contains('/'))),
        ("the metadata", |path| path.contains("/metadata.")),
        ("the master key", |path| path.contains("/master.")),
        ("the folders of packs", |path| path.ends_with("/packs")),
        ("the folders of large files", |path| {
            path.split_once("/files/").is_some_and(|(_, rest)| rest.len() == 2)
        }),
        ("the folder of volumes", |path| path.ends_with("/volumes")),
        ("the data directory", |path| path == gateway::DATA_DIR),
        ("the data directory's parent", |path| path == "/srv"),
    ];
    for (kind, paths) in kinds {
        let Err((seed, _)) = run(0..10 * SEEDS, paths) else { panic!("no seed needs the syncs of {kind}") };
        assert!(run(seed..seed + 1, |_| false).is_ok(), "seed {seed} fails with the syncs of {kind} too");
        println!("without the syncs of {kind}, seed {seed} fails");
    }
}
