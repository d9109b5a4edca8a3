//! The caller's callbacks for reports and for new tokens.

use std::sync::Mutex;

use futures_util::future::BoxFuture;
use serde_json::Value;

use super::state::{self, State};
use crate::{Operation, Progress, Result, Status, Token, sync::lock};

type Show<M> = Box<dyn FnMut(&Progress<M>) + Send>;
type Save = Box<dyn FnMut(Result<Token>) -> BoxFuture<'static, Result<()>> + Send>;

/// What a token holds besides its times. The state is absent if it cannot be serialized.
#[derive(PartialEq)]
pub(super) struct Content(Status, Option<Value>);

pub(super) struct Callbacks<M> {
    pub(super) on_progress: Vec<Show<M>>,
    on_token: Option<Save>,
    saved: Option<Content>,
}

impl<M> Default for Callbacks<M> {
    fn default() -> Self {
        Self { on_progress: Vec::new(), on_token: None, saved: None }
    }
}

impl<M> Callbacks<M> {
    pub(super) fn show(&mut self, progress: &Progress<M>) {
        for index in 0..self.on_progress.len() {
            // It is out of the list while it runs, so one that panics is not called again.
            let mut callback = self.on_progress.remove(index);
            callback(progress);
            self.on_progress.insert(index, callback);
        }
    }

    pub(super) fn set_on_token(&mut self, save: Save) {
        (self.on_token, self.saved) = (Some(save), None);
    }

    pub(super) fn wants_tokens(&self) -> bool {
        self.on_token.is_some()
    }

    /// Begins to save the token if it has changed. It counts as saved once that is [noted](Self::note_saved).
    pub(super) fn save<O: Operation>(
        &mut self,
        state: &Mutex<State<O>>,
    ) -> Option<(BoxFuture<'static, Result<()>>, Content)> {
        let save = self.on_token.as_mut()?;
        let (status, operation) = {
            let state = lock(state);
            (state.status, state.operation.clone())
        };
        let content = Content(status, operation.serialize().ok());
        if self.saved.as_ref() == Some(&content) {
            return None;
        }
        // A save that fails or is dropped may have replaced the last one, or damaged it.
        self.saved = None;
        Some((save(state::token(state)), content))
    }

    pub(super) fn note_saved(&mut self, content: Content) {
        self.saved = Some(content);
    }
}
