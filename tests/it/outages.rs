//! What a caller hears of the faults that are being outlasted.

use std::{
    sync::{Arc, Mutex, OnceLock},
    time::Duration,
};

use futures_util::{StreamExt, TryStreamExt};
use lro::{
    Batch, Client, Error, ErrorKind, FnOperation, Handle, PollOptions, Response, Result, Update,
    pipeline::Retry,
};
use serde_json::json;

use crate::{fake::*, files::*};

#[derive(Clone, Default)]
struct Heard(Arc<Mutex<Vec<(String, Duration)>>>);

impl Heard {
    fn callback(&self) -> impl Fn(&Error, Duration) + use<> {
        let heard = Arc::clone(&self.0);
        move |fault, wait| heard.lock().unwrap().push((format!("{fault:#}"), wait))
    }

    fn client(&self, fake: &Fake) -> Client {
        let options = PollOptions::new().jitter(0.0).on_fault(self.callback());
        let retry = Retry::new().max_retries(1).on_fault(self.callback());
        let builder = fake.builder().poll_options(options).retry(retry);
        builder.api_key_header("api-key", "s3cret-key").build().unwrap()
    }

    #[track_caller]
    fn assert(&self, mentions: &[&str]) -> Vec<(String, Duration)> {
        let heard = self.0.lock().unwrap().clone();
        assert_eq!(heard.len(), mentions.len(), "{heard:?}");
        assert!(heard.iter().zip(mentions).all(|(it, text)| it.0.contains(text)), "{heard:?}");
        heard
    }
}

#[tokio::test(start_paused = true)]
async fn each_outlasted_fault_is_told_once_with_its_wait_and_no_secret() {
    let busy = status(503).json(json!({ "message": "s3cret-key is moving" }));
    let throttle = status(429).header("Retry-After", "90");
    let fake = Fake::monitor([status(502), status(504), throttle, status(401)]);
    let (fake, heard) = (fake.on("POST /jobs", [busy, accepted()]), Heard::default());
    assert_error(run(&heard.client(&fake), "POST /jobs").await, ErrorKind::Http, &["401"]);
    let heard = heard.assert(&["REDACTED is moving", "502", "504", "429"]);
    assert_eq!((heard[2].1, heard[3].1), (secs(0.8), secs(90.0)));
}

#[tokio::test(start_paused = true)]
async fn a_redirects_wait_and_an_error_that_the_caller_gets_are_not_told() -> Result<()> {
    let throttle = status(429).header("Retry-After", "9");
    let fake = Fake::monitor([throttle, redirect(307, "/there").header("Retry-After", "5")]);
    let (fake, heard) = (fake.on("GET /there", [done(1)]), Heard::default());
    let mut poller = begin(&heard.client(&fake), "POST /jobs").await?;
    poller.poll().await.unwrap_err();
    assert_eq!(poller.await?, 1);
    heard.assert(&[]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_download_a_later_page_and_a_batch_tell_of_theirs() -> Result<()> {
    let heard = Heard::default();
    let cut = export([file(LONG, 1).cut_after(200_000), part(LONG, 1, 200_000)]);
    download(&heard.client(&cut)).await?;

    let pages = Fake::monitor([done(json!({ "value": [1], "nextLink": "/2" }))])
        .on("GET /2", [status(429), ok(json!({ "value": [2] }))]);
    let client = heard.client(&pages);
    let items = client.begin::<Response>(client.post("/jobs")).await?.default_items::<u8>();
    assert_eq!(items.try_collect::<Vec<_>>().await?, [1, 2]);

    let down = async |_| {
        Err::<[(u8, Update<FnOperation<u8, u8>>); 0], _>(
            Error::new(ErrorKind::Transport, "line is down").transient(),
        )
    };
    let options = PollOptions::new().tolerance(secs(0.5)).on_fault(heard.callback());
    Batch::new([1], down).with_options(options).count().await;
    heard.assert(&["cut after 200000", "429", "line is down"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_callback_may_use_the_pollers_handle() -> Result<()> {
    let handle = Arc::new(OnceLock::<Handle>::new());
    let poller = Fake::monitor([status(429)]).poller().await;
    handle.set(poller.handle()).unwrap();
    let options = PollOptions::new().on_fault(move |_, _| handle.get().unwrap().stop_waiting());
    assert_error(poller.with_options(options).await, ErrorKind::Stopped, &[]);
    Ok(())
}
