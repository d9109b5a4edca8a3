//! `on_token`, which keeps a stored token up to date.

use std::{
    future::{pending, ready},
    sync::{Arc, Mutex},
};

use lro::{Error, ErrorKind, HttpPoller, Result, Status, Token};
use serde_json::Value;
use tokio::time::{sleep, timeout};

use crate::fake::*;

/// Each token, with the number of requests that had been sent when its slow save ended.
type Saves = Arc<Mutex<Vec<(usize, Token)>>>;

async fn saving(fake: &Fake) -> (HttpPoller<Value>, Saves) {
    let saves = Saves::default();
    let (store, service) = (Arc::clone(&saves), fake.clone());
    let poller = fake.poller().await.on_token(move |token| {
        let (store, service) = (Arc::clone(&store), service.clone());
        async move {
            sleep(secs(60.0)).await;
            store.lock().unwrap().push((service.seen().len(), token?));
            Ok(())
        }
    });
    (poller, saves)
}

fn moving() -> Fake {
    let moved = says("Running").header("Operation-Location", "/ops/2");
    Fake::monitor([says("Running"), status(429), says("Running"), moved])
        .on("GET /ops/2", [says("Running"), says("Succeeded").header("Resource-Location", "/it")])
        .on("GET /it", [ok(7.into())])
}

#[tokio::test(start_paused = true)]
async fn each_change_is_saved_before_the_next_request_however_one_waits() -> Result<()> {
    for way in ["await", "share", "progress", "poll"] {
        let (mut poller, saves) = saving(&moving()).await;
        let result = match way {
            "await" => poller.await?,
            "share" => poller.share().await?,
            "progress" => {
                while poller.progress().try_next().await?.is_some() {}
                poller.await?
            }
            _ => {
                while poller.next_poll_at().is_some() {
                    _ = poller.poll().await;
                }
                poller.await?
            }
        };
        let saves = saves.lock().unwrap();
        assert_eq!((result, saves.iter().map(|it| it.0).collect()), (7.into(), vec![1, 5, 7]));
        assert!(content(&saves[1].1).contains("/ops/2") && content(&saves[2].1).contains("/it"));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_save_that_is_dropped_is_made_again() -> Result<()> {
    let (mut poller, saves) = saving(&moving()).await;
    timeout(secs(30.0), poller.poll_until_done()).await.unwrap_err();
    poller.await?;
    assert_eq!(saves.lock().unwrap()[0].0, 1);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_save_that_fails_ends_the_wait_and_not_the_operation() {
    let fake = moving();
    let refuse = |_| ready(Err(Error::new(ErrorKind::Failed, "the disk is full").transient()));
    let poller = fake.poller().await.on_token(refuse);
    let handle = poller.handle();
    let error = assert_error(poller.await, ErrorKind::Other, &["not be saved: the disk is full"]);
    assert!(error.token().is_some() && handle.status() == Status::Running);
    assert_eq!(fake.routes(), ["POST /jobs"]);
}

#[tokio::test(start_paused = true)]
async fn a_save_that_hangs_yields_to_the_timeout_and_to_a_stop() {
    let hanging = async || moving().poller().await.on_token(|_| pending());
    assert_error(hanging().await.with_timeout(secs(5.0)).await, ErrorKind::TimedOut, &[]);
    assert_error(hanging().await.stop_when(sleep(secs(5.0))).await, ErrorKind::Stopped, &[]);
}
