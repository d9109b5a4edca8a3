//! What can go wrong with one request.

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The connection is refused.
    NeverLeft,
    /// The connection breaks.
    NoReply,
    /// Nothing comes until the try times out.
    Stall,
    Status(u16),
    /// A 403 that is about the pace.
    Throttle(Throttle),
    /// A cancel is refused inside a 200.
    Refusal,
    Redirect,
    /// The service no longer takes the request's bearer token.
    Lapse,
    /// The job is not found for a long time.
    Vanish,
}

/// How a 403 shows that it is a throttle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Throttle {
    RetryAfter,
    NoneRemaining,
    GooglesReason,
}

const THROTTLES: [Throttle; 3] =
    [Throttle::RetryAfter, Throttle::NoneRemaining, Throttle::GooglesReason];

/// How one request goes.
#[derive(Clone, Copy, Debug)]
pub struct Luck {
    pub fault: Option<Fault>,
    /// Whether the service does the work although the reply does not say so.
    pub acts: bool,
    pub is_cut: bool,
    pub hint: Option<u32>,
    pub seconds: f64,
}

const PASSING: [u16; 7] = [408, 429, 500, 502, 503, 504, 529];
pub const LASTING: [u16; 5] = [400, 403, 404, 409, 501];

impl Fault {
    pub fn may_act(self) -> bool {
        matches!(self, Self::NoReply | Self::Stall | Self::Status(500 | 502 | 504))
    }
}

impl Luck {
    pub fn draw(rng: &mut Rng, fault_rate: f64) -> Self {
        let fault = (rng.f64() < fault_rate).then(|| match rng.u8(..23) {
            0 => Fault::NeverLeft,
            1..=3 => Fault::NoReply,
            4 => Fault::Stall,
            5..=10 => Fault::Status(rng.choice(PASSING).unwrap()),
            11 => Fault::Status(rng.choice(LASTING).unwrap()),
            12 | 13 => Fault::Redirect,
            14 => Fault::Lapse,
            15..=17 => Fault::Throttle(rng.choice(THROTTLES).unwrap()),
            18..=20 => Fault::Refusal,
            _ => Fault::Vanish,
        });
        let has_head = !matches!(fault, Some(Fault::NeverLeft | Fault::NoReply | Fault::Stall));
        let seconds = rng.choice([0.0, 0.05, 0.4, 3.0]).unwrap();
        Self {
            fault,
            acts: fault.is_none_or(|fault| fault.may_act() && rng.bool()),
            is_cut: has_head && rng.f64() < fault_rate / 3.0,
            hint: (rng.f64() < 0.3).then(|| rng.choice([1, 2, 7, 45, 90]).unwrap()),
            seconds: if fault == Some(Fault::Stall) { 1000.0 } else { seconds },
        }
    }
}
