//! Progress on standard error. A bar shows on a terminal only, and clears itself when it is dropped.

use std::cell::Cell;
use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use weirgate_maintenance::Event;

use super::table::printable;

/// For work whose size is not known. `what` follows the count.
pub fn spinner(what: &'static str) -> ProgressBar {
    styled(ProgressBar::new_spinner(), "{spinner} {human_pos} {msg}").with_message(what)
}

pub fn bar(total: u64, what: &'static str) -> ProgressBar {
    styled(ProgressBar::new(total), "{bar:30} {human_pos}/{human_len} {msg}, {eta} left").with_message(what)
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar
}

const LINE_EVERY: Duration = Duration::from_secs(10);

/// How far a check, a backup or a restore has come. Without a terminal it prints a line now and then.
pub struct Meter {
    bar: ProgressBar,
    records: Cell<u64>,
    last_line: Cell<Instant>,
}

impl Meter {
    pub fn start() -> Self {
        let bar =
            styled(ProgressBar::new(0), "{spinner} {msg} [{wide_bar}] {bytes}/{total_bytes}, {eta} left");
        Self { bar, records: Cell::new(0), last_line: Cell::new(Instant::now()) }
    }

    pub fn note(&self, event: Event) {
        match event {
            Event::Records(more) => {
                self.records.set(self.records.get() + more);
                self.bar.set_message(format!("{} records", HumanCount(self.records.get())));
            }
            Event::Total(bytes) => self.bar.set_length(bytes),
            Event::Bytes(more) => self.bar.inc(more),
            Event::Damage(what) => {
                self.above(|| crate::table::remark(format_args!("damaged: {}", printable(&what))))
            }
        }
        if self.last_line.get().elapsed() >= LINE_EVERY && !io::stderr().is_terminal() {
            self.last_line.set(Instant::now());
            let [done, total] = [self.bar.position(), self.bar.length().unwrap_or(0)].map(HumanBytes);
            crate::table::remark(format_args!("{}, {done} of {total}", self.bar.message()));
        }
    }

    /// Lets `print` write whole lines without tearing the bar.
    pub fn above(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }
}

/// `12,345 records and 6.00 GiB`
pub fn amount(records: u64, bytes: u64) -> String {
    format!("{} records and {}", HumanCount(records), HumanBytes(bytes))
}
