//! When the next poll is due.

use std::{num::NonZeroU64, time::Duration};

use tokio::time::Instant;

use crate::{
    options::Settings,
    schedule::{FOREVER, Kind, jittered},
    token::{SavedTime, since_epoch},
};

/// The two clocks are read this many nanoseconds apart at most, as a rule. Rounding that gap up
/// would put a poll off by a millisecond each time that its token is resumed and saved again.
const CLOCK_SLACK: i128 = 50_000;

/// Nanoseconds from [`Timing::origin`]. Half the size of an `Instant`, and unlike one it can lie
/// before this machine booted, as a resumed operation's beginning may.
type Moment = i64;

pub(super) struct Timing {
    origin: Instant,
    began: Moment,
    /// When the service was last asked or last answered.
    last: Moment,
    due: Moment,
    outage_began: Moment,
    /// The service's last hint.
    hint: Option<Hint>,
    /// The age, in seconds, at which the service last said that the operation was not over.
    running_at: f32,
    pub(super) kind: Option<Kind>,
    pub(super) polls: u32,
    /// Faults in a row.
    faults: u16,
    plan: Plan,
}

/// A wait in nanoseconds, plus one. An `Option` of this is half the size of an `Option<Duration>`.
#[derive(Clone, Copy)]
struct Hint(NonZeroU64);

impl Hint {
    fn new(wait: Duration) -> Self {
        Self(NonZeroU64::MIN.saturating_add(nanos(wait).unsigned_abs()))
    }

    fn wait(self) -> Duration {
        Duration::from_nanos(self.0.get() - 1)
    }
}

/// What `due` rests on.
#[derive(Clone, Copy, PartialEq)]
enum Plan {
    /// Nothing: the poll is due at once.
    Now,
    /// The hint or the schedule.
    Paced,
    /// A fault's wait, which no wake and no change of options shortens.
    BackOff,
}

impl Timing {
    pub(super) fn new() -> Self {
        Self {
            origin: Instant::now(),
            began: 0,
            last: 0,
            due: 0,
            outage_began: 0,
            hint: None,
            running_at: 0.0,
            kind: None,
            polls: 0,
            faults: 0,
            plan: Plan::Now,
        }
    }

    /// The start has reported, as a first poll would have.
    pub(super) fn started() -> Self {
        Self { polls: 1, ..Self::new() }
    }

    pub(super) fn due(&self, woken: bool, settings: &Settings) -> Instant {
        self.origin + span(0, self.due_moment(woken, settings))
    }

    fn due_moment(&self, woken: bool, settings: &Settings) -> Moment {
        match self.plan {
            Plan::Paced if woken => self.due.min(self.last + nanos(settings.min_interval)),
            _ => self.due,
        }
    }

    /// A poll leaves. If it is dropped before its answer, the next one still keeps its distance.
    pub(super) fn asked(&mut self, woken: bool, settings: &Settings) {
        let was_due = nanos(self.due(woken, settings) - self.origin);
        self.last = self.now();
        self.due = was_due.max(self.last + nanos(settings.min_interval));
        self.polls = self.polls.saturating_add(1);
    }

    pub(super) fn answered(&mut self, hint: Option<Duration>, held: Duration, settings: &Settings) {
        self.hint = hint.map(Hint::new).or(self.hint);
        self.running_at = self.age().as_secs_f32();
        // A hint counts from the reply that gives it.
        self.last = self.now() - if hint.is_none() { nanos(held) } else { 0 };
        self.faults = 0;
        self.plan = Plan::Paced;
        self.replan(settings);
    }

    /// Tells the schedule that the operation came to its natural end since the last answer.
    pub(super) fn teach(&self, settings: &Settings) {
        // One that ended without ever being seen to run says nothing of when to poll.
        if self.plan != Plan::Now {
            settings.schedule.learn(
                self.kind,
                Duration::from_secs_f32(self.running_at),
                self.age(),
            );
        }
    }

    /// The operation has just ended: its result is due at once, and hints no longer apply.
    pub(super) fn ended(&mut self) {
        self.hint = None;
        self.faults = 0;
        self.last = self.now();
        self.due = self.last;
        self.plan = Plan::Now;
    }

