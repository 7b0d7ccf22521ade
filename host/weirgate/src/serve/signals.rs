//! What the signals do: SIGTERM and SIGINT stop, SIGHUP reloads, and SIGUSR2 upgrades in place.

use std::io;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use tokio::signal::unix::{Signal, SignalKind, signal};
use weirgate_cli::signal::stop_signal;

use super::reload::Reloader;
use super::upgrade::{Successor, Upgrade};

/// A signal that comes before [`Signals::obey`] waits for it, and does not end the process.
pub struct Signals {
    stop: Shared<BoxFuture<'static, ()>>,
    reload: Signal,
    upgrade: Signal,
}

impl Signals {
    pub fn catch() -> io::Result<Self> {
        Ok(Self {
            stop: stop_signal()?.boxed().shared(),
            reload: signal(SignalKind::hangup())?,
            upgrade: signal(SignalKind::user_defined2())?,
        })
    }

    /// Returns when this process is to take no more connections, with the one that takes them instead.
    pub async fn obey(
        mut self,
        mut reloader: Reloader,
        upgrade: Upgrade,
    ) -> anyhow::Result<Option<Successor>> {
        loop {
            tokio::select! {
                biased;
                () = self.stop.clone() => return Ok(None),
                _ = self.reload.recv() => reloader.reload().await,
                _ = self.upgrade.recv() => {
                    if let Some(successor) = upgrade.run(self.stop.clone()).await? {
                        return Ok(Some(successor));
                    }
                }
            }
        }
    }
}
