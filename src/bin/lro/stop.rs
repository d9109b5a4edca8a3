//! What stops a wait before its ending.

use std::{future::pending, time::Duration};

use lro::{Error, ErrorKind};
use tokio::time::sleep;

use super::{
    args::Event,
    signals::{Signal, Signals},
};

#[derive(Clone, Copy)]
pub enum Stop {
    Signal(Signal),
    Timeout(Duration),
}

impl Stop {
    /// The time runs from when this future is first polled.
    pub async fn next(signals: &Signals, limit: Option<Duration>) -> Self {
        let expiry = async {
            let Some(limit) = limit else { return pending().await };
            sleep(limit).await;
            Self::Timeout(limit)
        };
        tokio::select! {
            biased;
            signal = signals.first() => Self::Signal(signal),
            stop = expiry => stop,
        }
    }

    pub fn event(self) -> Event {
        match self {
            Self::Signal(_) => Event::Signal,
            Self::Timeout(_) => Event::Timeout,
        }
    }

    /// The error that says what has happened, and then `more`.
    pub fn error(self, more: &str) -> Error {
        match self {
            Self::Signal(signal) => {
                Error::new(ErrorKind::Stopped, format!("{}{more}", signal.verb()))
            }
            Self::Timeout(limit) => {
                Error::new(ErrorKind::TimedOut, format!("timed out after {limit:?}{more}"))
            }
        }
    }
}
