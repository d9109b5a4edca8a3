//! Worker processes on a real Redis. These tests need `redis-server`.

use std::{
    collections::HashMap,
    net::TcpListener,
    process::Stdio,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use redis::{AsyncTypedCommands, aio::MultiplexedConnection};
use serde_json::{Value, json};
use tokio::process::{Child, Command};
use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers::any};

const OPERATIONS: usize = 1000;

#[derive(Default)]
struct Operation {
    starts: u32,
    polls: u32,
}

fn answer(operations: &mut HashMap<String, Operation>, request: &Request) -> ResponseTemplate {
    let (kind, id) = request.url.path().rsplit_once('/').unwrap();
    let operation = operations.entry(id.into()).or_default();
    let body = match kind {
        "/jobs" => {
            operation.starts += 1;
            return ResponseTemplate::new(202)
                .insert_header("operation-location", format!("/operations/{id}"));
        }
        "/operations" => {
            operation.polls += 1;
            let status = if operation.polls < 4 { "Running" } else { "Succeeded" };
            json!({ "status": status, "resourceLocation": format!("/results/{id}") })
        }
        _ => json!({ "of": id }),
    };
    // Slow enough that the kill finds jobs in hand.
    ResponseTemplate::new(200).set_body_json(body).set_delay(Duration::from_millis(100))
}

