//! Whatever befalls a download, it gives one whole version of the file, or a token that can.
//!
//! One seed decides a whole run. `LRO_SEEDS=7..8` repeats one, and a longer range looks further.

use std::sync::{Arc, Mutex};

use fastrand::Rng;
use lro::{Client, Download, Result, reqwest::Request};

use crate::{fake::*, files::*};

struct Service {
    rng: Rng,
    fault_rate: f64,
    /// The length of each version so far. The last is the one that is served.
    lengths: Vec<usize>,
    /// The signature that is accepted now.
    signature: u32,
    is_last_poll_the_file: bool,
    has_etags: bool,
    /// Long files are slow to test, so most runs have a low limit on a reply instead.
    is_long: bool,
    /// Azure's Blob Storage honours `Range` and ignores `If-Range`.
    honours: (bool, bool),
}

impl Service {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut service = Self {
            fault_rate: rng.choice([0.2, 0.5, 0.8]).unwrap(),
            lengths: Vec::new(),
            signature: 0,
            is_last_poll_the_file: rng.f64() < 0.3,
            is_long: rng.f64() < 0.04,
            has_etags: rng.f64() < 0.8,
            honours: (rng.f64() < 0.8, rng.bool()),
            rng,
        };
        service.change_file();
        service
    }

    fn happens(&mut self, share: f64) -> bool {
        self.rng.f64() < self.fault_rate * share
    }

    /// A new version often has the old length, which leaves only the `ETag` to tell them apart.
    fn change_file(&mut self) {
        let length = self.rng.usize(1..if self.is_long { 100_000 } else { 3000 });
        let same = self.lengths.last().copied().filter(|_| self.rng.bool());
        self.lengths.push(same.unwrap_or(length));
    }

    fn answer(&mut self, request: &Request) -> Reply {
        self.signature += u32::from(self.happens(0.2));
        if self.happens(0.2) && self.lengths.len() < 200 {
            self.change_file();
        }
        if self.happens(0.2) {
            return self.rng.choice([dropped(), status(503), status(429)]).unwrap();
        }
        let link = format!("https://far.test/file?sig={}", self.signature);
        match request.url().path() {
            "/op" if self.is_last_poll_the_file => self.serve(request),
            "/op" => says("Succeeded").header("Resource-Location", link),
            _ if request.url().as_str() != link => status(403),
            _ => self.serve(request),
        }
    }

    fn serve(&mut self, request: &Request) -> Reply {
        let (version, length) = (self.lengths.len() as u8, *self.lengths.last().unwrap());
        let header = |name| request.headers().get(name).map(|it| it.to_str().unwrap());
        let is_unchanged = !self.honours.1 || header("if-range") == Some(&format!("\"{version}\""));
        let range = header("range").filter(|_| self.honours.0 && is_unchanged);
        let first = range.map(|it| it["bytes=".len()..it.len() - 1].parse().unwrap());
        let reply = match first {
            Some(first) if first >= length => return status(416),
            Some(first) => part(length, version, first),
            None if self.has_etags => file(length, version),
            None => status(200).body(bytes(length, version)),
        };
        let at = self.rng.usize(..=length - first.unwrap_or(0));
        match (self.happens(1.0), self.rng.f64() < 0.2) {
            (true, true) => reply.stalled_after(at),
            (true, false) => reply.cut_after(at),
            (false, _) => reply,
        }
    }
}

async fn take(download: Download, is_saved: bool) -> Result<Vec<u8>> {
    if !is_saved {
        return read_all(download).await;
    }
    let folder = Folder::new();
    let outcome = download.save(folder.file()).await;
    assert_eq!(folder.saved().map(|it| it.len() as u64), outcome.clone().ok());
    outcome.map(|_| folder.saved().unwrap())
}

/// Tells whether the first try gave the file.
async fn download_once(seed: u64) -> Result<bool> {
    let service = Arc::new(Mutex::new(Service::new(seed)));
    let shared = Arc::clone(&service);
    let transport =
        tower::service_fn(move |request| shared.lock().unwrap().answer(&request).send());
    let limit = if service.lock().unwrap().is_long { 1 << 20 } else { 1000 };
    let client = Client::builder(HOME).transport(transport).max_reply_len(limit).build()?;
    let is_saved = seed.is_multiple_of(2);
    let first = take(client.attach_url::<()>("/op")?.download(), is_saved).await;
    let got = match first.clone() {
        Ok(got) => got,
        Err(error) => {
            assert!(!error.is_final(), "seed {seed}: {error}");
            service.lock().unwrap().fault_rate = 0.0;
            take(client.resume::<()>(error.token().unwrap())?.download(), is_saved).await?
        }
    };
    let lengths = service.lock().unwrap().lengths.clone();
    let is_a_version = (1..)
        .zip(lengths)
        .any(|(version, length)| length == got.len() && got == bytes(length, version));
    assert!(is_a_version, "seed {seed} gave {} bytes that are no version of the file", got.len());
    Ok(first.is_ok())
}

#[tokio::test(start_paused = true)]
async fn a_download_gives_one_whole_version_or_a_token() {
    let (seeds, mut at_first_try) = (seeds(), 0);
    for seed in seeds.clone() {
        fastrand::seed(seed);
        at_first_try += usize::from(
            download_once(seed).await.unwrap_or_else(|error| panic!("seed {seed}: {error:#}")),
        );
    }
    // Giving up at every fault would keep the promise too.
    assert!(at_first_try >= seeds.count() * 2 / 3, "{at_first_try}");
}
