//! An operation's age, which a resume does not renew.

use std::time::{Duration, UNIX_EPOCH};

use lro::{Poller, Result, Token, Update};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::{fake::*, scripted::*, targets::forge};

#[track_caller]
fn assert_about(age: Duration, seconds: f64) {
    assert!((seconds - 0.01..seconds + 20.0).contains(&age.as_secs_f64()), "{age:?}");
}

#[tokio::test(start_paused = true)]
async fn the_age_runs_on_through_polls_faults_and_tokens() -> Result<()> {
    let fake = Fake::monitor([says("Running"), status(429), done(1)]);
    let (client, mut poller) = (fake.client(), fake.poller().await);
    for turn in 1..=3 {
        sleep(secs(100.0)).await;
        _ = poller.poll().await;
        poller = client.resume(&aged(&poller.token()?, secs(900.0)))?;
        assert_about(poller.age(), f64::from(turn) * 1000.0);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_closures_poller_has_an_age_too() -> Result<()> {
    let check = async |()| Ok(Update::succeeded(1, ()));
    let token = aged(&Poller::from_fn("job", (), check).token()?, secs(500.0));
    assert_about(Poller::resume_fn("job", &token, check)?.age(), 500.0);
    Ok(())
}

/// The token as a machine whose clock is an hour ahead would save it after a poll.
fn saved_ahead(began: u64) -> Token {
    let last = UNIX_EPOCH.elapsed().unwrap().as_millis() as u64 + 3_600_000;
    let time = json!({ "began": began, "last": last, "due": last, "polls": 3 });
    let saved = json!({ "kind": "scripted", "status": "running", "time": time, "state": "" });
    forge(saved.to_string().as_bytes()).parse().unwrap()
}

#[tokio::test(start_paused = true)]
async fn workers_whose_clocks_differ_do_not_add_to_the_age() -> Result<()> {
    let mut began = UNIX_EPOCH.elapsed().unwrap().as_millis() as u64 + 3_540_000;
    for _ in 0..5 {
        let poller =
            Poller::resume(&saved_ahead(began), |_: String| Ok(Scripted::new([Say::Done])))?;
        assert_about(poller.age(), 60.0);
        let saved: Value = content(&poller.token()?).parse().unwrap();
        began = saved["time"]["began"].as_u64().unwrap();
    }
    Ok(())
}
