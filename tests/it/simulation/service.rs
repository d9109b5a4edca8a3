//! The model service. It answers requests, and checks the promises that it can see.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use fastrand::Rng;
use lro::{Status, reqwest::Request};
use serde_json::{Value, json};
use tokio::time::Instant;

use super::faults::{Fault, LASTING, Luck, Throttle};
use crate::fake::*;

pub const KEY: &str = "the-descriptions-key";

/// What a request is for. Each but the last names an order, which is one piece of work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Topic {
    Start(usize),
    Poll(usize),
    Cancel(usize),
    Batch,
}

#[derive(Clone, Copy, Debug)]
pub struct Setup {
    /// A described service forgets a job that it cancels. Azure's reports that it was canceled.
    pub is_described: bool,
    pub repeatable_starts: bool,
    pub repeat_after_500: bool,
    pub slots: usize,
    pub fault_rate: f64,
}

pub struct Job {
    repeat_id: String,
    ends_at: Instant,
    ending: Status,
    /// How many more polls do not find it.
    hidden_for: u32,
    has_vanished: bool,
    /// How many cancels have come, less those that the client knows were turned away.
    doubtful_cancels: u32,
    has_told_of_failure: bool,
    /// How often it has met a 404 or a 409, or been left out of a batch's answer.
    misses: u32,
    /// Whether a poll has been refused for good since a wait last stopped.
    was_refused: bool,
}

/// A reply, and what the client knows once it has arrived.
pub struct Answer {
    pub reply: Reply,
    hints: Vec<(Topic, u32)>,
    turns_away: Option<Topic>,
}

pub struct Service {
    pub setup: Setup,
    pub rng: Rng,
    pub jobs: HashMap<usize, Job>,
    /// The orders whose ids make a whole batch's request fail, and with which status.
    pub bad_ids: HashMap<usize, u16>,
    /// Each bearer token, and when it expires.
    pub bearer_tokens: Vec<(String, Instant)>,
    in_flight: usize,
    idle_since: Instant,
    idle_before: Duration,
    lapsed: HashSet<String>,
    has_forbidden: bool,
    not_before: HashMap<Topic, Instant>,
    began: (Instant, std::time::Instant),
}

impl Job {
    fn status(&self) -> Status {
        if Instant::now() < self.ends_at { Status::Running } else { self.ending }
    }
}

impl Service {
    pub fn new(setup: Setup, rng: Rng) -> Self {
        tracing::info!(?setup);
        Self {
            setup,
            rng,
            jobs: HashMap::new(),
            bad_ids: HashMap::new(),
            bearer_tokens: Vec::new(),
            in_flight: 0,
            idle_since: Instant::now(),
            idle_before: Duration::ZERO,
            lapsed: HashSet::new(),
            has_forbidden: false,
            not_before: HashMap::new(),
            began: (Instant::now(), std::time::Instant::now()),
        }
    }

    pub fn answer(&mut self, request: &Request) -> Answer {
        (self.idle_before, self.in_flight) = (self.idle_time(), self.in_flight + 1);
        assert!(self.in_flight <= self.setup.slots, "too many requests are in flight");
        let topic = topic_of(request);
        let luck = self.draw_luck(topic);
        tracing::info!("{:?} {topic:?} {luck:?}", self.age());
        self.check_pace(topic);
        if let Topic::Cancel(order) = topic {
            self.job(order).doubtful_cancels += 1;
        }
        if let Some(refusal) = self.refuse_bearer(request, topic, luck) {
            return Answer { reply: refusal, hints: Vec::new(), turns_away: Some(topic) };
        }
        let done = luck.acts.then(|| self.act(request, topic, luck.hint));
        let mut answer = match luck.fault {
            None => done.unwrap(),
            Some(fault) => self.fail(request, topic, fault, luck.hint),
        };
        if luck.is_cut {
            // A batch's hints are in the body, and a cut start may be sent again.
            answer.hints.retain(|(about, _)| *about == topic);
            answer.reply = answer.reply.cut();
        }
        answer.turns_away = luck.fault.is_some_and(|it| !it.may_act()).then_some(topic);
        Answer { reply: answer.reply.after(luck.seconds), ..answer }
    }

