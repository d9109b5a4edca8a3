//! Reads a file from as many replies as it takes. The poller sends the requests.

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;

use super::version::Version;
use crate::{
    Error, ErrorKind, Response, Result,
    client::{
        HttpPoller,
        goal::{Goal, Transfer},
    },
    pipeline::Rest,
    poller::result_unread,
    sync::lock,
};

/// Each of them may cost the whole file, so they are counted and not timed.
const MOST_RESTARTS: u8 = 5;

pub(super) enum Piece {
    /// A version of the file begins, which has this length if the service has told it.
    Begin(Option<u64>),
    Bytes(Bytes),
    /// That version will never be whole, for this reason. Another follows.
    Abandon(Error),
}

pub(super) struct Source {
    poller: HttpPoller<Response>,
    transfer: Arc<Transfer>,
    ready: VecDeque<Piece>,
    state: State,
    version: Option<Version>,
    /// The bytes of that version so far, and those that it had before the present reply.
    received: u64,
    asked_from: u64,
    restarts: u8,
}

enum State {
    Asking,
    Reading(Box<Rest>),
    Done,
}

impl Source {
    pub(super) fn new<T: 'static>(poller: HttpPoller<T>) -> Self {
        let transfer = Arc::<Transfer>::default();
        Self {
            poller: poller.pursuing(Goal::Download(Arc::clone(&transfer))),
            transfer,
            ready: VecDeque::new(),
            state: State::Asking,
            version: None,
            received: 0,
            asked_from: 0,
            restarts: 0,
        }
    }

    pub(super) async fn next(&mut self) -> Result<Option<Piece>> {
        while self.ready.is_empty() {
            let outcome = match &mut self.state {
                State::Done => break,
                State::Asking => match self.poller.poll_until_done().await {
                    Ok(reply) => self.take_up(reply),
                    Err(error) if self.is_encoded_range(&error) => self.begin_again(&Error::new(
                        ErrorKind::Decode,
                        "a compressed file cannot go on after a cut",
                    )),
                    Err(error) => return Err(error),
                },
                State::Reading(rest) => match self.poller.within_limits(rest.chunk()).await? {
                    Ok(Some(bytes)) => self.add(bytes),
                    Ok(None) => self.end_reply(None),
                    Err(cut) if cut.is_transient() => self.end_reply(Some(cut)),
                    Err(error) => Err(error),
                },
            };
            outcome.map_err(|error| self.explained(error))?;
        }
        Ok(self.ready.pop_front())
    }

    fn take_up(&mut self, reply: Response) -> Result<()> {
        let rest = lock(&self.transfer.rest).take();
        if let Some(Err(why)) = self.version.as_mut().map(|it| it.go_on_in(&reply, self.received)) {
            let has_a_whole_file = !self.transfer.is_about_the_range(&reply);
            if !has_a_whole_file {
                return self.begin_again(&why);
            }
            self.abandon(&why)?;
        }
        if self.restarts > 0 && reply.status() == 204 {
            return Err(Error::protocol("the service no longer has the file, and answered 204"));
        }
        if self.version.is_none() {
            let version = self.version.insert(Version::of(&reply, rest.as_deref())?);
            self.ready.push_back(Piece::Begin(version.length));
        }
        self.asked_from = self.received;
        self.add(Bytes::from_owner(BodyOf(reply)))?;
        match rest {
            Some(rest) => self.state = State::Reading(rest),
            None => self.end_reply(None)?,
        }
        Ok(())
    }

    fn add(&mut self, bytes: Bytes) -> Result<()> {
        self.received += bytes.len() as u64;
        if let Some(length) = self.length().filter(|length| self.received > *length) {
            return Err(Error::protocol(format_args!(
                "the file is longer than the {length} bytes that were announced"
            )));
        }
        self.ready.extend((!bytes.is_empty()).then_some(Piece::Bytes(bytes)));
        Ok(())
    }

    /// Asks again, unless the file is whole. A service may also end a range early.
    fn end_reply(&mut self, cut: Option<Error>) -> Result<()> {
        let received = self.received;
        if self.length().map_or(cut.is_none(), |length| length == received) {
            self.state = State::Done;
            return Ok(());
        }
        let cut = cut.unwrap_or_else(|| Error::new(ErrorKind::Transport, "the reply ended early"));
        let cut = cut.context(format_args!("the download was cut after {received} bytes"));
        let version = self.version.as_ref().filter(|_| received > self.asked_from);
        let Some(range) = version.and_then(|it| it.range_from(received)) else {
            return self.begin_again(&cut);
        };
        *lock(&self.transfer.range) = Some(range);
        self.ask_again_after(&cut);
        Ok(())
    }

    /// A transport that inflates by itself hides the encoding, until it meets the middle of a body.
    fn is_encoded_range(&self, error: &Error) -> bool {
        error.kind() == ErrorKind::Decode && lock(&self.transfer.range).is_some()
    }

    fn begin_again(&mut self, why: &Error) -> Result<()> {
        self.abandon(why)?;
        self.ask_again_after(why);
        Ok(())
    }

    fn ask_again_after(&mut self, fault: &Error) {
        self.poller.ask_again_after(&fault.clone().without(&self.poller.operation().secrets()));
        self.state = State::Asking;
    }

    fn abandon(&mut self, why: &Error) -> Result<()> {
        if self.restarts == MOST_RESTARTS {
            return Err(why
                .clone()
                .context(format_args!("gave up after {MOST_RESTARTS} new beginnings")));
        }
        (self.version, self.received, self.restarts) = (None, 0, self.restarts + 1);
        *lock(&self.transfer.range) = None;
        self.ready.push_back(Piece::Abandon(self.explained(why.clone())));
        Ok(())
    }

    fn length(&self) -> Option<u64> {
        self.version.as_ref()?.length
    }

    fn explained(&self, error: Error) -> Error {
        result_unread(error.lasting()).without(&self.poller.operation().secrets())
    }
}

struct BodyOf(Response);

impl AsRef<[u8]> for BodyOf {
    fn as_ref(&self) -> &[u8] {
        self.0.body()
    }
}
