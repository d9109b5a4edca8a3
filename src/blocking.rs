//! Waiting without an async `main`.
//!
//! This needs the cargo feature `blocking`.
//!
//! Import [`Wait`], and write `.wait()` wherever async code would write `.await`. The client, the
//! pollers and the handles are the same as in async code.
//!
//! ```
//! use lro::blocking::Wait;
//!
//! # let client = lro::testing::Script::new().running(50.0).client(7, |_| ())?;
//! let poller = client.begin::<u32>(client.post("/jobs")).wait()?;
//! assert_eq!(poller.on_progress(|step| println!("{}", step.status())).wait()?, 7);
//! # Ok::<(), lro::Error>(())
//! ```

use std::sync::LazyLock;

use tokio::runtime::{Builder, Handle, Runtime};

use crate::{Error, ErrorKind, Result};

/// Its one thread serves the connections and the timers, also between calls. An idle connection
/// that nobody watched could be closed unnoticed, and then lose a start.
static RUNTIME: LazyLock<Result<Runtime>> = LazyLock::new(|| {
    let runtime =
        Builder::new_multi_thread().worker_threads(1).thread_name("lro").enable_all().build();
    runtime.map_err(|cause| {
        Error::new(ErrorKind::Other, "could not start a runtime").with_source(cause)
    })
});

/// Blocks on a poller, or on any future that gives this crate's [`Result`].
pub trait Wait<T>: IntoFuture<Output = Result<T>> + Sized {
    /// Blocks this thread until the outcome is there. The first call starts one background thread,
    /// which all later calls share.
    ///
    /// # Errors
    /// The future's own error. Inside an async runtime, blocking would stall other tasks, so this
    /// gives [`ErrorKind::InvalidInput`] and does not run the future. A thread of tokio's
    /// `spawn_blocking` counts as inside.
    fn wait(self) -> Result<T> {
        if Handle::try_current().is_ok() {
            return Err(Error::invalid_input(
                "`wait` cannot block inside an async runtime; use `.await`, or a thread of your own",
            ));
        }
        RUNTIME.as_ref().map_err(Error::clone)?.block_on(async { self.await })
    }
}

impl<T, F: IntoFuture<Output = Result<T>>> Wait<T> for F {}
