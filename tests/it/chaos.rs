//! Pollers, handles and a shared credential under random drops, parks, wakes, cancels and panics.

use std::{
    any::Any,
    panic::{AssertUnwindSafe, resume_unwind},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use futures_util::{FutureExt, StreamExt, future::join_all};
use lro::{
    Client, ErrorKind, HttpPoller, Protocol, Schedule, SharedPoller,
    auth::Bearer,
    reqwest::{Method, Request},
};
use proptest::{prelude::*, test_runner::RngSeed};
use tokio::time::{Instant, sleep, timeout};

use crate::{fake::*, hangs::Locked};

const JOBS: usize = 6;
const SLOTS: usize = 2;

#[derive(Clone, Copy, Debug)]
enum Act {
    AwaitAndDrop,
    AwaitAndPark,
    ReadOneItem,
    ParkAStream,
    AwaitInATask,
    Wake,
    Cancel,
    DropACancel,
    PanicInTheCallback,
    PanicInTheCredential,
    /// The access tokens expire meanwhile.
    LongPause,
}

/// An FHIR service. A job answers "running" a few times, and is forgotten once it is canceled.
#[derive(Default)]
struct Service {
    polls: [u32; JOBS],
    canceled: [bool; JOBS],
}

impl Service {
    fn answer(&mut self, request: &Request) -> Reply {
        let (kind, job) = request.url().path().rsplit_once('/').unwrap();
        let job: usize = job.parse().unwrap();
        match kind {
            "/probe" => status(200).after(10.0),
            "/start" => status(202).header("Content-Location", format!("/jobs/{job}")),
            _ if request.method() == Method::DELETE => {
                self.canceled[job] = true;
                status(202).after(1.5)
            }
            _ if self.canceled[job] => status(404).after(0.2),
            _ => {
                self.polls[job] += 1;
                if self.polls[job] > 4 { ok(job.into()) } else { status(202) }.after(0.7)
            }
        }
    }
}

struct Job {
    shared: SharedPoller<usize>,
    callback_panics: Arc<AtomicBool>,
    awaiters: Vec<tokio::task::JoinHandle<lro::Result<usize>>>,
}

struct World {
    service: Arc<Mutex<Service>>,
    credential: Arc<Locked>,
    clients: [Client; 2],
    jobs: Vec<Job>,
    /// Futures that are kept and never polled again.
    parked: Vec<Box<dyn Any>>,
}

/// Polls for so long. A panic that this test planted ends the future.
async fn for_a_while(seconds: f64, future: impl Future) -> bool {
    matches!(AssertUnwindSafe(timeout(secs(seconds), future)).catch_unwind().await, Ok(Err(_)))
}

impl World {
    async fn new() -> Self {
        let (service, credential) = (Arc::<Mutex<Service>>::default(), Arc::<Locked>::default());
        let clients = [(); 2].map(|()| {
            let service = Arc::clone(&service);
            let transport = tower::service_fn(move |it| service.lock().unwrap().answer(&it).send());
            let builder = Client::builder(HOME).transport(transport).max_in_flight(SLOTS);
            let builder = builder
                .poll_options(crate::scripted::options().schedule(Schedule::fixed(secs(1.0))));
            let client =
                builder.bearer(Bearer::new(Arc::clone(&credential), ["s"])).build().unwrap();
            client.with_protocol(Protocol::fhir())
        });
        let mut jobs = Vec::new();
        for job in 0..JOBS {
            let client = &clients[job % 2];
            let poller: HttpPoller<usize> =
                client.begin(client.get(format!("/start/{job}"))).await.unwrap();
            let callback_panics = Arc::new(AtomicBool::new(false));
            let panics = Arc::clone(&callback_panics);
            let poller = poller.on_progress(move |_| {
                if panics.swap(false, SeqCst) {
                    resume_unwind(Box::new("the callback panics"));
                }
            });
            jobs.push(Job { shared: poller.share(), callback_panics, awaiters: Vec::new() });
        }
        Self { service, credential, clients, jobs, parked: Vec::new() }
    }

    async fn act(&mut self, act: Act, job: usize, seconds: f64) {
        let job = &mut self.jobs[job];
        let (shared, handle) = (job.shared.clone(), job.shared.handle());
        match act {
            Act::AwaitAndDrop => _ = for_a_while(seconds, shared.into_future()).await,
            Act::AwaitAndPark => {
                let mut wait = shared.into_future();
                if for_a_while(seconds, &mut wait).await {
                    self.parked.push(Box::new(wait));
                }
            }
            Act::ReadOneItem => _ = for_a_while(seconds, shared.progress().try_next()).await,
            Act::ParkAStream => {
                let mut stream = shared.progress().skip(1);
                if for_a_while(seconds, stream.next()).await {
                    self.parked.push(Box::new(stream));
                }
            }
            Act::AwaitInATask => job.awaiters.push(tokio::spawn(shared.into_future())),
            Act::Wake => handle.wake(),
            Act::Cancel => _ = tokio::spawn(async move { handle.cancel().await }),
            Act::DropACancel => _ = for_a_while(seconds, handle.cancel()).await,
            Act::PanicInTheCallback => job.callback_panics.store(true, SeqCst),
            Act::PanicInTheCredential => self.credential.panics.store(true, SeqCst),
            Act::LongPause => sleep(secs(4000.0)).await,
        }
    }

    /// All that was parked stays parked meanwhile.
    async fn check(mut self) {
        self.credential.panics.store(false, SeqCst);
        for (index, job) in self.jobs.iter_mut().enumerate() {
            job.callback_panics.store(false, SeqCst);
            job.awaiters.push(tokio::spawn(job.shared.clone().into_future()));
            let all =
                timeout(secs(120.0), join_all(job.awaiters.drain(..))).await.expect("a wait hangs");
            let mut endings: Vec<_> =
                all.into_iter().flatten().map(|it| it.map_err(|it| it.kind())).collect();
            endings.dedup();
            let was_canceled = self.service.lock().unwrap().canceled[index];
            let is_right =
                endings == [Ok(index)] || (was_canceled && endings == [Err(ErrorKind::Canceled)]);
            assert!(is_right, "job {index} ended as {endings:?}");
        }
        sleep(secs(30.0)).await;
        for client in &self.clients {
            let (began, probe) = (Instant::now(), || client.send(client.get("/probe/0")));
            let probes = timeout(secs(120.0), join_all([(); SLOTS].map(|()| probe()))).await;
            assert!(probes.expect("a request hangs").iter().all(Result::is_ok));
            assert!(began.elapsed() < secs(20.0), "a slot is not free");
        }
    }
}

fn any_act() -> impl Strategy<Value = (Act, usize, f64)> {
    use Act::*;
    let acts = vec![
        AwaitAndDrop,
        AwaitAndPark,
        ReadOneItem,
        ParkAStream,
        AwaitInATask,
        Wake,
        Cancel,
        DropACancel,
        PanicInTheCallback,
        PanicInTheCredential,
        LongPause,
    ];
    (prop::sample::select(acts), 0..JOBS, prop::sample::select(vec![0.0, 0.3, 0.6, 1.2, 2.5]))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 400, ..Default::default() })]

    #[test]
    fn nothing_hangs_all_see_one_ending_and_every_slot_comes_free(acts in prop::collection::vec(any_act(), 0..30)) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.unwrap().block_on(async {
            let mut world = World::new().await;
            for (act, job, seconds) in acts {
                world.act(act, job, seconds).await;
            }
            world.check().await;
        });
    }
}
