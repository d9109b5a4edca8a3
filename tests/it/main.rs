//! One test binary, which links much faster than one for each file.

mod attaching;
mod auth;
mod autorest;
mod azure;
#[cfg(feature = "azure-identity")]
mod azure_identity;
mod batches;
mod bearer_tokens;
mod bodies;
mod chaos;
mod cli;
mod cut_replies;
mod described_keys;
mod described_tokens;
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
mod in_flight;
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
mod replies;
mod retries;
mod scripted;
mod sealing;
mod settings;
mod sharing;
mod simulation;
mod starts;
mod status_route;
mod stored_jobs;
mod stored_tokens;
#[path = "../fuzz/src/targets.rs"]
mod targets;
mod throttles;
mod tokens;
mod transport_faults;
mod trust;
mod waiting;
