//! The flags of the background scrub.

use clap::builder::BoolishValueParser;
use weirgate_maintenance::Scrub;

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
    pub fn settings(&self) -> Scrub {
        Scrub {
            bytes_per_second: self.scrub_rate.saturating_mul(1 << 20),
            interval_seconds: self.scrub_interval,
            repair: self.scrub_repair,
        }
    }
}
