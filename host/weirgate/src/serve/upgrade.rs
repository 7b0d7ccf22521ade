//! An upgrade in place: the gateway starts its program anew, and hands it the listeners and the data directory.
//!
//! The old process accepts connections until the new one does, and takes everything back if that fails. The two
//! talk over a socket that is the new one's standard input. They are of two releases, so the steps never change.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream as StdStream;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage,
    SendFlags,
};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::process::{Child, Command};
use weirgate_engine::Engine;
use weirgate_model::bounds;

use super::sockets::NamedSocket;
use super::supervisor::Supervisor;

/// Set for the new process.
const VARIABLE: &str = "WEIRGATE_TAKES_OVER";
const STEP_TIMEOUT: Duration = Duration::from_secs(bounds::UPGRADE_STEP_SECONDS);
const DESCRIPTORS: usize = 16;
const GREETING_BYTES: usize = 16 << 10;

/// In this order. The old process sends `Vacated`, and the new one the others.
#[derive(Clone, Copy)]
enum Step {
    Configured = 1,
    Vacated = 2,
    Opened = 3,
    Serving = 4,
}

/// Comes with a descriptor for the engines' channel, and then one for each listener.
#[derive(Serialize, Deserialize)]
struct Greeting {
    /// The data directory's device and inode.
    data_dir: (u64, u64),
    listeners: Vec<String>,
}

/// The new process's view of the old one.
pub struct Predecessor {
    control: UnixStream,
    channel: Option<UnixStream>,
}

impl Predecessor {
    /// With its listeners. `None` at an ordinary start.
    pub fn find(data_dir: &Path) -> Result<Option<(Self, Vec<NamedSocket>)>> {
        if std::env::var_os(VARIABLE).is_none() {
            return Ok(None);
        }
        let control = io::stdin().as_fd().try_clone_to_owned()?;
        let (greeting, descriptors) =
            receive_greeting(&control).context("the old process cannot be heard")?;
        ensure!(
            identity(data_dir).is_ok_and(|own| own == greeting.data_dir),
            "--data-dir has changed, which takes a stop and a start"
        );
        let mut descriptors = descriptors.into_iter();
        let channel = descriptors.next().context("the old process sent no channel")?;
        let predecessor = Self { control: asynchronous(control)?, channel: Some(asynchronous(channel)?) };
        Ok(Some((predecessor, greeting.listeners.into_iter().zip(descriptors).collect())))
    }

    /// From here until [`Predecessor::opened`], requests wait.
    pub async fn ask_for_data_dir(&mut self) -> Result<()> {
        self.control.write_u8(Step::Configured as u8).await?;
        expect(&mut self.control, Step::Vacated).await.context("the old process has ended")
    }

    pub async fn opened(&mut self, engine: &Arc<Engine>) -> Result<()> {
        if let Some(channel) = self.channel.take() {
            tokio::spawn(engine.handover().see_off_predecessor(channel));
        }
        Ok(self.control.write_u8(Step::Opened as u8).await?)
    }

    pub async fn serving(mut self) {
        // If the old process has died meanwhile, this one serves all the more.
        self.control.write_u8(Step::Serving as u8).await.ok();
    }
}

/// The old process's side.
pub struct Upgrade {
    pub engine: Arc<Engine>,
    pub listeners: Vec<NamedSocket>,
    pub supervisor: Arc<Supervisor>,
}

/// To be kept until this process has written all that it will. The new one waits for its end.
pub struct Successor {
    _channel: OwnedFd,
}

impl Upgrade {
    /// `None` if this process serves on. An error means that it cannot, having lost its data directory.
    pub async fn run(&self, stop: impl Future<Output = ()> + Clone) -> Result<Option<Successor>> {
        tokio::select! {
            () = self.engine.handover().predecessor_gone() => {}
            () = stop.clone() => return Ok(None),
        }
        let outcome = match self.start_process() {
            Ok((mut process, channel)) => self.hand_over(&mut process, channel, stop).await?,
            Err(cause) => Err(cause),
        };
        Ok(outcome
            .inspect_err(|cause| tracing::error!("the upgrade failed, and this process serves on: {cause:#}"))
            .ok())
    }

    fn start_process(&self) -> Result<(NewProcess, OwnedFd)> {
        self.supervisor.check_lets_successor_live()?;
        let (control, their_control) = StdStream::pair()?;
        let (channel, their_channel) = StdStream::pair()?;
        self.send_greeting(&control, &their_channel)?;
        // By the name that it was started with, since the file that is running is the old one.
        let mut words = std::env::args_os();
        let program = words.next().context("the program has no name")?;
        let child = Command::new(&program)
            .args(words)
            .env(VARIABLE, "1")
            .stdin(OwnedFd::from(their_control))
            .spawn()
            .with_context(|| format!("cannot run {}", program.display()))?;
        tracing::info!(pid = child.id(), "upgrading: the new process has been started");
        Ok((NewProcess { child, control: asynchronous(control.into())? }, channel.into()))
    }

