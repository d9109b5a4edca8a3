//! Where policies go, and the order that follows from it.

use crate::{Error, Result};

/// A named section of the pipeline.
///
/// A request meets `Serialize` first. Next come the policies that you put in no phase, and then
/// `Deserialize`, `Retry` and `Sign`. Its reply meets them in the opposite order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Phase {
    /// These policies are the first to see the request.
    Serialize,
    /// These policies see only the last reply, after any redirects and retries.
    Deserialize,
    /// These policies repeat the request, so every later policy runs on each try.
    Retry,
    /// These policies add credentials, and are the last to change the request.
    Sign,
}

/// Where a policy goes in a [`Pipeline`](super::Pipeline).
///
/// ```
/// use lro::pipeline::{Phase, Place};
///
/// let on_every_try = Place::new().after_phase(Phase::Retry).before("request-id");
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Place {
    slot: Slot,
    before: Vec<String>,
    after: Vec<String>,
    /// Those among them that were removed from the pipeline. One that is added again binds again.
    removed: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Slot {
    #[default]
    Free,
    In(Phase),
    After(Phase),
}

impl Place {
    /// The default place, which is in no phase. A policy there runs once for each call.
    pub fn new() -> Self {
        Self::default()
    }

    /// Puts the policy in this phase. It replaces any phase that you chose earlier.
    pub fn phase(self, phase: Phase) -> Self {
        Self { slot: Slot::In(phase), ..self }
    }

    /// Puts the policy after all those of this phase. It replaces any phase that you chose earlier.
    pub fn after_phase(self, phase: Phase) -> Self {
        Self { slot: Slot::After(phase), ..self }
    }

    /// Puts the policy before the one of this name.
    pub fn before(mut self, name: impl Into<String>) -> Self {
        self.before.push(name.into());
        self
    }

    /// Puts the policy after the one of this name.
    pub fn after(mut self, name: impl Into<String>) -> Self {
        self.after.push(name.into());
        self
    }

    pub(super) fn is_in(&self, phase: Phase) -> bool {
        self.slot == Slot::In(phase)
    }

    pub(super) fn note_removed(&mut self, name: &str) {
        self.removed.push(name.to_owned());
    }
}

impl Slot {
    fn rank(self) -> u8 {
        let of = |phase| match phase {
            Phase::Serialize => 0,
            Phase::Deserialize => 4,
            Phase::Retry => 6,
            Phase::Sign => 8,
        };
        match self {
            Self::Free => 2,
            Self::In(phase) => of(phase),
            Self::After(phase) => of(phase) + 1,
        }
    }
}

/// A policy's name and its place.
type Placed<'a> = (&'a str, &'a Place);

/// Phases bind the policies in them. One in no phase goes wherever its neighbours need it.
fn must_precede((first, a): Placed<'_>, (second, b): Placed<'_>) -> bool {
    a.before.iter().any(|name| name == second)
        || b.after.iter().any(|name| name == first)
        || (matches!(a.slot, Slot::In(_)) && b.slot != Slot::Free && a.slot.rank() < b.slot.rank())
}

/// The indices of the policies, in the order that they run.
pub(super) fn settle(policies: &[Placed<'_>]) -> Result<Vec<usize>> {
    check_names(policies)?;
    let mut waiting: Vec<_> = (0..policies.len()).collect();
    waiting.sort_by_key(|&index| policies[index].1.slot.rank());
    let mut settled = Vec::with_capacity(waiting.len());
    while !waiting.is_empty() {
        let next = next_to_run(policies, &waiting)?;
        waiting.retain(|&index| index != next);
        settled.push(next);
    }
    Ok(settled)
}

/// The first policy that waits for no other.
fn next_to_run(policies: &[Placed<'_>], waiting: &[usize]) -> Result<usize> {
    let blocker = |index: usize| {
        waiting.iter().copied().find(|&other| must_precede(policies[other], policies[index]))
    };
    if let Some(&ready) = waiting.iter().find(|&&index| blocker(index).is_none()) {
        return Ok(ready);
    }
    // Everyone waits, so following the blockers for long enough ends up going round a cycle.
    let walk = std::iter::successors(waiting.first().copied(), |&index| blocker(index));
    let mut walk = walk.skip(waiting.len());
    let first = walk.next();
    let cycle = first.into_iter().chain(walk.take_while(|&index| Some(index) != first));
    let names: Vec<_> = cycle.map(|index| format!("`{}`", policies[index].0)).collect();
    Err(Error::invalid_input(format_args!(
        "the places of these policies form a cycle: {}",
        names.join(", ")
    )))
}

fn check_names(policies: &[Placed<'_>]) -> Result<()> {
    let count = |name: &str| policies.iter().filter(|(other, _)| *other == name).count();
    for (name, place) in policies {
        if count(name) > 1 {
            return Err(Error::invalid_input(format_args!("two policies are named `{name}`")));
        }
        let is_unknown = |name: &&String| count(name) == 0 && !place.removed.contains(name);
        if let Some(unknown) = place.before.iter().chain(&place.after).find(is_unknown) {
            return Err(Error::invalid_input(format_args!(
                "the policy `{name}` is placed by `{unknown}`, which is not in the pipeline"
            )));
        }
    }
    Ok(())
}
