//! The signals that stop a wait.

use std::{future::pending, time::Duration};

use futures_util::{Stream, StreamExt, stream};
use tokio::{
    sync::watch,
    time::{Instant, timeout, timeout_at},
};

/// Docker and GitHub Actions kill a process ten seconds after they have asked it to stop.
const GRACE: Duration = Duration::from_secs(7);

/// `timeout`, a shell and `cargo run` may each deliver one signal twice within this time.
const ECHO: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(unix), allow(dead_code))]
pub enum Signal {
    Interrupt,
    Terminate,
    HangUp,
}

impl Signal {
    pub fn exit_code(self) -> u8 {
        match self {
            Self::Interrupt => 1,
            Self::Terminate => 128 + 15,
            Self::HangUp => 128 + 1,
        }
    }

    /// What it did to the wait.
    pub fn verb(self) -> &'static str {
        match self {
            Self::Interrupt => "interrupted",
            Self::Terminate => "stopped by SIGTERM",
            Self::HangUp => "stopped by SIGHUP",
        }
    }
}

/// The signals that have come. Until it [listens](Self::listen), they end the process as usual.
#[derive(Default)]
pub struct Signals {
    come: watch::Sender<Vec<(Signal, Instant)>>,
}

/// The short time that is left after a stop. A further signal ends it.
pub struct Grace<'a> {
    signals: &'a Signals,
    earlier: usize,
    end: Instant,
}

impl Signals {
    /// Call this once, when no more input has to be read, since a read would not heed a signal.
    pub fn listen(&self) {
        let (mut incoming, come) = (Box::pin(incoming()), self.come.clone());
        tokio::spawn(async move {
            while let Some(signal) = incoming.next().await {
                let at = Instant::now();
                _ = timeout(ECHO, incoming.by_ref().count()).await;
                come.send_modify(|come| come.push((signal, at)));
            }
        });
    }

    pub fn so_far(&self) -> Option<Signal> {
        self.come.borrow().first().map(|first| first.0)
    }

    /// Ready once a signal has come, however long ago.
    pub async fn first(&self) -> Signal {
        self.nth(0).await
    }

    /// It runs from the first signal, or from now if there has been none.
    pub fn grace(&self) -> Grace<'_> {
        let first = self.come.borrow().first().map(|first| first.1);
        Grace {
            signals: self,
            earlier: first.iter().count(),
            end: first.unwrap_or_else(Instant::now) + GRACE,
        }
    }

    async fn nth(&self, index: usize) -> Signal {
        let mut come = self.come.subscribe();
        let signal = come.wait_for(|come| come.len() > index).await.map(|come| come[index].0);
        match signal {
            Ok(signal) => signal,
            Err(_) => pending().await,
        }
    }
}

impl Grace<'_> {
    pub async fn allow<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            _ = self.signals.nth(self.earlier) => None,
            done = timeout_at(self.end, work) => done.ok(),
        }
    }
}

#[cfg(unix)]
fn incoming() -> impl Stream<Item = Signal> {
    use tokio::signal::unix::{SignalKind, signal};

    let hang_up = (!is_hang_up_ignored()).then_some((SignalKind::hangup(), Signal::HangUp));
    let kinds = [
        (SignalKind::terminate(), Signal::Terminate),
        (SignalKind::interrupt(), Signal::Interrupt),
    ];
    stream::select_all(kinds.into_iter().chain(hang_up).filter_map(|(kind, name)| {
        let mut signals = signal(kind).ok()?;
        Some(stream::poll_fn(move |cx| signals.poll_recv(cx)).map(move |()| name))
    }))
}

#[cfg(not(unix))]
fn incoming() -> impl Stream<Item = Signal> {
    stream::unfold((), async |()| {
        tokio::signal::ctrl_c().await.ok().map(|()| (Signal::Interrupt, ()))
    })
}

/// As under `nohup`. Asking the system directly would take unsafe code.
#[cfg(unix)]
fn is_hang_up_ignored() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    match mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok()) {
        Some(mask) => mask & 1 == 1,
        // A child inherits what is ignored, so only then does it survive this.
        None => {
            let child = std::process::Command::new("/bin/sh").args(["-c", "kill -HUP $$"]).output();
            child.is_ok_and(|child| child.status.success())
        }
    }
}