    /// The client has not dropped the request, so it has got this answer.
    pub fn note_arrival(&mut self, answer: &Answer) {
        let due = |&(topic, seconds): &_| (topic, Instant::now() + secs(f64::from(seconds)));
        self.not_before.extend(answer.hints.iter().map(due));
        if let Some(Topic::Cancel(order)) = answer.turns_away {
            self.job(order).doubtful_cancels -= 1;
        }
    }

    pub fn forget_hint(&mut self, topic: Topic) {
        self.not_before.remove(&topic);
    }

    /// The job is not found for longer than a poller puts up with.
    pub fn hide(&mut self, order: usize) {
        let job = self.job(order);
        // Or frequent faults could hide it for good, and no wait could end.
        if job.hidden_for == 0 {
            (job.hidden_for, job.has_vanished) = (8, true);
        }
    }

    pub fn age(&self) -> Duration {
        self.began.0.elapsed()
    }

    pub fn is_forgotten(&self, order: usize) -> bool {
        self.setup.is_described && self.jobs[&order].status() == Status::Canceled
    }

    pub fn check_ending(&self, order: usize, ending: Status) {
        let job = &self.jobs[&order];
        // No client can tell a job that is gone by itself from one that its lost cancel removed.
        let looks_canceled = job.has_vanished && job.doubtful_cancels > 0;
        let is_true = ending == job.status() || (ending == Status::Canceled && looks_canceled);
        assert!(is_true, "order {order} is {}, and the wait ended as {ending}", job.status());
    }

    pub fn check_accepted_cancel(&self, order: usize) {
        let job = &self.jobs[&order];
        assert!(
            job.status().is_final() || job.has_vanished,
            "order {order} goes on after its cancel"
        );
    }

    /// Whether the service has given a wait cause to stop with an error.
    pub fn excuses_an_error(&mut self, order: usize) -> bool {
        let job = self.job(order);
        std::mem::take(&mut job.was_refused) || job.misses >= 6
    }

    pub fn note_request_over(&mut self) {
        self.in_flight -= 1;
        if self.in_flight == 0 {
            self.idle_since = Instant::now();
        }
    }

    /// For how long in all no request has been in flight.
    pub fn idle_time(&self) -> Duration {
        self.idle_before
            + if self.in_flight == 0 { self.idle_since.elapsed() } else { Duration::ZERO }
    }

    /// A bearer token is searched for if it was still valid at the time of the text.
    pub fn check_secrets(&self, text: &str, time: Instant) {
        let valid = self.bearer_tokens.iter().filter(|(_, expires)| *expires > time);
        for secret in valid.map(|(token, _)| token.as_str()).chain([KEY]) {
            assert!(!text.contains(secret), "`{secret}` has leaked into {text}");
        }
    }

    fn check_pace(&self, topic: Topic) {
        // A token's times are by the wall clock, which runs on while tokio's is paused.
        let now = Instant::now() + self.began.1.elapsed() + secs(0.002);
        let early = self.not_before.get(&topic).map(|due| *due - now).unwrap_or_default();
        assert!(early.is_zero(), "{topic:?} came {early:?} before its hint");
    }

    /// Leaves out the faults that would be lies, or that no client could be expected to outlast.
    fn draw_luck(&mut self, topic: Topic) -> Luck {
        let mut luck = Luck::draw(&mut self.rng, self.setup.fault_rate);
        let Setup { is_described, repeatable_starts, repeat_after_500, .. } = self.setup;
        // A token that holds a failure asks once for the reason, so no later poll is left to pace.
        if matches!(topic, Topic::Poll(order) if self.job(order).has_told_of_failure) {
            luck.hint = None;
        }
        match (luck.fault, topic) {
            // Azure promises that a start may be repeated after a 500.
            (Some(Fault::Status(500)), Topic::Start(_)) => {
                luck.acts &= is_described || repeatable_starts || !repeat_after_500;
            }
            (Some(Fault::Lapse), _) if self.lapsed.is_empty() => {}
            (Some(Fault::Vanish), Topic::Poll(_)) => {}
            // All that shows these is in the body.
            (Some(Fault::Refusal), Topic::Cancel(_))
            | (Some(Fault::Throttle(Throttle::GooglesReason)), _) => luck.is_cut = false,
            (Some(Fault::Lapse | Fault::Vanish | Fault::Refusal), _)
            | (Some(Fault::Status(404)), Topic::Cancel(_)) => {
                luck.fault = Some(Fault::Status(503));
            }
            (Some(Fault::Status(code)), Topic::Batch) if LASTING.contains(&code) => {
                luck.fault = Some(Fault::Status(502));
            }
            _ => {}
        }
        luck
    }

