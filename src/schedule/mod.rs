//! How long to wait between polls.

mod kind;
mod learning;

use std::{fmt, sync::Arc, time::Duration};

pub(crate) use self::kind::Kind;
use self::learning::History;

/// How long to wait between polls when the service gives no hint.
///
/// ```
/// use std::time::Duration;
///
/// let schedule = lro::Schedule::default();
/// assert_eq!(schedule.wait(Duration::from_secs(60), 30), Duration::from_secs(6));
/// ```
#[derive(Clone, Default)]
pub struct Schedule(Rule);

#[derive(Clone, Default)]
enum Rule {
    #[default]
    Adaptive,
    Fixed(Duration),
    Exponential(Duration, Duration),
    Learning(Arc<History>, Option<Kind>),
    Custom(Arc<dyn Fn(Duration, u32) -> Duration + Send + Sync>),
}

impl Schedule {
    /// A tenth of the operation's age, between 250 ms and 30 s. This is the default.
    pub fn adaptive() -> Self {
        Self(Rule::Adaptive)
    }

    /// The same wait every time.
    pub fn fixed(interval: Duration) -> Self {
        Self(Rule::Fixed(interval))
    }

    /// A wait that starts at `first` and doubles with each poll, up to `longest`.
    pub fn exponential(first: Duration, longest: Duration) -> Self {
        Self(Rule::Exponential(first, longest))
    }

    /// Learns how long each kind of operation takes, and polls most often when the end is near.
    ///
    /// For a kind that it has not seen end, it is the [default](Self::adaptive). Clones share what
    /// they learn, so make one and give it to a client. It remembers the last 16 lengths of up to
    /// 4,096 kinds, in memory only, and it never waits longer than a minute.
    ///
    /// An operation's kind is the first of these that it has:
    /// 1. the one that you gave to [`for_kind`](Self::for_kind);
    /// 2. the client's [operation name](crate::Client::with_operation_name), or the name that you
    ///    gave to [`Poller::from_fn`](crate::Poller::from_fn);
    /// 3. the start's method, host and path, without ARM resource names and other parts with a digit;
    /// 4. for an operation of your own, its [`KIND`](crate::Operation::KIND).
    ///
    /// An attached operation has no kind unless you give it one with `for_kind`, because its age is
    /// unknown. A resumed HTTP operation needs the first or the second.
    ///
    /// ```
    /// use lro::{Client, PollOptions, Schedule};
    ///
    /// let options = PollOptions::new().schedule(Schedule::learning());
    /// let client = Client::builder("https://example.com").poll_options(options).build()?;
    /// # Ok::<(), lro::Error>(())
    /// ```
    pub fn learning() -> Self {
        Self(Rule::Learning(Arc::default(), None))
    }

    /// A clone of a [learning](Self::learning) schedule that takes every operation to be of this
    /// kind, such as `"large-upload"`. Any other schedule is the same for every kind.
    #[must_use]
    pub fn for_kind(&self, kind: &str) -> Self {
        match &self.0 {
            Rule::Learning(history, _) => {
                Self(Rule::Learning(Arc::clone(history), Some(Kind::named(kind))))
            }
            _ => self.clone(),
        }
    }

    /// Your own rule. It gets the operation's age and the number of polls so far, and gives the
    /// wait. For an HTTP operation, the start counts as the first poll.
    ///
    /// It runs under the poller's lock, so it must not call the poller's [`Handle`](crate::Handle).
    pub fn custom(wait: impl Fn(Duration, u32) -> Duration + Send + Sync + 'static) -> Self {
        Self(Rule::Custom(Arc::new(wait)))
    }

    /// The wait for an operation of this age that has been polled this often. A learning schedule
    /// uses its history here only after [`for_kind`](Self::for_kind).
    pub fn wait(&self, age: Duration, polls: u32) -> Duration {
        self.wait_for(None, age, polls)
    }

    pub(crate) fn wait_for(&self, kind: Option<Kind>, age: Duration, polls: u32) -> Duration {
        let adaptive = || (age / 10).clamp(Duration::from_millis(250), Duration::from_secs(30));
        match &self.0 {
            Rule::Adaptive => adaptive(),
            Rule::Learning(history, chosen) => {
                chosen.or(kind).and_then(|kind| history.wait(kind, age)).unwrap_or_else(adaptive)
            }
            Rule::Fixed(interval) => *interval,
            Rule::Exponential(first, longest) => {
                doubled(*first, polls.saturating_sub(1)).min(*longest)
            }
            Rule::Custom(wait) => wait(age, polls),
        }
    }

    /// Notes an operation that still ran at one age, and had ended at another.
    pub(crate) fn learn(&self, kind: Option<Kind>, running: Duration, ended: Duration) {
        if let Rule::Learning(history, chosen) = &self.0
            && let Some(kind) = chosen.or(kind)
        {
            history.note(kind, running, ended);
        }
    }
}

impl fmt::Debug for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Rule::Adaptive => f.write_str("Adaptive"),
            Rule::Fixed(interval) => write!(f, "Fixed({interval:?})"),
            Rule::Exponential(first, longest) => write!(f, "Exponential({first:?}, {longest:?})"),
            Rule::Learning(..) => f.write_str("Learning"),
            Rule::Custom(_) => f.write_str("Custom"),
        }
    }
}

/// Ten years stand for "never": any clock can add them without overflow.
pub(crate) const FOREVER: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

pub(crate) fn doubled(wait: Duration, times: u32) -> Duration {
    wait.saturating_mul(2_u32.saturating_pow(times))
}

/// Lengthens a wait at random by up to `fraction` of itself, and by at most 3 s.
pub(crate) fn jittered(wait: Duration, fraction: f64) -> Duration {
    let wait = wait.min(FOREVER);
    let spread = (wait.as_secs_f64() * fraction).min(3.0);
    wait + Duration::try_from_secs_f64(spread * fastrand::f64()).unwrap_or_default()
}
