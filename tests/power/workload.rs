//! Chooses operations that suit what is stored.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use bytes::Bytes;
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use weirgate_model::Versioning;
use weirgate_model::bounds::LEAST_PART_BYTES;

use crate::model::{Action, Admin, Bucket, Data, Model, Operation, User};

const USERS: [&str; 2] = ["ann", "bob"];
const BUCKETS: [&str; 2] = ["first", "second"];
const KEYS: [&str; 4] = ["a", "b", "c/d", "e"];
const FULL_PART: usize = LEAST_PART_BYTES as usize;

/// All data is some stretch of this.
static NOISE: LazyLock<Bytes> = LazyLock::new(|| {
    let mut noise = vec![0; FULL_PART + (1 << 20)];
    SmallRng::seed_from_u64(0).fill(&mut noise[..]);
    noise.into()
});

pub fn data(rng: &mut SmallRng, length: usize) -> Data {
    let start = rng.random_range(0..NOISE.len() - length);
    Data(NOISE.slice(start..start + length))
}

/// Empty, packed in one block or two, or in a file that takes one write or two.
fn any_data(rng: &mut SmallRng) -> Data {
    let length = match rng.random_range(0..40) {
        0 => 0,
        1..24 => rng.random_range(1..6_000),
        24..30 => rng.random_range(6_000..=128 << 10),
        30..39 => rng.random_range((128 << 10) + 1..160 << 10),
        _ => rng.random_range(500 << 10..600 << 10),
    };
    data(rng, length)
}

/// Operations to run at the same time. Their order makes no difference to the model.
pub fn round(model: &Model, rng: &mut SmallRng) -> Vec<Operation> {
    let Some(owner) = model.users.keys().choose(rng).cloned() else {
        return vec![Operation::Admin(save_user(rng))];
    };
    let name = pick(&BUCKETS, rng);
    let Some(bucket) = model.buckets.get(&name) else {
        return vec![Operation::CreateBucket { bucket: name, owner }];
    };
    if rng.random_ratio(1, 4) {
        return vec![Operation::Admin(admin(model, name, owner, rng))];
    }
    let keys: BTreeMap<_, _> =
        (0..rng.random_range(1..=3)).map(|_| (pick(&KEYS, rng), name.clone())).collect();
    let operation =
        |(key, name): (String, _)| Operation::Object { action: action(bucket, &key, rng), bucket: name, key };
    keys.into_iter().map(operation).collect()
}

fn action(bucket: &Bucket, key: &str, rng: &mut SmallRng) -> Action {
    if let Some(parts) = bucket.uploads.get(key) {
        // Only the last part may be small, and a full one is dear.
        let full_first = parts.get(&1).is_some_and(|part| part.0.len() == FULL_PART);
        return match (rng.random_range(0..10), parts.keys().last()) {
            (0, _) => Action::Abort,
            (1..8, Some(&last)) if full_first && last > 1 => Action::Complete(vec![1, last]),
            (1..6, Some(&last)) if !full_first => Action::Complete(vec![last]),
            (_, None) if rng.random_ratio(1, 30) => Action::PutPart(1, data(rng, FULL_PART)),
            _ => Action::PutPart(rng.random_range(2..=3), any_data(rng)),
        };
    }
    match (rng.random_range(0..10), bucket.objects.get(key)) {
        (0..2, _) => Action::BeginUpload,
        (2..4, Some(_)) => Action::Delete,
        (4..6, Some(versions)) => Action::DeleteVersion(rng.random_range(0..versions.len())),
        _ => Action::Put { data: any_data(rng), encrypted: rng.random_ratio(1, 5) },
    }
}

fn admin(model: &Model, bucket: String, user: String, rng: &mut SmallRng) -> Admin {
    match rng.random_range(0..20) {
        0 => Admin::PurgeUser(user),
        1 => Admin::PurgeBucket(bucket),
        2..4 => Admin::GiveBucket { bucket, owner: user },
        4..8 => Admin::SetVersioning(bucket, Versioning::Enabled),
        8 => Admin::SetVersioning(bucket, Versioning::Suspended),
        9..11 => Admin::SetManyVolumes(!model.many_volumes),
        11..14 if model.plugin.len() > 1 => Admin::RollBackPlugin,
        11..17 if model.plugin.len() < 8 => {
            // The largest is stored in two pieces.
            let length = if rng.random_ratio(1, 100) { 1_100_000 } else { rng.random_range(100..20_000) };
            Admin::InstallPlugin(data(rng, length))
        }
        _ => save_user(rng),
    }
}

fn save_user(rng: &mut SmallRng) -> Admin {
    let quota = rng.random::<bool>().then(|| rng.random_range(200_000..2_000_000));
    Admin::SaveUser(pick(&USERS, rng), User { quota, key: format!("KEY{:016X}", rng.random::<u64>()) })
}

fn pick(names: &[&str], rng: &mut SmallRng) -> String {
    names.choose(rng).unwrap().to_string()
}