    fn refuse_bearer(&mut self, request: &Request, topic: Topic, luck: Luck) -> Option<Reply> {
        let bearer = header(request, "authorization");
        if luck.fault == Some(Fault::Lapse) {
            self.lapsed.insert(bearer.to_owned());
        }
        // A client need not ask for a fresh token at every 403, so a lapse is only ever the first.
        let may_forbid = matches!(topic, Topic::Poll(_)) && !self.has_forbidden;
        self.has_forbidden |= luck.fault == Some(Fault::Status(403));
        let code = if may_forbid && self.rng.bool() { 403 } else { 401 };
        let refusal = status(code).json(json!({ "error": echo(request) })).after(luck.seconds);
        self.lapsed.contains(bearer).then_some(refusal)
    }

    fn fail(&mut self, request: &Request, topic: Topic, fault: Fault, hint: Option<u32>) -> Answer {
        match (topic, fault) {
            (Topic::Poll(order), Fault::Vanish) => {
                self.hide(order);
                self.job(order).misses += 1;
            }
            (Topic::Poll(order), Fault::Status(404 | 409)) => self.job(order).misses += 1,
            (Topic::Poll(order), Fault::Status(code)) if LASTING.contains(&code) => {
                self.job(order).was_refused = true;
            }
            _ => {}
        }
        let reply = match fault {
            Fault::NeverLeft => return hinted(refused(), topic, None),
            Fault::NoReply | Fault::Stall => return hinted(dropped(), topic, None),
            // With a hint, a 403 would be a throttle.
            Fault::Status(code) => {
                let reply = status(code).json(json!({ "error": echo(request) }));
                return hinted(reply, topic, hint.filter(|_| code != 403));
            }
            Fault::Throttle(kind) => return throttled(kind, topic, hint),
            Fault::Refusal => {
                return hinted(
                    ok(json!({ "status": "error", "error": echo(request) })),
                    topic,
                    None,
                );
            }
            Fault::Redirect => redirect(307, &format!("{}?moved", request.url().path())),
            Fault::Lapse | Fault::Vanish => status(404),
        };
        hinted(reply, topic, hint)
    }

    fn act(&mut self, request: &Request, topic: Topic, hint: Option<u32>) -> Answer {
        match topic {
            Topic::Start(order) => hinted(self.start(request, order), Topic::Poll(order), hint),
            Topic::Poll(order) => self.poll(request, order, hint),
            Topic::Cancel(order) => hinted(self.cancel(order), topic, None),
            Topic::Batch => self.report_on_batch(request),
        }
    }

    fn start(&mut self, request: &Request, order: usize) -> Reply {
        let repeat_id = header(request, "repeatability-request-id");
        let job = Job {
            repeat_id: repeat_id.to_owned(),
            ends_at: Instant::now() + secs(self.rng.choice([0.0, 1.0, 8.0, 60.0]).unwrap()),
            ending: self
                .rng
                .choice([Status::Succeeded, Status::Succeeded, Status::Failed])
                .unwrap(),
            hidden_for: 0,
            has_vanished: false,
            doubtful_cancels: 0,
            has_told_of_failure: false,
            misses: 0,
            was_refused: false,
        };
        let is_known = |old: &Job| !repeat_id.is_empty() && old.repeat_id == repeat_id;
        assert!(self.jobs.get(&order).is_none_or(is_known), "order {order} was started twice");
        self.jobs.entry(order).or_insert(job);
        let bearer = header(request, "authorization").trim_start_matches("Bearer ");
        let monitor = format!("/jobs/{order}?back=%2F%3Fauth%3D{bearer}");
        status(202).header("Operation-Location", monitor).json(json!({ "id": order }))
    }

