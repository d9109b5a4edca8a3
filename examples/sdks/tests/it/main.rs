//! Runs each program as a user would, with a new process for each command.

mod aws;
mod azure;
mod google;
mod support;