    /// The inner error is why the new process did not take over.
    async fn hand_over(
        &self,
        process: &mut NewProcess,
        channel: OwnedFd,
        stop: impl Future<Output = ()> + Clone,
    ) -> Result<Result<Successor>> {
        let lost = "the data directory cannot be taken back after a failed upgrade";
        let forwarding = asynchronous(channel.try_clone()?)?;
        if let Err(cause) = process.reach(Step::Configured, stop.clone()).await {
            return Ok(Err(cause));
        }
        let vacated = self.engine.handover().vacate().await;
        // A process that cannot be told fails the next step.
        process.control.write_u8(Step::Vacated as u8).await.ok();
        if let Err(cause) = process.reach(Step::Opened, stop.clone()).await {
            vacated.take_back().context(lost)?;
            return Ok(Err(cause));
        }
        vacated.forward(forwarding);
        if let Err(cause) = process.reach(Step::Serving, stop).await {
            self.engine.handover().vacate().await.take_back().context(lost)?;
            return Ok(Err(cause));
        }
        // systemd listens to the main process only, so this one names the next.
        if let Some(Err(error)) = process.child.id().map(|pid| self.supervisor.announce(pid)) {
            tracing::error!("{error:#}");
        }
        tracing::info!(
            pid = process.child.id(),
            "upgraded: the new process serves, and this one finishes its requests"
        );
        Ok(Ok(Successor { _channel: channel }))
    }

    fn send_greeting(&self, control: &StdStream, channel: &StdStream) -> Result<()> {
        let listeners = self.listeners.iter().map(|(name, _)| name.clone()).collect();
        let greeting =
            serde_json::to_vec(&Greeting { data_dir: identity(self.engine.data_dir())?, listeners })?;
        let sockets = self.listeners.iter().map(|(_, socket)| socket.as_fd());
        let descriptors: Vec<_> = [channel.as_fd()].into_iter().chain(sockets).collect();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(DESCRIPTORS))];
        let mut attached = SendAncillaryBuffer::new(&mut space);
        ensure!(attached.push(SendAncillaryMessage::ScmRights(&descriptors)), "there are too many listeners");
        rustix::net::sendmsg(control, &[IoSlice::new(&greeting)], &mut attached, SendFlags::empty())?;
        Ok(())
    }
}

struct NewProcess {
    child: Child,
    control: UnixStream,
}

impl NewProcess {
    /// If this fails, the process has ended.
    async fn reach(&mut self, step: Step, stop: impl Future<Output = ()>) -> Result<()> {
        let cause = tokio::select! {
            reached = tokio::time::timeout(STEP_TIMEOUT, expect(&mut self.control, step)) => match reached {
                Ok(Ok(())) => return Ok(()),
                Ok(Err(_)) => anyhow!("the new process ended; its last line in the log says why"),
                Err(_) => anyhow!("the new process was silent for {} seconds", STEP_TIMEOUT.as_secs()),
            },
            () = stop => anyhow!("the gateway has been told to stop"),
        };
        self.child.kill().await.ok();
        Err(cause)
    }
}

async fn expect(control: &mut UnixStream, step: Step) -> Result<()> {
    match control.read_u8().await? {
        sent if sent == step as u8 => Ok(()),
        sent => bail!("step {sent} came out of turn"),
    }
}

/// It was sent before this process was started, so this does not wait.
fn receive_greeting(control: &OwnedFd) -> Result<(Greeting, Vec<OwnedFd>)> {
    let mut text = vec![0; GREETING_BYTES];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(DESCRIPTORS))];
    let mut attached = RecvAncillaryBuffer::new(&mut space);
    let received =
        rustix::net::recvmsg(control, &mut [IoSliceMut::new(&mut text)], &mut attached, RecvFlags::DONTWAIT)?;
    let mut descriptors = Vec::new();
    for message in attached.drain() {
        if let RecvAncillaryMessage::ScmRights(some) = message {
            descriptors.extend(some);
        }
    }
    descriptors.iter().try_for_each(|descriptor| fcntl_setfd(descriptor, FdFlags::CLOEXEC))?;
    Ok((serde_json::from_slice(&text[..received.bytes])?, descriptors))
}

fn identity(folder: &Path) -> io::Result<(u64, u64)> {
    folder.metadata().map(|found| (found.dev(), found.ino()))
}

fn asynchronous(socket: OwnedFd) -> io::Result<UnixStream> {
    let socket = StdStream::from(socket);
    socket.set_nonblocking(true)?;
    UnixStream::from_std(socket)
}
