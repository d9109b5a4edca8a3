//! The measurements behind docs/performance.md. All traffic stays on loopback.
//!
//!     cargo run --release -p lro-bench -- cpu

mod contenders;
mod cpu;
mod decoding;
mod download;
mod fleets;
mod memory;
mod schedules;
mod server;

use std::path::PathBuf;

use clap::Parser;

use crate::contenders::Contender;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
enum Bench {
    /// CPU time of a poll, beside a bare reqwest loop and azure_core
    Cpu {
        #[arg(long, default_value_t = 61)]
        rounds: usize,
        /// The wait between polls
        #[arg(long, default_value_t = 0)]
        wait_ms: u64,
        /// Run only this one, as for a profiler
        #[arg(long)]
        only: Option<Contender>,
    },
    /// Memory of a waiting operation, beside the same two
    Memory,
    /// Memory and idle CPU at 10,000, 100,000 and 1,000,000 waiting operations
    Scale,
    /// Encoding and decoding a token
    Tokens,
    /// A 10 MB result, beside one parse of it
    LargeResult,
    /// The command's `-o` beside curl, and its memory for files and for pages
    Download {
        #[arg(long, default_value_t = 9)]
        rounds: usize,
        /// Where to save 2 GB [default: the system's temporary folder]
        #[arg(long, value_name = "DIR")]
        folder: Option<PathBuf>,
    },
    /// Polls spent and lateness of each schedule, on virtual time
    Schedules {
        /// A CSV file with the columns `kind` and `seconds` [default: 1 s to 1 h, no kind twice]
        #[arg(long, value_name = "FILE")]
        durations: Option<PathBuf>,
    },
    /// Connections and CPU time of a fleet, over HTTP/1.1 and over HTTP/2
    Connections,
    /// A rate-limited server, with shared throttling off and on
    Throttle,
    /// Many operations with 5% of polls failing
    Soak {
        #[arg(long, default_value_t = 100_000)]
        count: usize,
    },
    /// The server that the benches start; it runs until its standard input closes
    Serve(server::Behaviour),
    #[command(hide = true)]
    Hold { contender: Contender, count: usize },
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result {
    match Bench::parse() {
        Bench::Cpu { rounds, wait_ms, only } => cpu::run(rounds.max(1), wait_ms, only).await,
        Bench::Memory => memory::compare(),
        Bench::Scale => memory::scale(),
        Bench::Tokens => decoding::tokens().await,
        Bench::LargeResult => decoding::large_result().await,
        Bench::Download { rounds, folder } => {
            download::run(rounds.max(1), &folder.unwrap_or_else(std::env::temp_dir))
        }
        Bench::Connections => cpu::by_version().await,
        Bench::Schedules { durations } => schedules::run(durations.as_deref()).await,
        Bench::Throttle => fleets::throttle().await,
        Bench::Soak { count } => fleets::soak(count).await,
        Bench::Serve(behaviour) => server::serve(behaviour).await,
        Bench::Hold { contender, count } => memory::hold(contender, count).await,
    }
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
