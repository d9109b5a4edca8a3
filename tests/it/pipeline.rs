use std::sync::{Arc, Mutex};

use lro::{
    Client, Error, ErrorKind, Response, Result,
    pipeline::{Next, Phase, Pipeline, Place, Purpose, Retry, policy_fn},
    reqwest::{Request, StatusCode},
};

use crate::fake::*;

fn with(pipeline: Pipeline, policies: impl IntoIterator<Item = (&'static str, Place)>) -> Pipeline {
    let pass = |request: Request, next: Next| next.run(request);
    policies.into_iter().fold(pipeline, |pipeline, (name, place)| pipeline.with(name, place, pass))
}

fn order(pipeline: Pipeline) -> Result<String> {
    let client = Fake::new().builder().pipeline(pipeline).build()?;
    Ok(client.policies().collect::<Vec<_>>().join(" "))
}

#[test]
fn phases_and_neighbours_settle_the_order() -> Result<()> {
    let at = Place::new;
    let policies = [
        ("sign", at().phase(Phase::Sign)),
        ("after-retry", at().after_phase(Phase::Retry)),
        ("retry", at().phase(Phase::Retry)),
        ("by-name", at().after("sign")),
        ("deserialize", at().phase(Phase::Deserialize)),
        ("b", at()),
        ("a", at().before("b")),
        ("serialize", at().phase(Phase::Serialize)),
        ("first-retry", at().phase(Phase::Retry).before("retry")),
    ];
    let pipeline = with(Pipeline::empty(), policies);
    assert_eq!(
        order(pipeline.clone())?,
        "serialize a b deserialize first-retry retry after-retry sign by-name"
    );
    assert_eq!(
        order(pipeline.without_phase(Phase::Retry).without("sign").without("b"))?,
        "serialize by-name a deserialize after-retry"
    );
    Ok(())
}

#[test]
fn the_default_and_the_empty_pipeline_both_get_the_clients_credentials() -> Result<()> {
    for (pipeline, expected) in [
        (Pipeline::default(), "redirect retry user-agent request-id api-key log"),
        (Pipeline::empty(), "api-key"),
    ] {
        let client = Fake::new().builder().api_key_header("key", "k").pipeline(pipeline).build()?;
        assert_eq!(client.policies().collect::<Vec<_>>().join(" "), expected);
    }
    Ok(())
}

#[test]
fn a_bad_order_names_its_policies() {
    let refusal =
        |policies: Vec<_>| order(with(Pipeline::default(), policies)).unwrap_err().to_string();
    let at = Place::new;
    assert_eq!(refusal(vec![("retry", at())]), "two policies are named `retry`");
    assert!(refusal(vec![("a", at().after("typo"))]).contains("`a` is placed by `typo`"));
    let cycle = refusal(vec![
        ("bystander", at().after("a")),
        ("a", at().after("b")),
        ("b", at().after("a")),
    ]);
    assert!(cycle.ends_with("cycle: `a`, `b`") || cycle.ends_with("cycle: `b`, `a`"), "{cycle}");
    let against_phases = refusal(vec![("late", at().phase(Phase::Sign).before("retry"))]);
    assert!(
        against_phases.contains("`late`") && against_phases.contains("`retry`"),
        "{against_phases}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_policy_runs_once_or_on_every_try_by_its_place() -> Result<()> {
    let (fake, calls) =
        (Fake::new().on("GET /a", [status(503), status(200)]), Arc::new(Mutex::new(Vec::new())));
    let mut pipeline = Pipeline::default();
    for (name, place) in [("outer", Place::new()), ("inner", Place::new().phase(Phase::Sign))] {
        let calls = Arc::clone(&calls);
        let note = policy_fn(move |request, next| {
            calls.lock().unwrap().push(name);
            next.run(request)
        });
        pipeline = pipeline.with(name, place, note);
    }
    let client = fake.builder().pipeline(pipeline).build()?;
    client.send(client.get("/a")).await?;
    assert_eq!(*calls.lock().unwrap(), ["outer", "inner", "inner"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_policy_can_answer_but_cannot_end_an_operation() -> Result<()> {
    let answer = policy_fn(|request, next| async move {
        match request.url().path() {
            "/cached" => Ok(Response::new(StatusCode::OK, &Default::default(), "1")),
            "/ops/1" => Err(Error::new(ErrorKind::Failed, "of some other operation")),
            _ => next.run(request).await,
        }
    });
    let client = Fake::monitor([])
        .builder()
        .pipeline(Pipeline::empty().with("answer", Place::new(), answer))
        .build()?;
    assert_eq!(client.send(client.get("/cached")).await?.json::<u8>()?, 1);
    assert_error(run(&client, "POST /jobs").await, ErrorKind::Other, &["other operation"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn requests_say_who_is_asking() -> Result<()> {
    let fake = Fake::new().on("GET /a", [status(503), status(200)]);
    let client = fake.builder().user_agent("sdk/2").request_id_header("x-id").build()?;
    client.send(client.get("/a")).await?;
    client.send(client.get("a").header("user-agent", "mine").build().unwrap()).await?;
    let ours = concat!("sdk/2 lro/", env!("CARGO_PKG_VERSION"));
    assert_eq!(fake.values("user-agent"), [ours, ours, "mine"]);
    let ids = fake.values("x-id");
    assert!(
        ids[0] == ids[1] && ids[1] != ids[2] && fake.values("x-ms-client-request-id") == [""; 3]
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn redirects_keep_or_drop_the_body_by_their_status() -> Result<()> {
    let fake = Fake::new()
        .on("POST /a", [redirect(307, "/b")])
        .on("POST /b", [redirect(308, "/c")])
        .on("POST /c", [redirect(303, "/d")]);
    let fake = fake
        .on("GET /d", [redirect(301, "/e")])
        .on("GET /e", [status(200)])
        .on("POST /f", [redirect(302, "/login")]);
    let client = fake.client();
    client.send(client.post("/a").json(&1)).await?;
    assert_eq!(fake.seen().iter().map(|it| &*it.body).collect::<Vec<_>>(), ["1", "1", "1", "", ""]);
    assert_eq!(fake.values("content-type")[3], "");
    assert_error(client.send(client.post("/f")).await, ErrorKind::Http, &["302"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn twenty_redirects_are_followed_and_no_more() {
    for (hops, followed) in [(20, true), (21, false)] {
        let client = Fake::new()
            .on("GET /a", vec![redirect(307, "/a"); hops].into_iter().chain([status(200)]))
            .client();
        let error = client.send(client.get("/a")).await.err();
        assert_eq!(
            error.map(|it| it.to_string().contains("20 redirects")),
            (!followed).then_some(true)
        );
    }
}

#[test]
fn a_wrong_setting_is_named() {
    let home = || Client::builder(HOME);
    let builders = [
        (Client::builder("home.test"), "endpoint `home.test`"),
        (Client::builder("https://home.test/?code=s3cret"), "code=REDACTED"),
        (Client::builder("http://home.test").api_key_query("key", "k"), "https or loopback"),
        (home().api_key_header("key", " "), "`key` is empty"),
        (home().api_key_header("key", "a\nb"), "`key` has an invalid value"),
        (home().request_id_header("a b"), "not a header name"),
        (home().user_agent("a\nb"), "user agent"),
        (home().max_in_flight(0), "max_in_flight"),
        (home().max_nesting(513), "max_nesting"),
        (home().try_timeout(secs(0.0)), "try_timeout"),
        (Fake::new().builder().http(lro::reqwest::Client::builder()), "`transport`"),
        (home().trust("https://*.com"), "two labels"),
        (home().trust("https://a*.other.test"), "not an origin"),
        (home().trust("https://other.test/path"), "not an origin"),
        (home().trust("http://other.test"), "https or loopback"),
    ];
    for (builder, mention) in builders {
        assert_error(builder.build(), ErrorKind::InvalidInput, &[mention]);
    }
}

#[test]
fn a_policy_that_is_added_again_keeps_its_neighbours() -> Result<()> {
    let pipeline = with(Pipeline::default(), [("tag", Place::new().after("retry"))]);
    let replaced =
        with(pipeline.clone().without("retry"), [("retry", Place::new().phase(Phase::Retry))]);
    assert_eq!(order(replaced)?, order(pipeline)?);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_built_in_policy_works_alone_and_a_callers_own_can_do_its_job() -> Result<()> {
    let own = policy_fn(|mut request, next| async move {
        loop {
            let spare = request.try_clone().unwrap();
            request.headers_mut().insert("x-try", next.tries().into());
            let outcome = next.clone().run(request).await;
            let is_fault =
                outcome.as_ref().map_or(true, |it| it.status() == 503 && !next.expects(it));
            if !is_fault || (next.purpose() == Purpose::Start && next.may_have_arrived()) {
                return outcome;
            }
            request = spare;
        }
    });
    let alone = Pipeline::empty().with("retry", Place::new(), Retry::new());
    for (pipeline, tries) in
        [(alone, ["", ""]), (Pipeline::empty().with("own", Place::new(), own), ["0", "1"])]
    {
        let fake = Fake::new().on("POST /jobs", [status(503), dropped(), accepted()]);
        let error =
            run(&fake.builder().pipeline(pipeline).build()?, "POST /jobs").await.unwrap_err();
        assert!(error.may_have_started());
        assert_eq!(fake.values("x-try"), tries);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_try_that_a_policy_drops_still_counts_as_sent() -> Result<()> {
    let limit = policy_fn(|request, next| async move {
        let late = Error::new(ErrorKind::Transport, "too slow").transient();
        tokio::time::timeout(secs(1.0), next.run(request)).await.unwrap_or(Err(late))
    });
    let fake = Fake::new().on("POST /jobs", [accepted().after(5.0)]);
    let pipeline = Pipeline::default().with("limit", Place::new().after("retry"), limit);
    let error = run(&fake.builder().pipeline(pipeline).build()?, "POST /jobs").await.unwrap_err();
    assert_eq!((error.may_have_started(), fake.seen().len()), (true, 1));
    Ok(())
}
