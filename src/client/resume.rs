//! Goes on from a token.

use std::sync::atomic::Ordering::Relaxed;

use tokio::time::Instant;

use super::{
    Client, FromResponse, HttpOperation, HttpPoller, next_hop::NextHop, recent_polls::NextPoll,
};
use crate::{
    Poller, Result, Token,
    schedule::{FOREVER, Kind},
    sync::lock,
};

impl Client {
    /// Goes on from a token, with this client's credentials, trust and options. Nothing is sent
    /// until the poller is awaited, and then not before the poll is due.
    ///
    /// # Errors
    /// [`ErrorKind::Token`](crate::ErrorKind::Token) if the token is of another kind of operation,
    /// or if it is not sealed with a key of this client although one of the two has a seal.
    pub fn resume<T: FromResponse>(&self, token: &Token) -> Result<HttpPoller<T>> {
        let (opened, shared) = (self.unseal(token)?, &self.0.shared);
        let is_trusted = opened.is_some() || shared.trusts_tokens;
        let restore = |saved| HttpOperation::restore(self, saved, is_trusted);
        let poller =
            Poller::resume_with(opened.as_ref().unwrap_or(token), shared.options.clone(), restore)?;
        Ok(poller
            .of_kind(self.0.operation_name.as_deref().map(Kind::named))
            .reading(T::from_response))
    }

    /// Resumes, and polls once if a poll is due. This is for a route that reports an operation's
    /// status: it does not sleep, and it does not retry. If a redirect's hint or a
    /// [shared throttle](crate::ClientBuilder::shared_throttling) puts the poll off, it gives the
    /// status that the token had.
    ///
    /// Answer with the poller's [status](Poller::status) and its new [token](Poller::token). Once
    /// the status is final, await the poller for the result. The client remembers when each
    /// operation is due, so a browser that sends an old token again cannot make it poll early.
    ///
    /// ```
    /// # async fn route(client: lro::Client, user: &str, token: &str) -> lro::Result<String> {
    /// let poller = client.with_seal_context(user).status::<String>(&token.parse()?).await?;
    /// if poller.status().is_final() {
    ///     return poller.await;
    /// }
    /// Ok(format!("{}; ask again with {}", poller.status(), poller.token()?))
    /// # }
    /// ```
    ///
    /// # Errors
    /// The token cannot be [resumed](Self::resume), or the poll failed. In the second case the error
    /// carries the new [token](crate::Error::token). A few polls need a second request, as a DELETE
    /// does to see that its resource is gone. Only a poller that is awaited follows that one's
    /// redirect if it has a hint. Here it is a fault, which is transient until the tolerance is spent.
    ///
    /// # Cancel safety
    /// Dropping the future loses nothing, because the old token still works.
    pub async fn status<T: FromResponse>(&self, token: &Token) -> Result<HttpPoller<T>> {
        let mut poller = self.resume(token)?;
        let now = Instant::now();
        if poller.status().is_final() || poller.next_poll_at().is_some_and(|due| due > now) {
            return Ok(poller);
        }
        let (recent, id) = (&self.0.shared.recent_polls, poller.operation().request_id);
        // Should this poll be slow or be dropped, the next one still keeps the usual distance.
        let turn = now + poller.usual_wait();
        let in_vain =
            lock(&poller.operation().next_hop).as_deref().map_or(0, NextHop::polls_in_vain);
        match recent.take_turn(id, poller.polls().saturating_sub(in_vain), turn) {
            Ok(hop) => poller.operation().go_on_at(hop),
            Err(due) => {
                poller.postpone(due);
                return Ok(poller);
            }
        }
        poller.operation().is_prompt.store(true, Relaxed);
        let polled = poller.poll().await;
        poller.operation().is_prompt.store(false, Relaxed);
        // Whoever replays a token after the end needs a poll of their own to learn of it.
        let after_the_end = || Instant::now() + self.0.shared.options.0.min_interval.min(FOREVER);
        let due = poller.next_poll_at().filter(|_| !poller.status().is_final());
        let hop = lock(&poller.operation().next_hop).clone();
        let due = due.unwrap_or_else(after_the_end);
        recent.end_turn(id, turn, NextPoll { due, hop, polls: poller.polls() });
        match polled {
            Ok(_) => Ok(poller),
            Err(error) => Err(poller.add_token(error)),
        }
    }
}