    fn poll(&mut self, request: &Request, order: usize, hint: Option<u32>) -> Answer {
        let (topic, is_forgotten) = (Topic::Poll(order), self.is_forgotten(order));
        let has_own_url = !self.setup.is_described && order.is_multiple_of(2);
        let job = self.job(order);
        if job.hidden_for > 0 || is_forgotten {
            (job.hidden_for, job.misses) = (job.hidden_for.saturating_sub(1), job.misses + 1);
            return hinted(status(404), topic, None);
        }
        let body = match job.status() {
            _ if request.url().path().ends_with("/result") => json!(order),
            Status::Running => return hinted(says("running"), topic, hint),
            Status::Succeeded if has_own_url => {
                json!({ "status": "succeeded", "resourceLocation": format!("/jobs/{order}/result") })
            }
            Status::Succeeded => json!({ "status": "succeeded", "result": order }),
            ending => {
                job.has_told_of_failure = true;
                json!({ "status": ending, "error": echo(request) })
            }
        };
        hinted(ok(body), topic, None)
    }

    fn cancel(&mut self, order: usize) -> Reply {
        if self.is_forgotten(order) {
            return status(404);
        }
        let job = self.job(order);
        if job.status().is_final() {
            return status(409);
        }
        (job.ends_at, job.ending) = (Instant::now(), Status::Canceled);
        status(202)
    }

    fn report_on_batch(&mut self, request: &Request) -> Answer {
        let orders: Vec<usize> =
            serde_json::from_slice(request.body().unwrap().as_bytes().unwrap()).unwrap();
        tracing::info!(?orders, bad = ?self.bad_ids);
        orders.iter().for_each(|&order| self.check_pace(Topic::Poll(order)));
        if let Some(&code) = orders.iter().find_map(|order| self.bad_ids.get(order)) {
            return hinted(status(code), Topic::Batch, None);
        }
        let (mut reports, mut hints) = (Vec::new(), Vec::new());
        for order in orders {
            // A job may be left out, but not for longer than a poller puts up with a 404.
            if self.job(order).misses < 5 && self.rng.f64() < self.setup.fault_rate {
                self.job(order).misses += 1;
                continue;
            }
            let hint = self.rng.bool().then(|| self.rng.u32(1..30));
            hints.extend(hint.map(|seconds| (Topic::Poll(order), seconds)));
            reports.push((order, self.job(order).status(), hint));
        }
        Answer { reply: ok(json!(reports)), hints, turns_away: None }
    }

    fn job(&mut self, order: usize) -> &mut Job {
        self.jobs.get_mut(&order).expect("a job that never started is asked about")
    }
}

fn topic_of(request: &Request) -> Topic {
    let parts: Vec<_> = request.url().path().split(['/', ':']).skip(1).collect();
    let order = || parts[1].parse().unwrap();
    match (request.method().as_str(), parts[0]) {
        ("POST", "status") => Topic::Batch,
        ("POST", "orders") => Topic::Start(order()),
        ("GET", "jobs") => Topic::Poll(order()),
        ("POST" | "DELETE", "jobs") => Topic::Cancel(order()),
        other => panic!("unexpected {other:?}"),
    }
}

fn hinted(reply: Reply, topic: Topic, hint: Option<u32>) -> Answer {
    Answer {
        reply: hint.iter().fold(reply, |reply, hint| reply.header("Retry-After", hint.to_string())),
        hints: hint.map(|seconds| (topic, seconds)).into_iter().collect(),
        turns_away: None,
    }
}

fn throttled(kind: Throttle, topic: Topic, hint: Option<u32>) -> Answer {
    let reply = match kind {
        Throttle::RetryAfter => return hinted(status(403), topic, hint.or(Some(0))),
        Throttle::NoneRemaining => status(403).header("x-ratelimit-remaining", "0"),
        Throttle::GooglesReason => {
            status(403).json(json!({ "error": { "errors": [{ "reason": "rateLimitExceeded" }] } }))
        }
    };
    let reset =
        |reply: Reply, seconds: &u32| reply.header("x-ratelimit-reset", seconds.to_string());
    Answer { reply: hint.iter().fold(reply, reset), ..hinted(status(403), topic, hint) }
}

fn header<'a>(request: &'a Request, name: &str) -> &'a str {
    request.headers().get(name).map_or("", |value| value.to_str().unwrap())
}

/// An error that quotes the request's credentials.
fn echo(request: &Request) -> Value {
    let (bearer, key) = (header(request, "authorization"), header(request, "x-api-key"));
    json!({ "code": "No", "message": format!("not for {bearer} with {key}") })
}
