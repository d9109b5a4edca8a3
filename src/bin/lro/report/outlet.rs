//! Standard output or standard error, written on a thread of its own. A reader who has paused then
//! cannot keep a poll from being sent, or a signal from being seen.

use std::{io, sync::mpsc, thread};

use tokio::sync::oneshot;

#[derive(Clone)]
pub struct Outlet(mpsc::Sender<Message>);

enum Message {
    Line(String),
    Flush(oneshot::Sender<io::Result<()>>),
}

impl Outlet {
    pub fn new(mut write: impl FnMut(&str) -> io::Result<()> + Send + 'static) -> io::Result<Self> {
        let (sender, messages) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            let mut outcome = Ok(());
            for message in messages {
                match message {
                    Message::Line(line) => outcome = outcome.and(write(&line)),
                    Message::Flush(done) => _ = done.send(std::mem::replace(&mut outcome, Ok(()))),
                }
            }
        })?;
        Ok(Self(sender))
    }

    pub fn line(&self, text: &str) {
        _ = self.0.send(Message::Line(format!("{text}\n")));
    }

    /// Waits until all lines are written, and gives the first error that any of them met.
    pub async fn flush(&self) -> io::Result<()> {
        let (done, outcome) = oneshot::channel();
        _ = self.0.send(Message::Flush(done));
        outcome.await.map_err(io::Error::other)?
    }
}
