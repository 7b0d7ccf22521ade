//! The flags of the background scrub.

use std::time::Duration;

use clap::builder::BoolishValueParser;
use weirgate_engine::{Jobs, Scrub};

#[derive(clap::Args)]
pub struct ScrubOptions {
    /// Verify stored data in the background at this many MiB a second; 0 switches that off
    #[arg(long, env = "WEIRGATE_SCRUB_RATE", default_value_t = 8, value_name = "MIB")]
    scrub_rate: u64,

    /// The least time from the start of one scrub to the start of the next
    #[arg(long, env = "WEIRGATE_SCRUB_INTERVAL", default_value_t = 7 * 86_400, value_name = "SECONDS")]
    scrub_interval: u64,

    /// Let the scrub repair what `weirgate check --repair` would
    #[arg(long, env = "WEIRGATE_SCRUB_REPAIR", value_parser = BoolishValueParser::new())]
    scrub_repair: bool,
}

impl ScrubOptions {
    pub fn start(&self, jobs: &mut Jobs) {
        let scrub = Scrub {
            bytes_per_second: self.scrub_rate.saturating_mul(1 << 20),
            interval_seconds: self.scrub_interval,
            repair: self.scrub_repair,
        };
        if scrub.bytes_per_second > 0 {
            jobs.every(
                "scrub",
                Duration::from_secs(1),
                move |engine| async move { engine.scrub(scrub).await },
            );
        }
    }
}
