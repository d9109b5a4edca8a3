//! Runs an Athena query with the AWS SDK, and waits for it or cancels it in another process.

use anyhow::{Context, bail};
use aws_sdk_athena::{
    Client,
    error::{ProvideErrorMetadata, SdkError},
    types::{QueryExecution, QueryExecutionState as State},
};
use lro::{Error, ErrorKind, FnOperation, PollOptions, Poller, Result, Update};

const NAME: &str = "athena-query";

/// Asks once how the query stands.
async fn check(athena: Client, id: String) -> Result<Update<FnOperation<String, QueryExecution>>> {
    let reply = athena.get_query_execution().query_execution_id(id).send().await.map_err(fault)?;
    let query = reply.query_execution.ok_or_else(|| Error::other("the reply has no query"))?;
    let reason = query.status().and_then(|it| it.state_change_reason()).unwrap_or("no reason");
    match query.status().and_then(|it| it.state()) {
        Some(State::Queued) => Ok(Update::not_started(())),
        Some(State::Running) => Ok(Update::running(())),
        Some(State::Succeeded) => Ok(Update::succeeded(query, ())),
        Some(State::Cancelled) => Ok(Update::canceled(())),
        Some(State::Failed) => Ok(Update::failed(Error::new(ErrorKind::Failed, reason), ())),
        other => Err(Error::new(ErrorKind::Protocol, format!("unknown state {other:?}"))),
    }
}

async fn cancel(athena: Client, id: String) -> Result<()> {
    athena.stop_query_execution().query_execution_id(id).send().await.map(drop).map_err(fault)
}

/// Marks the errors that may pass. The SDK has already made its own few tries.
fn fault<E>(error: SdkError<E>) -> Error
where
    E: ProvideErrorMetadata + std::error::Error + Send + Sync + 'static,
{
    // Athena throttles with a 400, so the status alone does not tell.
    let busy = matches!(error.code(), Some("ThrottlingException" | "TooManyRequestsException"));
    let transient = match &error {
        SdkError::TimeoutError(_) | SdkError::ResponseError(_) => true,
        SdkError::DispatchFailure(failure) => failure.is_io() || failure.is_timeout(),
        _ => busy || error.raw_response().is_some_and(|it| it.status().is_server_error()),
    };
    if transient { Error::other(error).transient() } else { Error::other(error) }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let athena = Client::new(&aws_config::load_from_env().await);
    let (checker, canceler) = (athena.clone(), athena.clone());
    let (check, cancel) = (|id| check(checker, id), |id| cancel(canceler, id));

    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["start", workgroup, sql] => {
            let start = athena.start_query_execution().work_group(workgroup).query_string(sql);
            let id = start.send().await?.query_execution_id.context("the query has no id")?;
            println!("{}", Poller::from_fn(NAME, id, check).token()?);
        }
        ["wait", token] => {
            let options = PollOptions::new().on_fault(|fault, _| eprintln!("retrying: {fault:#}"));
            match Poller::resume_fn(NAME, &token.parse()?, check)?.with_options(options).await {
                Ok(done) => println!("Succeeded: {}", done.query_execution_id.unwrap_or_default()),
                Err(error) if error.is_final() => bail!("{:?}: {error}", error.kind()),
                Err(error) => bail!("the outcome is not known: {error:#}"),
            }
        }
        ["cancel", token] => {
            let poller = Poller::resume_fn(NAME, &token.parse()?, check)?.with_cancel(cancel);
            poller.handle().cancel().await?;
        }
        _ => bail!("usage: aws start WORKGROUP SQL | wait TOKEN | cancel TOKEN"),
    }
    Ok(())
}
