//! Commits as the columns that the server's `apply` function takes, and rows as entries.

use tokio_postgres::Row;
use weirgate_model::{Exceeded, Record, Tally};

use crate::{Check, Commit, Entry, Error, Key, Result, Space, TallyMove, Version};

/// What PostgreSQL's index takes, with some room. The engine's longest key has under 2,100 bytes.
const KEY_BYTES: usize = 2600;

/// The values are those in the schema.
#[derive(Clone, Copy)]
enum Kind {
    Begin = 0,
    HasVersion = 1,
    IsEmpty = 2,
    Fits = 3,
    Move = 4,
    Put = 5,
    PutTally = 6,
    Delete = 7,
    Announce = 8,
}

#[derive(Default)]
pub struct Steps {
    pub kinds: Vec<i16>,
    pub keys: Vec<Vec<u8>>,
    pub data: Vec<Vec<u8>>,
    pub numbers: [Vec<i64>; 4],
    /// For each step that can fail: its number from 1, its commit, and what that failure means.
    refusals: Vec<(usize, usize, Error)>,
    commits: usize,
}

/// Turns the tallies that a commit writes whole into the server's form. What the server could
/// not take is refused here, where it fails no other commit.
pub fn prepare(commit: &mut Commit) -> Result<()> {
    let refuse = |why: &str| Err(std::io::Error::other(why.to_owned()).into());
    if !commit.tallies.keys().all(is_tally) {
        return refuse("a tally is outside its space");
    }
    for (key, value) in &mut commit.writes {
        let Some(value) = value else { continue };
        if key.as_bytes().len() > KEY_BYTES {
            return refuse("a key is too long for PostgreSQL");
        }
        if is_tally(key) {
            let fields = Tally::decode(value)?.fields().map(|field| field.to_string());
            *value = format!("{{{}}}", fields.join(",")).into_bytes();
        }
    }
    Ok(())
}

impl Steps {
    /// `commit` has been through [`prepare`].
    pub fn add(&mut self, commit: Commit) {
        self.push(Kind::Begin, &Key::from_bytes(&[]), Vec::new(), [0; 4]);
        for check in commit.checks {
            match check {
                Check::Version(key, version) => {
                    let version = version.map_or(0, |version| version.0 as i64);
                    self.push(Kind::HasVersion, &key, Vec::new(), [version, 0, 0, 0]);
                }
                Check::Empty(range) => {
                    self.push(Kind::IsEmpty, &range.start, range.end.as_bytes().into(), [0; 4])
                }
            }
            self.fails_with(Error::Conflict);
        }
        for (key, TallyMove { change, bounds, .. }) in &commit.tallies {
            self.bound(key, 1, change.bytes, bounds.bytes.map(Exceeded::Bytes));
            self.bound(key, 2, change.objects, bounds.objects.map(Exceeded::Objects));
        }
        for (key, TallyMove { change, hour, .. }) in commit.tallies {
            self.push(
                Kind::Move,
                &key,
                Vec::new(),
                [change.bytes, change.objects, change.rounded_bytes, hour as i64],
            );
        }
        for (key, value) in commit.writes {
            match value {
                Some(value) if is_tally(&key) => self.push(Kind::PutTally, &key, value, [0; 4]),
                Some(value) => self.push(Kind::Put, &key, value, [0; 4]),
                None => self.push(Kind::Delete, &key, Vec::new(), [0; 4]),
            }
            if key.is_watched() {
                self.push(Kind::Announce, &key, Vec::new(), [0; 4]);
            }
        }
        self.commits += 1;
    }

    /// Each commit's outcome, given the numbers of the steps that failed, in order.
    pub fn outcomes(self, failed: &[i32]) -> Vec<Result<()>> {
        let mut outcomes = vec![Ok(()); self.commits];
        for (step, commit, error) in self.refusals {
            if failed.binary_search(&(step as i32)).is_ok() {
                outcomes[commit] = Err(error);
            }
        }
        outcomes
    }

    /// Only growth is bounded.
    fn bound(&mut self, tally: &Key, field: i64, change: i64, bound: Option<Exceeded>) {
        if let Some(bound @ (Exceeded::Bytes(most) | Exceeded::Objects(most))) = bound.filter(|_| change > 0)
        {
            self.push(Kind::Fits, tally, Vec::new(), [field, change, most.try_into().unwrap_or(i64::MAX), 0]);
            self.fails_with(Error::OutOfBounds { tally: tally.clone(), bound });
        }
    }

    fn push(&mut self, kind: Kind, key: &Key, data: Vec<u8>, numbers: [i64; 4]) {
        self.kinds.push(kind as i16);
        self.keys.push(key.as_bytes().into());
        self.data.push(data);
        self.numbers.iter_mut().zip(numbers).for_each(|(column, number)| column.push(number));
    }

    fn fails_with(&mut self, error: Error) {
        self.refusals.push((self.kinds.len(), self.commits, error));
    }
}

fn is_tally(key: &Key) -> bool {
    key.is_in(Space::Tally)
}

/// From a row that starts with `version, value, tally::text`.
pub fn entry(row: &Row) -> Result<Entry> {
    let version = Version(row.try_get::<_, i64>(0)? as u64);
    if let Some(value) = row.try_get(1)? {
        return Ok(Entry { version, value });
    }
    let text = row.try_get::<_, Option<&str>>(2)?.unwrap_or_default();
    let fields: Option<Vec<u128>> =
        text.trim_matches(['{', '}']).split(',').map(|field| field.parse().ok()).collect();
    let tally = fields.and_then(|fields| Tally::from_fields(fields.try_into().ok()?));
    Ok(Entry { version, value: tally.ok_or_else(|| Error::Damaged("a tally is malformed".into()))?.encode() })
}
