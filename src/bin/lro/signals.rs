//! The signals that stop a wait.

use std::{future::pending, time::Duration};

use futures_util::{Stream, StreamExt, stream};
use tokio::{sync::watch, time::timeout};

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
pub struct Signals(watch::Sender<Vec<Signal>>);

impl Signals {
    /// Call this once no more input has to be read, since a read would not heed a signal.
    pub fn listen(&self) {
        let (mut incoming, come) = (Box::pin(incoming()), self.0.clone());
        tokio::spawn(async move {
            let Some(first) = incoming.next().await else { return };
            _ = timeout(ECHO, incoming.by_ref().count()).await;
            come.send_modify(|come| come.push(first));
            let second = incoming.next().await;
            come.send_modify(|come| come.extend(second));
        });
    }

    pub fn so_far(&self) -> Option<Signal> {
        self.0.borrow().first().copied()
    }

    /// Ready once a signal has come, however long ago.
    pub async fn first(&self) -> Signal {
        self.nth(0).await
    }

    pub async fn second(&self) -> Signal {
        self.nth(1).await
    }

    async fn nth(&self, index: usize) -> Signal {
        let signal =
            self.0.subscribe().wait_for(|come| come.len() > index).await.map(|it| it[index]);
        match signal {
            Ok(signal) => signal,
            Err(_) => pending().await,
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