    /// Backs off after a fault, and tells how long faults have gone on.
    pub(super) fn faulted(&mut self, hint: Option<Duration>, settings: &Settings) -> Duration {
        self.last = self.now();
        if self.faults == 0 {
            self.outage_began = self.last;
        }
        let back_off = settings.back_off(self.faults.into());
        let wait = match hint.filter(|hint| !hint.is_zero()) {
            Some(hint) => hint.min(settings.max_hint),
            None => {
                back_off.max(self.hint.map_or(Duration::ZERO, Hint::wait).min(settings.max_hint))
            }
        };
        self.faults = self.faults.saturating_add(1);
        self.plan = Plan::BackOff;
        self.wait(wait, settings);
        span(self.outage_began, self.last)
    }

    /// Waits as after a fault, but that time does not count towards the tolerance.
    pub(super) fn deferred(&mut self, hint: Option<Duration>, settings: &Settings) {
        self.faulted(hint, settings);
        self.outage_began = (self.outage_began + self.due - self.last).min(self.due);
    }

    /// The caller has been told of the fault, so a later wait starts with its full tolerance.
    pub(super) fn gave_up(&mut self) {
        self.faults = 0;
    }

    pub(super) fn postpone(&mut self, until: Instant) {
        self.due = self.due.max(nanos(until - self.origin));
        if self.plan == Plan::Now {
            self.plan = Plan::Paced;
        }
    }

    pub(super) fn replan(&mut self, settings: &Settings) {
        if self.plan == Plan::Paced {
            self.wait(self.usual_wait(settings), settings);
        }
    }

    pub(super) fn usual_wait(&self, settings: &Settings) -> Duration {
        let wait = match self.hint {
            Some(hint) => hint.wait().min(settings.max_hint),
            None => settings.schedule.wait_for(self.kind, span(self.began, self.last), self.polls),
        };
        wait.max(settings.min_interval).min(FOREVER)
    }

    /// Wall-clock times, rounded up so that a resumed poll is never early.
    pub(super) fn save(&self, woken: bool, settings: &Settings) -> SavedTime {
        let (now, wall) = (self.now(), since_epoch().as_nanos() as i128);
        let millis = |moment: Moment| ceil_millis(wall + i128::from(moment - now) - CLOCK_SLACK);
        SavedTime {
            began: millis(self.began),
            last: millis(self.last),
            due: millis(self.due_moment(woken, settings)),
            woken,
            polls: self.polls,
            hint: self.hint.map(|hint| ceil_millis(nanos(hint.wait()).into())),
            outage: (self.plan == Plan::BackOff).then(|| (self.faults, millis(self.outage_began))),
        }
    }

    pub(super) fn restore(saved: &SavedTime) -> Self {
        let now = since_epoch();
        let wall = (now + saved.clock_lead(now)).as_nanos() as i128;
        let far = i128::from(nanos(FOREVER));
        let moment = |millis| (i128::from(millis) * 1_000_000 - wall).clamp(-far, far) as Moment;
        // Workers whose clocks differ would add the lead to the age each time that they took turns.
        let began = match moment(saved.began) + nanos(saved.clock_lead(now)) {
            unmoved if unmoved <= 0 => unmoved,
            _ => moment(saved.began),
        };
        let (faults, outage_began) = saved.outage.unwrap_or_default();
        Self {
            origin: Instant::now(),
            began,
            last: moment(saved.last),
            // What was due at once stays so, whatever the rounding or the saving machine's clock.
            due: if saved.due == saved.last { 0 } else { moment(saved.due) },
            outage_began: moment(outage_began),
            hint: saved.hint.map(Duration::from_millis).map(Hint::new),
            running_at: span(began, moment(saved.last)).as_secs_f32(),
            kind: None,
            polls: saved.polls,
            faults,
            plan: match saved.outage {
                Some(_) => Plan::BackOff,
                None if saved.due == saved.last => Plan::Now,
                None => Plan::Paced,
            },
        }
    }

    fn wait(&mut self, wait: Duration, settings: &Settings) {
        self.due = self.last + nanos(jittered(wait.max(settings.min_interval), settings.jitter));
    }

    pub(super) fn age(&self) -> Duration {
        span(self.began, self.now())
    }

    fn now(&self) -> Moment {
        Moment::try_from(self.origin.elapsed().as_nanos()).unwrap_or(Moment::MAX / 2)
    }
}

fn nanos(duration: Duration) -> Moment {
    duration.min(FOREVER).as_nanos() as Moment
}

fn span(from: Moment, to: Moment) -> Duration {
    Duration::from_nanos(u64::try_from(to - from).unwrap_or(0))
}

fn ceil_millis(nanos: i128) -> u64 {
    u64::try_from((nanos + 999_999) / 1_000_000).unwrap_or(0)
}
