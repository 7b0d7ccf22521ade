//! A plugin's settings, its clock and its log.

use super::weirgate::plugin::{clock, config, log};
use super::{Host, milliseconds};
use crate::plugin_log::Level;

impl config::Host for Host {
    fn get(&mut self, name: String) -> Option<String> {
        let value = self.plugin.values.get(&name)?;
        if self.plugin.package.manifest.settings.get(&name).is_some_and(|setting| setting.secret) {
            self.transcript.conceal(value);
        }
        Some(value.clone())
    }
}

impl clock::Host for Host {
    fn now(&mut self) -> u64 {
        milliseconds(self.shared.engine.now())
    }
}

impl log::Host for Host {
    fn write(&mut self, level: log::Level, message: String) {
        let level = match level {
            log::Level::Debug => Level::Debug,
            log::Level::Info => Level::Info,
            log::Level::Warn => Level::Warn,
            log::Level::Error => Level::Error,
        };
        self.transcript.write(level, &message);
    }
}
