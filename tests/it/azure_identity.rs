//! Which of azure_identity's errors may pass. Its transport is a fake, so nothing is sent.

use std::{ffi::OsStr, process::Output, sync::Arc};

use azure_core::{
    credentials::TokenCredential,
    http::{AsyncRawResponse, ClientOptions, HttpClient, Request, RetryOptions, Transport},
};
use lro::{
    ErrorKind,
    auth::{
        Bearer,
        azure_identity::{
            AzureCliCredential, AzureCliCredentialOptions, ClientSecretCredential,
            ClientSecretCredentialOptions, Executor, ManagedIdentityCredential,
            ManagedIdentityCredentialOptions,
        },
    },
    pipeline::Retry,
};

use crate::fake::*;

/// A status and a body. For a command, the body is its output.
#[derive(Debug)]
struct Always(u16, &'static str);

#[async_trait::async_trait]
impl HttpClient for Always {
    async fn execute_request(&self, _: &Request) -> azure_core::Result<AsyncRawResponse> {
        Ok(AsyncRawResponse::from_bytes(self.0.into(), Default::default(), self.1))
    }
}

#[async_trait::async_trait]
impl Executor for Always {
    async fn run(&self, _: &OsStr, _: &[&OsStr]) -> std::io::Result<Output> {
        Ok(Output { status: Default::default(), stdout: self.1.into(), stderr: Vec::new() })
    }
}

fn answering(code: u16, body: &'static str) -> ClientOptions {
    let transport = Some(Transport::new(Arc::new(Always(code, body))));
    ClientOptions { transport, retry: RetryOptions::none(), ..Default::default() }
}

async fn is_transient(credential: azure_core::Result<Arc<impl TokenCredential + 'static>>) -> bool {
    let builder = Fake::new().builder().bearer(Bearer::azure(credential.unwrap(), ["s"]));
    let client = builder.retry(Retry::new().max_retries(0)).build().unwrap();
    assert_error(run(&client, "POST /jobs").await, ErrorKind::Credential, &[]).is_transient()
}

#[tokio::test(start_paused = true)]
async fn a_gateways_page_may_pass_and_the_identity_services_own_refusal_does_not() {
    let cases = [
        (429, "<h1>Busy</h1>", true),
        (503, "", true),
        (503, "{}", true),
        // azure_identity cannot read a description with an escape in it, and real ones have them.
        (401, r#"{"error_description":"AADSTS7000215: Invalid secret.\r\nTrace ID: 1"}"#, false),
        (503, r#"{"error_description":"AADSTS90033: Try again.\r\nTrace ID: 1"}"#, true),
        (200, r#"{"expires_in":"soon"}"#, false),
        (404, "{}", false),
    ];
    for (code, body, expected) in cases {
        let options = ClientSecretCredentialOptions { client_options: answering(code, body) };
        let credential = ClientSecretCredential::new("t", "c".into(), "s".into(), Some(options));
        assert_eq!(is_transient(credential).await, expected, "{code} {body}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_managed_identitys_404_and_410_may_pass() {
    for (code, expected) in [(404, true), (410, true), (400, false)] {
        let client_options = answering(code, "{}");
        let options = ManagedIdentityCredentialOptions { client_options, ..Default::default() };
        assert_eq!(
            is_transient(ManagedIdentityCredential::new(Some(options))).await,
            expected,
            "{code}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_whose_output_cannot_be_read_stays_so() {
    for output in ["Welcome!", r#"{"accessToken":"t","tokenType":"Bearer"}"#] {
        let executor = Some(Arc::new(Always(0, output)) as _);
        let options = AzureCliCredentialOptions { executor, ..Default::default() };
        assert!(!is_transient(AzureCliCredential::new(Some(options))).await, "{output}");
    }
}
