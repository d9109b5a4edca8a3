use lro::{
    Client, ErrorKind, Result,
    pipeline::Retry,
    reqwest::{Body, Request},
};

use crate::fake::*;

#[tokio::test(start_paused = true)]
async fn three_retries_back_off_with_jitter() {
    let fake = Fake::new().on("GET /a", [status(503)]);
    let client = fake.client();
    assert!(
        assert_error(
            client.send(client.get("/a")).await,
            ErrorKind::Http,
            &["GET https://home.test/a", "503"]
        )
        .is_transient()
    );
    let waits: Vec<_> = fake.times().windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(
        waits
            .iter()
            .zip([800, 1600, 3200])
            .all(|(wait, base)| (base..=base * 3 / 2 + 1).contains(wait)),
        "{waits:?}"
    );
    assert!(waits.len() == 3 && waits != [800, 1600, 3200]);
}

#[tokio::test(start_paused = true)]
async fn a_hint_is_honoured_or_handed_to_the_caller() -> Result<()> {
    let throttled = |seconds| status(429).header("Retry-After", seconds);
    let fake = Fake::new().on("GET /a", [throttled("5"), throttled("11")]);
    let client = fake.builder().retry(Retry::new().max_retries(9).max_delay(secs(10.0))).build()?;
    assert_eq!(client.send(client.get("/a")).await.unwrap_err().retry_after(), Some(secs(11.0)));
    assert!(matches!(fake.times()[..], [0, 5000..=5501]));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_start_is_repeated_only_when_that_cannot_start_it_twice() {
    let certain =
        [refused(), status(408), status(429), status(500), status(503)].map(|it| (it, true));
    let doubtful = [dropped(), cut_short(), status(502), status(504), accepted().after(61.0)]
        .map(|it| (it, false));
    for (fault, certain) in certain.into_iter().chain(doubtful) {
        for (method, id) in [
            ("POST", "x-other"),
            ("PATCH", "x-other"),
            ("PUT", "x-other"),
            ("POST", "Operation-Id"),
            ("POST", "Repeatability-Request-ID"),
            ("PATCH", "Idempotency-Key"),
        ] {
            let fake = Fake::new().on(&format!("{method} /jobs"), [fault.clone(), accepted()]);
            let client = fake.client();
            let begun = client
                .begin::<()>(
                    client.request(method.parse().unwrap(), "/jobs").header(id, "1").body("b"),
                )
                .await;
            let repeated = certain || method == "PUT" || id != "x-other";
            assert_eq!(
                (begun.is_ok(), fake.seen().len()),
                (repeated, 1 + usize::from(repeated)),
                "{fault:?} {method} {id}"
            );
            if let Err(error) = begun {
                assert!(
                    error.may_have_started()
                        && !error.is_transient()
                        && error.to_string().contains("may have started")
                );
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn doubt_outlives_later_tries_and_hops() {
    let fake = Fake::new()
        .on("PUT /t", [dropped(), refused()])
        .on("POST /jobs", [redirect(303, "/x")])
        .on("GET /x", [status(503)]);
    assert!(fake.run("PUT /t").await.unwrap_err().may_have_started());
    let client = fake.client();
    assert!(client.send(client.post("/jobs")).await.unwrap_err().may_have_started());
    assert_eq!(fake.routes().iter().filter(|route| *route == "POST /jobs").count(), 1);
}

#[tokio::test(start_paused = true)]
async fn repeatable_starts_keep_their_headers_across_tries() -> Result<()> {
    let fake = Fake::monitor([done(1)]).on("POST /jobs", [dropped(), status(504), accepted()]);
    run(&fake.builder().repeatable_starts(true).build()?, "POST /jobs").await?;
    let (ids, dates) =
        (fake.values("repeatability-request-id"), fake.values("repeatability-first-sent"));
    assert!(ids[0].len() == 36 && httpdate::parse_http_date(&dates[0]).is_ok());
    assert_eq!(
        (&ids[1..], &dates[2]),
        (&[ids[0].clone(), ids[0].clone(), String::new()][..], &dates[0])
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_streamed_body_is_sent_once() {
    for reply in [status(503), redirect(307, "/b")] {
        let fake = Fake::new().on("PUT /a", [reply]);
        let (client, body) = (
            fake.client(),
            Body::wrap_stream(futures_util::stream::iter([std::io::Result::Ok("x")])),
        );
        assert_error(client.send(client.put("/a").body(body)).await, ErrorKind::Http, &[]);
        assert_eq!(fake.seen().len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_upload_does_not_meet_the_time_limit_but_a_stalled_one_does() -> Result<()> {
    // Takes a piece of the body every so many seconds.
    let slow_link = tower::service_fn(|mut request: Request| async move {
        let pause = secs(request.url().path()[1..].parse().unwrap());
        let mut body =
            lro::reqwest::Response::from(http::Response::new(request.body_mut().take().unwrap()));
        assert_eq!(body.content_length(), Some(1 << 20));
        let mut received = 0;
        while let Some(piece) = body.chunk().await.unwrap() {
            received += piece.len();
            tokio::time::sleep(pause).await;
        }
        ok(received.into()).send().await
    });
    let client = Client::builder(HOME).transport(slow_link).try_timeout(secs(10.0)).build()?;
    let upload = |pause| client.send(client.post(pause).body(vec![0; 1 << 20]));
    assert_eq!(upload("/9").await?.json::<usize>()?, 1 << 20);
    assert_error(upload("/11").await, ErrorKind::Transport, &["10s", "may have been carried out"]);
    Ok(())
}
