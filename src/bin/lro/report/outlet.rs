//! Standard output or standard error, written on a thread of its own. A reader who has paused then
//! cannot keep a poll from being sent, or a signal from being seen.

use std::{
    io::{self, Write},
    sync::mpsc,
    thread,
};

use tokio::sync::oneshot;

/// Goes to the beginning of the line, and clears it.
const CLEAR: &str = "\r\x1b[K";

#[derive(Clone)]
pub struct Outlet(mpsc::Sender<Message>);

enum Message {
    Line(String),
    /// The last line of a terminal, which stays below all others until it is replaced.
    Status(String),
    Flush(oneshot::Sender<io::Result<()>>),
}

impl Outlet {
    pub fn new(mut stream: impl Write + Send + 'static) -> io::Result<Self> {
        let (sender, messages) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            let (mut outcome, mut status) = (Ok(()), String::new());
            for message in messages {
                let clear = if status.is_empty() { "" } else { CLEAR };
                let text = match message {
                    Message::Line(line) => format!("{clear}{line}\n{status}"),
                    Message::Status(new) => {
                        status = new;
                        format!("{clear}{status}")
                    }
                    Message::Flush(done) => {
                        _ = done.send(std::mem::replace(&mut outcome, Ok(())));
                        continue;
                    }
                };
                outcome = outcome.and(stream.write_all(text.as_bytes()));
            }
        })?;
        Ok(Self(sender))
    }

    pub fn line(&self, text: &str) {
        _ = self.0.send(Message::Line(text.into()));
    }

    pub fn status(&self, text: String) {
        _ = self.0.send(Message::Status(text));
    }

    /// Waits until all lines are written, and gives the first error that any of them met.
    pub async fn flush(&self) -> io::Result<()> {
        let (done, outcome) = oneshot::channel();
        _ = self.0.send(Message::Flush(done));
        outcome.await.map_err(io::Error::other)?
    }
}
