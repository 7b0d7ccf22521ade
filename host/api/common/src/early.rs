//! Answering before the work is done, so that a client which waits for a long request does not time out.
//!
//! The status is then 200 whatever happens, and the body tells the outcome. A request that ends within a
//! second is not touched, so its errors have their real statuses.

use std::future::pending;
use std::pin::pin;
use std::sync::Mutex;
use std::time::Duration;

use tokio::sync::oneshot;
use weirgate_model::bounds;

use crate::cors::CorsHeaders;
use crate::{Context, Reply};

const DELAY: Duration = Duration::from_secs(bounds::KEEP_ALIVE_SECONDS);

/// The way to the connection for a reply's head. The body of what is sent is the start of the real one.
pub struct EarlyReply {
    sender: Mutex<Option<oneshot::Sender<Reply>>>,
    cors_headers: CorsHeaders,
}

impl EarlyReply {
    pub fn new(sender: oneshot::Sender<Reply>, cors_headers: CorsHeaders) -> Self {
        Self { sender: Mutex::new(Some(sender)), cors_headers }
    }

    fn send(&self, mut head: Reply) {
        self.cors_headers.clone().add_to(head.headers_mut());
        if let Some(sender) = self.sender.lock().ok().and_then(|mut sender| sender.take()) {
            sender.send(head).ok();
        }
    }
}

impl Context<'_> {
    /// Runs `work`. If that takes long, `head` is made and sent meanwhile; with `None`, the client waits on.
    pub async fn keeping_alive<T>(
        &self,
        head: impl Future<Output = Option<Reply>>,
        work: impl Future<Output = T>,
    ) -> T {
        let Some(early) = &self.early_reply else { return work.await };
        let answer_early = async {
            tokio::time::sleep(DELAY).await;
            if let Some(mut head) = head.await {
                self.mark_if_charged(&mut head);
                early.send(head);
            }
            pending().await
        };
        tokio::select! {
            biased;
            outcome = pin!(work) => outcome,
            never = answer_early => never,
        }
    }
}
