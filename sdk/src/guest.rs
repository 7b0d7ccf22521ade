//! What `plugin!` and the triggers' macros call inside a component.

use crate::{Result, Router, host, log};

/// Unlike the older copy in Rust's library, this one starts on the heap that the linker set aside.
#[cfg(target_os = "unknown")]
#[global_allocator]
static ALLOCATOR: dlmalloc::GlobalDlmalloc = dlmalloc::GlobalDlmalloc;

pub fn serve(routes: fn() -> Router, request: host::call::Request, reply: host::call::Reply) -> Result<()> {
    run(|| routes().serve(request, &reply))
}

pub fn run<T>(work: impl FnOnce() -> T) -> T {
    // Without this a panic would be a bare trap, with its message lost.
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(|place| format!(" at {place}")).unwrap_or_default();
        log::error(format!("panic{place}: {}", panic.payload_as_str().unwrap_or("no message")));
    }));
    let outcome = work();
    // The instance is dropped without an exit, which would have sent a line that has no end.
    #[cfg(target_os = "wasi")]
    std::io::Write::flush(&mut std::io::stdout()).ok();
    outcome
}
