//! Resume tokens as jobs on apalis with Redis. A worker holds nothing between polls.
//!
//!     cargo run -p lro-worker -- --redis redis://127.0.0.1 --endpoint URL start /jobs 1000
//!     cargo run -p lro-worker -- --redis redis://127.0.0.1 --endpoint URL work first
//!
//! Outcomes land in the Redis hash `lro:outcomes`. The queue delivers at least once, which does no
//! harm: a job can only poll, never start, and an ending never changes.

mod upkeep;

use std::time::Duration;

use apalis::prelude::*;
use apalis_redis::{Config, ConnectionManager, RedisStorage};
use clap::{Parser, Subcommand};
use lro::{Client, Error, ErrorKind, Token};
use redis::AsyncTypedCommands;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const OUTCOMES: &str = "lro:outcomes";

#[derive(Parser)]
struct Args {
    #[arg(long)]
    redis: String,
    /// The service
    #[arg(long)]
    endpoint: String,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// POSTs to PATH/0, PATH/1 and so on, and queues a job for each operation
    Start { path: String, count: u32 },
    /// Works under a name of its own until it is killed
    Work {
        name: String,
        /// Gives up on an operation that is this many seconds old
        #[arg(long, default_value_t = 86_400)]
        deadline: u64,
    },
}

#[derive(Clone, Serialize, Deserialize)]
struct Job {
    name: String,
    token: Token,
}

#[derive(Clone)]
struct Context {
    client: Client,
    queue: RedisStorage<Job>,
    redis: ConnectionManager,
}

#[tokio::main]
async fn main() -> Result<(), BoxDynError> {
    let args = Args::parse();
    let redis = apalis_redis::connect(args.redis).await?;
    // By default a dead worker's jobs would wait for 300 s.
    let config = Config::default()
        .queue("lro")
        .heartbeat_interval(Duration::from_secs(1))
        .missed_heartbeats(5);
    let queue = RedisStorage::new(redis.clone()).with_config(config.clone().batch_size(50));
    let context = Context { client: Client::builder(args.endpoint).build()?, queue, redis };

    match args.command {
        Command::Start { path, count } => {
            for name in (0..count).map(|index| format!("{path}/{index}")) {
                let poller = context.client.begin::<Value>(context.client.post(&name)).await?;
                schedule(&context, Job { name, token: poller.token()? }).await?;
            }
        }
        Command::Work { name, deadline } => {
            let jobs = context.queue.clone().poll_with_interval(Duration::from_millis(100));
            let mut redis = context.redis.clone();
            upkeep::catch_up(&mut redis, &config).await?;
            let worker = WorkerBuilder::new(name)
                .backend(jobs)
                .concurrency(50)
                .data(context)
                .data(Duration::from_secs(deadline));
            tokio::select! {
                ended = worker.build(poll_once).run() => ended?,
                failed = upkeep::keep_up(&mut redis, &config) => failed?,
            }
        }
    }
    Ok(())
}

async fn poll_once(
    job: Job,
    context: Data<Context>,
    deadline: Data<Duration>,
) -> Result<(), BoxDynError> {
    let mut poller = context.client.resume::<Value>(&job.token)?;
    let is_overdue = poller.age() > *deadline;
    let outcome = match poller.poll().await {
        Ok(_) if poller.next_poll_at().is_none() => Some(poller.poll_until_done().await),
        // The token counts the faults, so an outage that lasts does end.
        Err(error) if !error.is_transient() => Some(Err(error)),
        // This comes after the poll, so that a backlog loses no operation that has ended.
        Ok(status) if !status.is_final() && poller.result_url().is_none() && is_overdue => {
            Some(Err(Error::new(ErrorKind::TimedOut, "the operation is past its deadline")))
        }
        // It is running, or its result is at a URL of its own, which the next job fetches.
        _ => None,
    };
    let outcome = match outcome {
        None => return schedule(&context, Job { token: poller.token()?, ..job }).await,
        Some(Ok(result)) => json!({ "result": result }),
        Some(Err(error)) if error.is_final() => json!({ "error": format!("{error:#}") }),
        Some(Err(error)) => json!({ "error": format!("{error:#}"), "token": poller.token()? }),
    };
    context.redis.clone().hset(OUTCOMES, job.name, outcome.to_string()).await?;
    Ok(())
}

async fn schedule(context: &Context, job: Job) -> Result<(), BoxDynError> {
    let due = upkeep::timestamp(job.token.due_at())?;
    Ok(context.queue.clone().push_task(TaskBuilder::new(job).run_at_timestamp(due).build()).await?)
}