async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let began = Instant::now();
    while !holds().await {
        assert!(began.elapsed() < Duration::from_secs(600), "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

fn spawn(program: &str, arguments: &[&str]) -> Child {
    let mut command = Command::new(program);
    let child = command.args(arguments).stdout(Stdio::null()).kill_on_drop(true).spawn();
    child.unwrap_or_else(|error| panic!("cannot run {program}: {error}"))
}

async fn signal(name: &str, child: &Child) {
    let command = format!("kill -{name} {}", child.id().unwrap());
    assert!(spawn("sh", &["-c", &command]).wait().await.unwrap().success());
}

async fn start_redis() -> (Child, String, MultiplexedConnection) {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
    let server = spawn("redis-server", &["--bind", "127.0.0.1", "--port", &port, "--save", ""]);
    let url = format!("redis://127.0.0.1:{port}");
    let client = redis::Client::open(&*url).unwrap();
    until("Redis is up", async || client.get_multiplexed_async_connection().await.is_ok()).await;
    (server, url, client.get_multiplexed_async_connection().await.unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn every_result_arrives_and_nothing_starts_twice() {
    let (_server, url, mut redis) = start_redis().await;
    let service = MockServer::builder().disable_request_recording().start().await;
    let operations = Arc::new(Mutex::new(HashMap::new()));
    let shared = Arc::clone(&operations);
    let respond = move |request: &Request| answer(&mut shared.lock().unwrap(), request);
    Mock::given(any()).respond_with(respond).mount(&service).await;

    let endpoint = service.uri();
    let run = |command: &[&str]| {
        let arguments = [&["--redis", &url, "--endpoint", &endpoint], command].concat();
        spawn(env!("CARGO_BIN_EXE_lro-worker"), &arguments)
    };
    assert!(run(&["start", "/jobs", &OPERATIONS.to_string()]).wait().await.unwrap().success());
    let mut workers = ["a", "b", "c"].map(|name| run(&["work", name]));

    let polls = || operations.lock().unwrap().values().map(|it| it.polls as usize).sum::<usize>();
    until("half of the polls are made", async || polls() >= 2 * OPERATIONS).await;
    // Frozen first, so that it cannot hand in its jobs between the look and the kill.
    until("worker a has jobs in hand", async || {
        signal("CONT", &workers[0]).await;
        tokio::time::sleep(Duration::from_millis(50)).await;
        signal("STOP", &workers[0]).await;
        tokio::time::sleep(Duration::from_millis(100)).await;
        redis.scard("lro:inflight:a").await.unwrap() > 0
    })
    .await;
    workers[0].kill().await.unwrap();
    let orphans = redis.scard("lro:inflight:a").await.unwrap();
    assert!(orphans > 0, "the kill found no job in hand");

    until("every result is in", async || redis.hlen("lro:outcomes").await.unwrap() == OPERATIONS)
        .await;
    for (name, outcome) in redis.hgetall("lro:outcomes").await.unwrap() {
        let id = name.strip_prefix("/jobs/").unwrap();
        assert_eq!(outcome.parse::<Value>().unwrap(), json!({ "result": { "of": id } }));
        assert_eq!(operations.lock().unwrap()[id].starts, 1, "{name}");
    }
    println!("{OPERATIONS} results, each started once; SIGKILL met {orphans} jobs in hand");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_job_that_never_ends_is_given_up_with_its_token() {
    let (_server, url, mut redis) = start_redis().await;
    let service = MockServer::start().await;
    let respond = |request: &Request| match request.url.path() {
        "/op" => ResponseTemplate::new(200).set_body_json(json!({ "status": "Running" })),
        _ => ResponseTemplate::new(202).insert_header("operation-location", "/op"),
    };
    Mock::given(any()).respond_with(respond).mount(&service).await;
    let endpoint = service.uri();
    let run = |command: &[&str]| {
        let arguments = [&["--redis", &url, "--endpoint", &endpoint], command].concat();
        spawn(env!("CARGO_BIN_EXE_lro-worker"), &arguments)
    };
    assert!(run(&["start", "/jobs", "1"]).wait().await.unwrap().success());
    let _worker = run(&["work", "a", "--deadline", "3"]);
    until("it is given up", async || redis.hlen("lro:outcomes").await.unwrap() == 1).await;
    let outcome = redis.hget("lro:outcomes", "/jobs/0").await.unwrap().unwrap();
    assert!(outcome.contains("past its deadline") && outcome.contains("lro1."), "{outcome}");
}

async fn megabytes_used(redis: &mut MultiplexedConnection) -> f64 {
    let info: String = redis::cmd("info").arg("memory").query_async(redis).await.unwrap();
    let bytes = info.lines().find_map(|line| line.strip_prefix("used_memory:")).unwrap();
    bytes.trim().parse::<f64>().unwrap() / 1e6
}

/// Queues the jobs with no worker running, as in an outage, and then starts one.
async fn work_through_a_backlog(jobs: usize) {
    let (_server, url, mut redis) = start_redis().await;
    let service = MockServer::builder().disable_request_recording().start().await;
    let respond = |request: &Request| match request.url.path() {
        "/op" => {
            ResponseTemplate::new(200).set_body_json(json!({ "status": "Succeeded", "result": 1 }))
        }
        _ => ResponseTemplate::new(202).insert_header("operation-location", "/op"),
    };
    Mock::given(any()).respond_with(respond).mount(&service).await;
    let endpoint = service.uri();
    let run = |command: &[&str]| {
        spawn(
            env!("CARGO_BIN_EXE_lro-worker"),
            &[&["--redis", &url, "--endpoint", &endpoint], command].concat(),
        )
    };
    let empty = megabytes_used(&mut redis).await;
    assert!(run(&["start", "/jobs", &jobs.to_string()]).wait().await.unwrap().success());
    tokio::time::sleep(Duration::from_secs(2)).await;
    let full = megabytes_used(&mut redis).await;

    let (mut worker, began) = (run(&["work", "a"]), Instant::now());
    until("every job is done and deleted", async || {
        assert!(worker.try_wait().unwrap().is_none(), "the worker died");
        redis.hlen("lro:outcomes").await.unwrap() == jobs
            && !redis.exists("lro:data").await.unwrap()
    })
    .await;
    let (spent, done) = (began.elapsed(), megabytes_used(&mut redis).await);
    assert_eq!(redis.keys("lro:meta:*").await.unwrap().len(), 0);
    redis.del("lro:outcomes").await.unwrap();
    println!(
        "{jobs} jobs in {spent:.0?}. Redis: {empty:.1} MB empty, {full:.1} MB with the backlog, \
         {done:.1} MB with the outcomes, {:.1} MB once those are taken",
        megabytes_used(&mut redis).await
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backlog_is_worked_through_and_leaves_no_job_behind() {
    work_through_a_backlog(9000).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "a measurement, which takes minutes"]
async fn a_backlog_of_100_000() {
    work_through_a_backlog(100_000).await;
}
