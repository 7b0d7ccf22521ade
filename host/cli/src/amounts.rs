//! Sizes, counts and rates as the commands show them.

use indicatif::{HumanBytes, HumanCount};
use weirgate_model::amount::UNLIMITED;
pub use weirgate_model::amount::{Most, bandwidth, count, operations, show_size, size};

/// For what was measured: rounded to two decimals.
pub fn about(bytes: u64) -> String {
    HumanBytes(bytes).to_string()
}

pub fn show_count(most: Option<u64>) -> String {
    most.map_or_else(|| UNLIMITED.into(), |most| HumanCount(most).to_string())
}

pub fn show_rate(per_minute: Option<u64>, show: fn(Option<u64>) -> String) -> String {
    match per_minute {
        None => UNLIMITED.into(),
        Some(rate) if rate.is_multiple_of(60) => format!("{}/s", show(Some(rate / 60))),
        Some(rate) => format!("{}/min", show(Some(rate))),
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn what_is_shown_reads_back_the_same() {
        assert_eq!(
            [10_000_000_000, 3 << 29, 1024, 999].map(Some).map(show_size),
            ["10 GB", "1.5 GiB", "1 KiB", "999 B"]
        );
        let mut random = StdRng::seed_from_u64(11);
        for _ in 0..2000 {
            let unit = [2_u64, 10][random.random_range(0..2)].pow(random.random_range(0..13));
            let most = Some(random.random_range(1..5000_u64) * unit);
            assert_eq!(size(&show_size(most)), Ok(Most(most)));
            assert_eq!(count(&show_count(most)), Ok(Most(most)));
            assert_eq!(bandwidth(&show_rate(most, show_size)), Ok(Most(most)));
            assert_eq!(operations(&show_rate(most, show_count)), Ok(Most(most)));
        }
    }
}
