//! Telling systemd, or whoever reads `--pid-file`, which process serves.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;
use std::{env, fs, io, process};

use anyhow::{Context, bail};
use rustix::net::{SendFlags, SocketAddrUnix};

pub struct Supervisor {
    pub pid_file: Option<PathBuf>,
}

impl Supervisor {
    /// The process `pid` takes requests, and is the one to signal from now on.
    pub fn announce(&self, pid: u32) -> anyhow::Result<()> {
        if let Some(path) = &self.pid_file {
            fs::write(path, format!("{pid}\n"))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        if let Err(error) = notify(&format!("MAINPID={pid}\nREADY=1")) {
            tracing::warn!(%error, "systemd cannot be told that the gateway is ready");
        }
        Ok(())
    }

    pub fn withdraw(&self) {
        self.pid_file.iter().for_each(|path| drop(fs::remove_file(path)));
    }

    /// Fails where the end of this process would be the end of the next one too.
    pub fn check_lets_successor_live(&self) -> anyhow::Result<()> {
        if process::id() == 1 {
            bail!("a container ends with its first process; replace the container instead");
        }
        let is_service = env::var("SYSTEMD_EXEC_PID").is_ok_and(|pid| pid == process::id().to_string());
        if is_service && env::var_os("NOTIFY_SOCKET").is_none() {
            bail!("the systemd unit needs Type=notify; install the unit of this release, and restart once");
        }
        Ok(())
    }
}

fn notify(message: &str) -> io::Result<()> {
    let Some(place) = env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match place.as_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => SocketAddrUnix::new_abstract_name(name)?,
        path => SocketAddrUnix::new(path)?,
    };
    rustix::net::sendto(UnixDatagram::unbound()?, message.as_bytes(), SendFlags::empty(), &address)?;
    Ok(())
}
