//! Runs 200 operations in a process that is killed three times, and starts none of them twice.
//!
//!     cargo run --example crash_safe
//!
//! A saved token lets a new process go on waiting. But a process can die between a start and the
//! saving of its token, so each start also has an id that stays the same. The service has to answer
//! a repeated `Operation-Id` or `Idempotency-Key` with the operation that it already has.

use std::{
    collections::HashMap,
    fs,
    path::{Path, PathBuf},
    process::Stdio,
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::{StreamExt, TryStreamExt, stream};
use lro::{Client, serde_json::json};
use tokio::{process::Command, sync::Notify};
use wiremock::{Mock, MockServer, Request, ResponseTemplate, matchers::any};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const ORDERS: usize = 200;

async fn export(client: &Client, folder: &Path, order: usize) -> Result<()> {
    let saved = folder.join(format!("{order}.token"));
    let poller = match fs::read_to_string(&saved) {
        Ok(token) => client.resume::<usize>(&token.parse()?)?,
        Err(_) => {
            client
                .begin_with_id(&format!("export-{order}"), client.post("/exports").json(&order))
                .await?
        }
    };
    save(&saved, &poller.token()?.to_string())?;
    save(&folder.join(format!("{order}.result")), &poller.await?.to_string())
}

/// A rename is atomic, so a crash leaves no half-written file.
fn save(path: &Path, text: &str) -> Result<()> {
    let partial = path.with_extension("partial");
    fs::write(&partial, text)?;
    Ok(fs::rename(partial, path)?)
}

#[tokio::main]
async fn main() -> Result<()> {
    let (Ok(endpoint), Some(folder)) =
        (std::env::var("ENDPOINT_OF_CHILD"), std::env::var_os("FOLDER_OF_CHILD"))
    else {
        return supervise().await;
    };
    let (client, folder) = (Client::builder(endpoint).build()?, PathBuf::from(folder));
    stream::iter(0..ORDERS)
        .map(Ok)
        .try_for_each_concurrent(50, |order| export(&client, &folder, order))
        .await
}

/// Runs this program as a child, and kills it whenever the service says so.
async fn supervise() -> Result<()> {
    let (server, service, kill) =
        (MockServer::start().await, Arc::<Mutex<Service>>::default(), Arc::new(Notify::new()));
    let (shared, signal) = (Arc::clone(&service), Arc::clone(&kill));
    let answer = move |request: &Request| shared.lock().unwrap().answer(request, &signal);
    Mock::given(any()).respond_with(answer).mount(&server).await;
    let folder = std::env::temp_dir().join(format!("lro-crash-safe-{}", std::process::id()));
    fs::create_dir_all(&folder)?;

    let mut kills = 0;
    let status = loop {
        let mut command = Command::new(std::env::current_exe()?);
        command.env("ENDPOINT_OF_CHILD", server.uri()).env("FOLDER_OF_CHILD", &folder);
        let mut child = command.stdout(Stdio::null()).kill_on_drop(true).spawn()?;
        tokio::select! {
            status = child.wait() => break status?,
            () = kill.notified() => child.kill().await?,
        }
        kills += 1;
    };

    let result = |order| fs::read_to_string(folder.join(format!("{order}.result"))).ok();
    let right = (0..ORDERS).filter(|&order| result(order) == Some(order.to_string())).count();
    fs::remove_dir_all(&folder)?;
    let Service { orders, repeats, .. } = &*service.lock().unwrap();
    assert!(status.success() && kills == 3 && *repeats >= 2);
    assert_eq!((orders.len(), right), (ORDERS, ORDERS));
    println!(
        "{right} operations ran once each, across {kills} kills and {repeats} repeated starts"
    );
    Ok(())
}

#[derive(Default)]
struct Service {
    /// The order that each operation exports.
    orders: Vec<usize>,
    by_id: HashMap<Vec<u8>, usize>,
    repeats: usize,
    polls: usize,
}

impl Service {
    /// Twice it has the child killed before it hears of a start, and once during a poll.
    fn answer(&mut self, request: &Request, kill: &Notify) -> ResponseTemplate {
        let (reply, is_fatal) = match request.url.path().strip_prefix("/operations/") {
            Some(number) => {
                self.polls += 1;
                let order = number.parse().ok().and_then(|number: usize| self.orders.get(number));
                let body = json!({ "status": "Succeeded", "result": order });
                (ResponseTemplate::new(200).set_body_json(body), self.polls == 60)
            }
            None => self.start(request),
        };
        if is_fatal {
            kill.notify_one();
            return reply.set_delay(Duration::from_secs(30));
        }
        reply
    }

    fn start(&mut self, request: &Request) -> (ResponseTemplate, bool) {
        let (id, new) = (request.headers.get("operation-id"), self.orders.len());
        let number = id.map_or(new, |id| *self.by_id.entry(id.as_bytes().into()).or_insert(new));
        if number == new {
            self.orders.push(request.body_json().unwrap_or(usize::MAX));
        } else {
            self.repeats += 1;
        }
        let monitor = format!("/operations/{number}");
        (
            ResponseTemplate::new(202).insert_header("operation-location", monitor),
            number == new && matches!(new, 20 | 180),
        )
    }
}

/// The child is this test again, which finds its settings in the environment.
#[test]
fn each_operation_runs_once() {
    main().unwrap();
}
