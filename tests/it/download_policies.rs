//! A user's policies see only the beginning of a download, and cannot pass that off as all of it.

use std::sync::{Arc, Mutex};

use lro::{
    ErrorKind, Response, Result,
    pipeline::{Next, Pipeline, Place, policy_fn},
    reqwest::{Method, Request},
};

use crate::{fake::*, files::*};

/// The file in pieces of 10 KB, as a socket would give it.
fn in_pieces() -> Reply {
    file(LONG, 1).cut_after(LONG)
}

#[tokio::test(start_paused = true)]
async fn policies_see_every_request_and_cannot_pass_off_the_beginning_as_all() -> Result<()> {
    for keeps_the_body in [true, false] {
        let rebuild = policy_fn(move |mut request: Request, next: Next| async move {
            request.headers_mut().insert("x-mine", 1.into());
            let reply = next.run(request).await?;
            let skipped = usize::from(!keeps_the_body && reply.header("etag").is_some());
            Ok(Response::new(reply.status(), &reply.headers(), &reply.body()[skipped..]))
        });
        let fake = export([file(LONG, 1).cut_after(70_000), part(LONG, 1, 70_000)]);
        let pipeline = Pipeline::default().with("rebuild", Place::new(), rebuild);
        let client = fake.builder().pipeline(pipeline).api_key_header("key", "k").build()?;
        let outcome = download(&client).await;
        if keeps_the_body {
            assert!(outcome? == bytes(LONG, 1));
            assert!(fake.values("x-mine") == ["1"; 4] && fake.values("key") == ["k"; 4]);
        } else {
            assert_error(outcome.map(drop), ErrorKind::Unsupported, &["a policy"]);
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_policy_that_sends_a_second_request_does_not_shorten_the_file() -> Result<()> {
    let audit = policy_fn(|request: Request, next: Next| async move {
        let is_file = request.url().path() == "/file";
        let reply = next.clone().run(request).await?;
        if is_file {
            next.run(Request::new(Method::GET, format!("{HOME}/audit").parse().unwrap())).await?;
        }
        Ok(reply)
    });
    let fake = export([in_pieces()]).on("GET /audit", [status(204)]);
    let pipeline = Pipeline::default().with("audit", Place::new(), audit);
    assert!(download(&fake.builder().pipeline(pipeline).build()?).await? == bytes(LONG, 1));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_caching_policy_does_not_shorten_the_file() -> Result<()> {
    let cache = Arc::new(Mutex::new(None::<Response>));
    let caching = policy_fn(move |request: Request, next: Next| {
        let cache = Arc::clone(&cache);
        async move {
            let reply = next.run(request).await?;
            let mut cache = cache.lock().unwrap();
            if reply.status() == 304 {
                return Ok(cache.clone().unwrap());
            }
            if reply.header("etag").is_some() {
                *cache = Some(reply.clone());
            }
            Ok(reply)
        }
    });
    let fake = export([in_pieces(), status(304)]);
    let client = fake
        .builder()
        .pipeline(Pipeline::default().with("cache", Place::new(), caching))
        .build()?;
    assert!(download(&client).await? == bytes(LONG, 1));
    assert_error(download(&client).await.map(drop), ErrorKind::Unsupported, &["a policy"]);
    assert_error(run(&client, "POST /jobs").await, ErrorKind::Unsupported, &["a policy"]);
    Ok(())
}
