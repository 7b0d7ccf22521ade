//! The console listener.

use std::sync::Arc;

use super::{Client, Server};

impl Server {
    /// It signs nothing, and does not follow a restart.
    pub fn console(&self) -> Client {
        let log = self.log();
        let rest = log.split_once("/metrics are at http://127.0.0.1:").unwrap().1;
        let port: u16 = rest.split(|letter: char| !letter.is_ascii_digit()).next().unwrap().parse().unwrap();
        Client::new(Arc::new(port.into()))
    }

    /// The value of one series, named with its labels. One that is absent is 0.
    pub fn metric(&self, series: &str) -> f64 {
        let page = self.console().get("/metrics").ok();
        let value = page.text().lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.map_or(0.0, |value| value.parse().unwrap())
    }
}
