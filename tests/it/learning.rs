//! The schedule that learns how long each kind of operation takes.

use std::time::Duration;

use lro::{Client, PollOptions, Poller, Schedule, Update};
use tokio::time::Instant;

use crate::fake::*;

/// Runs an operation of this length, and gives its polls and how late its ending was seen.
async fn run_for(seconds: f64, name: &str, schedule: &Schedule) -> (u32, Duration) {
    let end = Instant::now() + secs(seconds);
    let check = async move |polls| match Instant::now() < end {
        true => Ok(Update::running(()).with_state(polls + 1)),
        false => Ok(Update::succeeded(polls, ())),
    };
    let options = PollOptions::new().schedule(schedule.clone()).jitter(0.0);
    (Poller::from_fn(name, 0, check).with_options(options).await.unwrap(), end.elapsed())
}

#[tokio::test(start_paused = true)]
async fn a_new_kind_gets_the_default_and_a_known_one_far_fewer_polls() {
    let (learning, default) =
        (Schedule::learning(), run_for(100.0, "a", &Schedule::default()).await);
    assert_eq!(run_for(100.0, "a", &learning).await, default);
    let (polls, late) = run_for(100.0, "a", &learning).await;
    assert!(polls < default.0 / 3 && late < secs(7.0), "{polls} {late:?}");
    assert_eq!(run_for(100.0, "b", &learning).await, default);
}

#[tokio::test(start_paused = true)]
async fn a_chosen_kind_outranks_the_name() {
    let learning = Schedule::learning();
    let first = run_for(100.0, "a", &learning.for_kind("large")).await;
    assert!(run_for(100.0, "b", &learning.for_kind("large")).await.0 < first.0);
    assert_eq!(run_for(100.0, "a", &learning).await, first);
}

#[tokio::test(start_paused = true)]
async fn an_operation_unlike_the_history_is_at_most_a_minute_late() {
    for seconds in [0.1, 50.0, 90_000.0] {
        let learning = Schedule::learning();
        for _ in 0..16 {
            run_for(3000.0, "a", &learning).await;
        }
        assert!(run_for(seconds, "a", &learning).await.1 <= secs(60.0));
    }
}

/// The wait that a client plans after this start.
async fn first_wait(client: &Client, start: &str) -> Duration {
    begin(client, start).await.unwrap().next_poll_at().unwrap() - Instant::now()
}

#[tokio::test(start_paused = true)]
async fn a_client_learns_by_path_but_not_from_a_cancel_and_a_hint_still_wins() {
    let slow = |ending| [says("Running").after(50.0), says(ending)];
    let fake = Fake::new()
        .on("POST /models/1", [accepted()])
        .on("POST /models/2", [accepted()])
        .on("POST /models/3", [accepted().header("Retry-After", "1")])
        .on("POST /files/1", [accepted()])
        .on("GET /ops/1", [slow("Canceled"), slow("Succeeded")].concat());
    let options = PollOptions::new().schedule(Schedule::learning()).jitter(0.0);
    let client = fake.builder().poll_options(options).build().unwrap();
    run(&client, "POST /models/1").await.unwrap_err();
    assert_eq!(first_wait(&client, "POST /models/2").await, secs(0.25));
    run(&client, "POST /models/1").await.unwrap();
    assert!(first_wait(&client, "POST /models/2").await > secs(2.0));
    assert_eq!(first_wait(&client, "POST /models/3").await, secs(1.0));
    assert_eq!(first_wait(&client, "POST /files/1").await, secs(0.25));
}
