//! Work that must not stop halfway because its caller went away.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// Runs `work` in place. If dropped early, the rest runs as a task of its own.
pub fn finish<F>(work: F) -> impl Future<Output = F::Output> + Send + Unpin
where
    F: Future<Output: Send> + Send + 'static,
{
    Finish(Some(Box::pin(work)))
}

struct Finish<F: Future<Output: Send> + Send + 'static>(Option<Pin<Box<F>>>);

impl<F: Future<Output: Send> + Send + 'static> Future for Finish<F> {
    type Output = F::Output;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let Some(work) = &mut self.0 else { return Poll::Pending };
        let output = ready!(work.as_mut().poll(context));
        self.0 = None;
        Poll::Ready(output)
    }
}

impl<F: Future<Output: Send> + Send + 'static> Drop for Finish<F> {
    fn drop(&mut self) {
        if let Some(work) = self.0.take().filter(|_| !std::thread::panicking())
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(work);
        }
    }
}
