//! Starts a build with Google's Cloud Build client, and waits for it or cancels it in another
//! process. The same glue fits other clients that give a `google-cloud-longrunning` operation. If
//! yours may be done without a result, as some are, take that for a success.

use anyhow::bail;
use google_cloud_build_v1::{
    client::CloudBuild,
    model::{Build, BuildStep},
};
use google_cloud_gax::{error::rpc::Code, retry_policy::NeverRetry};
use google_cloud_longrunning::model::operation::Result as End;
use lro::{Error, ErrorKind, FnOperation, PollOptions, Poller, Result, Update};

const NAME: &str = "cloud-build";

/// Asks once how the operation stands.
async fn check(client: CloudBuild, name: String) -> Result<Update<FnOperation<String, Build>>> {
    let operation = client.get_operation().set_name(name).send().await.map_err(fault)?;
    match operation.result {
        _ if !operation.done => Ok(Update::running(())),
        Some(End::Response(it)) => Ok(Update::succeeded(it.to_msg().map_err(Error::other)?, ())),
        Some(End::Error(it)) if it.code == Code::Cancelled as i32 => Ok(Update::canceled(())),
        Some(End::Error(it)) => Ok(Update::failed(Error::new(ErrorKind::Failed, it.message), ())),
        _ => Err(Error::new(ErrorKind::Protocol, "the operation is done, but has no result")),
    }
}

async fn cancel(client: CloudBuild, name: String) -> Result<()> {
    client.cancel_operation().set_name(name).send().await.map_err(fault)
}

/// Marks the errors that may pass.
fn fault(error: google_cloud_gax::error::Error) -> Error {
    let no_reply = error.is_connect() || error.is_io() || error.is_timeout();
    let transient = no_reply || matches!(error.http_status_code(), Some(429 | 500 | 502..=504));
    if transient { Error::other(error).transient() } else { Error::other(error) }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    // The SDK would retry for a minute, unseen by the poller.
    let mut builder = CloudBuild::builder().with_retry_policy(NeverRetry);
    if let Ok(endpoint) = std::env::var("CLOUD_BUILD_ENDPOINT") {
        builder = builder.with_endpoint(endpoint);
    }
    let client = builder.build().await?;
    let (checker, canceler) = (client.clone(), client.clone());
    let (check, cancel) = (|name| check(checker, name), |name| cancel(canceler, name));

    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["start", project, image, ref command @ ..] => {
            let step = BuildStep::new().set_name(image).set_args(command.iter().copied());
            let build = Build::new().set_steps([step]);
            let start = client.create_build().set_project_id(project).set_build(build);
            println!("{}", Poller::from_fn(NAME, start.send().await?.name, check).token()?);
        }
        ["wait", token] => {
            let options = PollOptions::new().on_fault(|fault, _| eprintln!("retrying: {fault:#}"));
            match Poller::resume_fn(NAME, &token.parse()?, check)?.with_options(options).await {
                Ok(build) => println!("Succeeded: {}", build.log_url),
                Err(error) if error.is_final() => bail!("{:?}: {error}", error.kind()),
                Err(error) => bail!("the outcome is not known: {error:#}"),
            }
        }
        ["cancel", token] => {
            let poller = Poller::resume_fn(NAME, &token.parse()?, check)?.with_cancel(cancel);
            poller.handle().cancel().await?;
        }
        _ => bail!("usage: google start PROJECT IMAGE [ARG]... | wait TOKEN | cancel TOKEN"),
    }
    Ok(())
}
