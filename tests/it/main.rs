//! One test binary, which links much faster than one for each file.

mod attaching;
mod auth;
mod autorest;
mod azure;
mod batches;
mod bodies;
mod chaos;
mod cli;
mod cut_replies;
mod description_files;
mod descriptions;
mod endings;
mod everyday;
mod fake;
mod faults;
mod final_cancels;
mod handles;
mod hangs;
mod hostile_input;
#[cfg(feature = "http2")]
mod http2;
mod leaks;
mod learning;
mod logs;
mod neighbours;
mod network;
mod other_protocols;
mod pages;
mod pipeline;
mod poller;
mod properties;
mod reasons;
mod retries;
mod scripted;
mod sealing;
mod settings;
mod sharing;
mod starts;
mod stored_jobs;
mod stored_tokens;
#[path = "../fuzz/src/targets.rs"]
mod targets;
mod tokens;
mod transport_faults;
mod trust;
mod waiting;
