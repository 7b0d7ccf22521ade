//! Runs each fuzz target on its seeds, among which is every input that has found a fault. This also
//! keeps the targets compiled and linted, without a second build of all that they depend on.

#![allow(clippy::unwrap_used)]

extern crate self as weirgate_fuzz;

use std::fs;

#[path = "src/lib.rs"]
mod shared;
pub use shared::*;

macro_rules! replay {
    ($($target:ident)*) => {
        #[path = "targets"]
        mod targets {
            $(pub mod $target;)*
        }

        $(#[test]
        fn $target() {
            replay(stringify!($target), targets::$target::check);
        })*
    };
}

replay!(chunks dates forms policies ranges records signatures xml);

fn replay(target: &str, check: fn(&[u8])) {
    let folder = format!("{}/../../fuzz/seeds/{target}", env!("CARGO_MANIFEST_DIR"));
    let seeds: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!seeds.is_empty());
    for seed in seeds {
        println!("{}", seed.display());
        check(&fs::read(seed).unwrap());
    }
}
