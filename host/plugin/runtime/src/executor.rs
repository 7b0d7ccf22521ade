//! The threads that run plugins, apart from those that serve S3, and the clock that makes them share.

use std::future::{Future, poll_fn};
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::Poll;
use std::thread::{self, Thread};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use tokio::runtime::{Builder, Runtime};
use tokio::task::{JoinError, JoinHandle};

/// How long a plugin runs before the next gets its turn.
const TIME_SLICE: Duration = Duration::from_millis(2);

/// The clock stops after this many slices with no call, so that an idle gateway sleeps.
const IDLE_SLICES: u32 = 50;

pub(crate) struct Executor {
    runtime: Option<Runtime>,
    activity: Arc<Activity>,
    clock: Thread,
}

#[derive(Default)]
struct Activity {
    tasks: AtomicUsize,
    stopped: AtomicBool,
}

struct Running(Arc<Activity>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.tasks.fetch_sub(1, Ordering::SeqCst);
    }
}

impl Executor {
    /// Takes half of the cores at most, so that no number of plugins can take the rest from S3.
    pub fn start(wasm: wasmtime::Engine) -> io::Result<Self> {
        let runtime = Builder::new_multi_thread()
            .worker_threads((thread::available_parallelism()?.get() / 2).max(1))
            .thread_name("plugin")
            .on_thread_start(lower_priority)
            // One poll may last a whole slice, so look for new calls and events after each.
            .global_queue_interval(2)
            .event_interval(4)
            .enable_all()
            .build()?;
        let activity = Arc::new(Activity::default());
        let watched = activity.clone();
        let clock =
            thread::Builder::new().name("plugin-clock".into()).spawn(move || tick(&wasm, &watched))?;
        Ok(Self { runtime: Some(runtime), activity, clock: clock.thread().clone() })
    }

    /// Runs `task` to its end, whether or not anyone still waits for it.
    pub fn spawn<T: Send + 'static>(&self, task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        let running = self.begin();
        self.runtime.as_ref().expect("taken only when dropped").spawn(async move {
            let _running = running;
            task.await
        })
    }

    /// The same, but its first time slice is on this thread. Most guards need no more, and handing them over
    /// would cost as much as running them.
    pub async fn start_here<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> Result<T, JoinError> {
        let _running = self.begin();
        let mut task = Box::pin(task);
        match poll_fn(|context| Poll::Ready(task.as_mut().poll(context))).await {
            Poll::Ready(outcome) => Ok(outcome),
            Poll::Pending => self.spawn(task).await,
        }
    }

    fn begin(&self) -> Running {
        self.activity.tasks.fetch_add(1, Ordering::SeqCst);
        self.clock.unpark();
        Running(self.activity.clone())
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        self.activity.stopped.store(true, Ordering::SeqCst);
        self.clock.unpark();
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

fn tick(wasm: &wasmtime::Engine, activity: &Activity) {
    let mut idle = IDLE_SLICES;
    while !activity.stopped.load(Ordering::SeqCst) {
        idle = if activity.tasks.load(Ordering::SeqCst) == 0 { idle + 1 } else { 0 };
        if idle > IDLE_SLICES {
            thread::park();
            idle = 0;
        }
        thread::sleep(TIME_SLICE);
        wasm.increment_epoch();
    }
}

/// Lets S3 win when both want a core. Only Linux has priorities for single threads.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    if let Err(cause) = rustix::process::nice(5) {
        tracing::debug!(%cause, "plugins run at normal priority");
    }
}

/// Runs `work` until it has used `allowance` of CPU time, in the guest and in host calls alike.
/// Time spent waiting, or while others run, is free.
pub(crate) async fn within_cpu<T>(allowance: Duration, work: impl Future<Output = T>) -> Option<T> {
    let mut work = pin!(work);
    let mut used = Duration::ZERO;
    poll_fn(|context| {
        let before = thread_cpu_time();
        if let Poll::Ready(outcome) = work.as_mut().poll(context) {
            return Poll::Ready(Some(outcome));
        }
        used += thread_cpu_time().saturating_sub(before);
        if used > allowance { Poll::Ready(None) } else { Poll::Pending }
    })
    .await
}

fn thread_cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}
