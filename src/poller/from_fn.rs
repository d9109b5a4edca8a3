//! An operation that is made of a state and a closure.

use std::{fmt, sync::Arc};

use futures_util::{FutureExt, future::BoxFuture};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::Poller;
use crate::{
    Error, Operation, Result, Token, Update,
    operation::{Hooks, cannot_cancel},
    schedule::Kind,
    sync::lock,
    token::{another_kind, damaged},
};

type Call<S, R> = Arc<dyn Fn(S) -> BoxFuture<'static, Result<R>> + Send + Sync>;

/// The [`Operation`] behind [`Poller::from_fn`], with the state `S` and the result `T`.
pub struct FnOperation<S, T>
where
    S: Serialize + Clone + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    state: S,
    /// Absent only in the successor that [`Update::with_state`] makes, until `update` fills it in.
    calls: Option<Calls<S, T>>,
}

#[derive(Clone)]
struct Calls<S, T>
where
    S: Serialize + Clone + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    name: Arc<str>,
    check: Call<S, Update<FnOperation<S, T>>>,
    cancel: Option<Call<S, ()>>,
}

#[derive(Serialize, Deserialize)]
struct Saved<S> {
    name: String,
    state: S,
}

impl<S, T> Poller<FnOperation<S, T>>
where
    S: Serialize + Clone + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    /// Waits on any call that reports a job's status, such as that of another SDK.
    ///
    /// `check` gets a clone of `state` on each poll, and says how the job stands. The state, such
    /// as the job's id, goes into tokens under `name`, so keep secrets out of it. If the status
    /// could not be read, return an error, and mark it [transient](Error::transient) to have it
    /// retried.
    ///
    /// ```
    /// use lro::{Error, Poller, Update};
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> lro::Result<()> {
    /// let check = async |path: String| match std::fs::exists(&path).map_err(Error::other)? {
    ///     true => Ok(Update::succeeded(path, ())),
    ///     false => Ok(Update::running(())),
    /// };
    /// let token = Poller::from_fn("file-appears", "Cargo.toml".to_owned(), check).token()?;
    /// assert_eq!(Poller::resume_fn("file-appears", &token, check)?.await?, "Cargo.toml");
    /// # Ok(()) }
    /// ```
    pub fn from_fn<F, R>(name: &str, state: S, check: F) -> Self
    where
        F: FnOnce(S) -> R + Clone + Send + Sync + 'static,
        R: Future<Output = Result<Update<FnOperation<S, T>>>> + Send + 'static,
    {
        Self::new(FnOperation::new(name, state, erase(check))).of_kind(Some(Kind::named(name)))
    }

    /// Goes on from the token of a poller that [`from_fn`](Self::from_fn) made under this name.
    ///
    /// # Errors
    /// [`Token`](crate::ErrorKind::Token) if the token has another name, or its state is not an `S`.
    pub fn resume_fn<F, R>(name: &str, token: &Token, check: F) -> Result<Self>
    where
        S: DeserializeOwned,
        F: FnOnce(S) -> R + Clone + Send + Sync + 'static,
        R: Future<Output = Result<Update<FnOperation<S, T>>>> + Send + 'static,
    {
        let poller = Self::resume(token, |saved: Saved<serde_json::Value>| {
            if saved.name != name {
                return Err(another_kind(&saved.name, name));
            }
            let state = S::deserialize(saved.state).map_err(|_| {
                damaged(format_args!("its state is not a {}", std::any::type_name::<S>()))
            })?;
            Ok(FnOperation::new(name, state, erase(check)))
        })?;
        Ok(poller.of_kind(Some(Kind::named(name))))
    }

    /// Lets a [handle](crate::Handle::cancel) ask the service to cancel, by calling this with the
    /// state. A token cannot hold a closure, so add it again after resuming.
    pub fn with_cancel<F, R>(self, cancel: F) -> Self
    where
        F: FnOnce(S) -> R + Clone + Send + Sync + 'static,
        R: Future<Output = Result<()>> + Send + 'static,
    {
        let old = self.operation();
        let calls = old.calls.clone().map(|calls| Calls { cancel: Some(erase(cancel)), ..calls });
        let new = Arc::new(FnOperation { state: old.state.clone(), calls });
        lock(&self.driver.state).operation = new;
        self
    }
}

/// Each call gets a clone of the closure, so an `async move` closure can own what it uses.
fn erase<S, R, F>(call: impl FnOnce(S) -> F + Clone + Send + Sync + 'static) -> Call<S, R>
where
    F: Future<Output = Result<R>> + Send + 'static,
{
    Arc::new(move |state| call.clone()(state).boxed())
}

impl<S, T> Update<FnOperation<S, T>>
where
    S: Serialize + Clone + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    /// Replaces the state for later polls and tokens, as for a cursor that moves on.
    pub fn with_state(self, state: S) -> Self {
        self.with_successor(FnOperation { state, calls: None })
    }
}

impl<S, T> FnOperation<S, T>
where
    S: Serialize + Clone + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    fn new(name: &str, state: S, check: Call<S, Update<Self>>) -> Self {
        Self { state, calls: Some(Calls { name: name.into(), check, cancel: None }) }
    }

    fn calls(&self) -> Result<&Calls<S, T>> {
        self.calls
            .as_ref()
            .ok_or_else(|| Error::invalid_input("the operation has no closure to call"))
    }
}

impl<S, T> Operation for FnOperation<S, T>
where
    S: Serialize + Clone + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    const KIND: &'static str = "fn";
    type Output = T;
    type Metadata = ();

    async fn update(&self) -> Result<Update<Self>> {
        let mut update = (self.calls()?.check)(self.state.clone()).await?;
        if let Some(successor) = &mut update.successor {
            successor.calls = self.calls.clone();
        }
        Ok(update)
    }

    async fn cancel(&self) -> Result<()> {
        self.calls()?.cancel.as_ref().ok_or_else(cannot_cancel)?(self.state.clone()).await
    }

    fn serialize(&self) -> Result<serde_json::Value> {
        let saved = Saved { name: self.calls()?.name.to_string(), state: &self.state };
        serde_json::to_value(saved).map_err(Error::other)
    }

    fn hooks(&self) -> Option<&dyn Hooks> {
        Some(self)
    }
}

impl<S, T> Hooks for FnOperation<S, T>
where
    S: Serialize + Clone + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    fn protocol_name(&self) -> &str {
        self.calls.as_ref().map_or(Self::KIND, |calls| &calls.name)
    }
}

impl<S, T> fmt::Debug for FnOperation<S, T>
where
    S: Serialize + Clone + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.calls.as_ref().map(|calls| &calls.name);
        f.debug_struct("FnOperation").field("name", &name).finish_non_exhaustive()
    }
}
