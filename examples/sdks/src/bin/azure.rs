//! Creates a Key Vault certificate with the Azure SDK, and waits for it or cancels it in another
//! process.

use std::sync::Arc;

use anyhow::{Context, bail};
use azure_core::{
    error::ErrorKind::{Connection, Io},
    http::{ExponentialRetryOptions, RetryOptions},
    time::Duration,
};
use azure_identity::DeveloperToolsCredential;
use azure_security_keyvault_certificates::{
    CertificateClient, CertificateClientOptions,
    models::{
        CertificateClientCreateCertificateOptions, CertificateOperation, CertificatePolicy,
        CreateCertificateParameters, IssuerParameters, UpdateCertificateOperationParameter,
        X509CertificateProperties,
    },
};
use futures_util::TryStreamExt;
use lro::{Error, ErrorKind, FnOperation, PollOptions, Poller, Result, Update};

const NAME: &str = "key-vault-certificate";

type Vault = Arc<CertificateClient>;

/// The certificate's name, and the id of the request that creates it.
type Job = (String, String);

/// Asks once how the creation stands.
async fn check(vault: Vault, job: Job) -> Result<Update<FnOperation<Job, CertificateOperation>>> {
    let pending = pending(&vault, &job).await?;
    let reason = pending.error.as_ref().and_then(|it| it.message.as_deref()).unwrap_or("no reason");
    // Azure's own documents differ on the case and the spelling of these words.
    match pending.status.as_deref().unwrap_or_default().to_lowercase().as_str() {
        "inprogress" => Ok(Update::running(())),
        "completed" => Ok(Update::succeeded(pending, ())),
        "cancelled" | "canceled" => Ok(Update::canceled(())),
        "failed" => Ok(Update::failed(Error::new(ErrorKind::Failed, reason), ())),
        other => Err(Error::new(ErrorKind::Protocol, format!("unknown status {other:?}"))),
    }
}

async fn cancel(vault: Vault, job: Job) -> Result<()> {
    pending(&vault, &job).await?;
    let body = UpdateCertificateOperationParameter { cancellation_requested: Some(true) };
    let body = body.try_into().map_err(fault)?;
    vault.update_certificate_operation(&job.0, body, None).await.map(drop).map_err(fault)
}

/// The vault keeps only a certificate's latest request, which may be somebody else's by now.
async fn pending(vault: &Vault, (name, id): &Job) -> Result<CertificateOperation> {
    let reply = vault.get_certificate_operation(name, None).await.map_err(fault)?;
    let pending = reply.into_model().map_err(fault)?;
    let ours = pending.request_id.as_ref() == Some(id);
    ours.then_some(pending).ok_or_else(|| Error::other("a later request has replaced this one"))
}

/// Marks the errors that may pass.
fn fault(error: azure_core::Error) -> Error {
    let busy = matches!(error.http_status().map(u16::from), Some(408 | 429 | 500 | 502..=504));
    let transient = busy || matches!(error.kind(), Connection | Io);
    if transient { Error::other(error).transient() } else { Error::other(error) }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let vault = connect()?;
    let (checker, canceler) = (vault.clone(), vault.clone());
    let (check, cancel) = (|job| check(checker, job), |job| cancel(canceler, job));

    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["start", name, subject, issuer] => {
            let job = start(&vault, name, subject, issuer).await?;
            println!("{}", Poller::from_fn(NAME, job, check).token()?);
        }
        ["wait", token] => {
            let options = PollOptions::new().on_fault(|fault, _| eprintln!("retrying: {fault:#}"));
            match Poller::resume_fn(NAME, &token.parse()?, check)?.with_options(options).await {
                Ok(done) => println!("Succeeded: {}", done.target.unwrap_or_default()),
                Err(error) if error.is_final() => bail!("{:?}: {error}", error.kind()),
                Err(error) => bail!("the outcome is not known: {error:#}"),
            }
        }
        ["cancel", token] => {
            let poller = Poller::resume_fn(NAME, &token.parse()?, check)?.with_cancel(cancel);
            poller.handle().cancel().await?;
        }
        _ => bail!("usage: azure start NAME SUBJECT ISSUER | wait TOKEN | cancel TOKEN"),
    }
    Ok(())
}

fn connect() -> anyhow::Result<Vault> {
    let url = std::env::var("AZURE_KEYVAULT_URL").context("set AZURE_KEYVAULT_URL")?;
    // The SDK would retry for a minute, unseen by the poller. Keep two, which heed Retry-After.
    let retry = ExponentialRetryOptions { max_retries: 2, ..Default::default() };
    let mut options = CertificateClientOptions::default();
    options.client_options.retry = RetryOptions::exponential(retry);
    Ok(Arc::new(CertificateClient::new(&url, DeveloperToolsCredential::new(None)?, Some(options))?))
}

async fn start(vault: &Vault, name: &str, subject: &str, issuer: &str) -> anyhow::Result<Job> {
    let x509 = X509CertificateProperties { subject: Some(subject.into()), ..Default::default() };
    let issuer = IssuerParameters { name: Some(issuer.into()), ..Default::default() };
    let policy = CertificatePolicy {
        x509_certificate_properties: Some(x509),
        issuer_parameters: Some(issuer),
        ..Default::default()
    };
    let body =
        CreateCertificateParameters { certificate_policy: Some(policy), ..Default::default() };

    // The SDK's poller sends the start when it is first read, and sleeps once before it gives the
    // reply. Unless the vault names a time, that is 30 s by default and 1 s at the least.
    let mut options = CertificateClientCreateCertificateOptions::default();
    options.method_options.frequency = Duration::SECOND;
    let mut replies = vault.begin_create_certificate(name, body.try_into()?, Some(options))?;
    let started = replies.try_next().await?.context("the start has no reply")?.into_model()?;
    Ok((name.into(), started.request_id.context("the request has no id")?))
}
