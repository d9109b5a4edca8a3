//! What the user sees.

mod bar;
mod end;
mod outlet;
mod pace;
pub mod text;
mod verbose;

use std::{
    env,
    fmt::Display,
    io::{self, IsTerminal},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use lro::{Error, Progress, Status};
use serde_json::json;
use terminal_size::terminal_size_of;

use self::{
    bar::Bar,
    outlet::Outlet,
    pace::{Pace, Stage, WAITING},
    text::one_line,
};
use super::{advice, args::Args};

const TICK: Duration = Duration::from_millis(125);

#[derive(Clone)]
pub struct Reporter {
    form: Form,
    stdout: Outlet,
    stderr: Outlet,
    state: Arc<Mutex<State>>,
    /// Whether standard output is for the result's data alone.
    is_stdout_taken: bool,
}

/// How progress is shown.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Bar,
    Lines,
    Json,
}

#[derive(Default)]
struct State {
    pace: Pace,
    bar: Bar,
    /// The last one, unless there has been progress since.
    fault: Option<Error>,
    is_stopped: bool,
}

impl Reporter {
    pub fn new(args: &Args) -> io::Result<Self> {
        let can_redraw =
            io::stderr().is_terminal() && env::var("TERM").map_or(true, |it| it != "dumb");
        let form = match (args.script.json, can_redraw) {
            (true, _) => Form::Json,
            (_, true) => Form::Bar,
            _ => Form::Lines,
        };
        let (stdout, stderr) = (Outlet::new(io::stdout())?, Outlet::new(io::stderr())?);
        if args.verbose {
            verbose::show_logs(stderr.clone());
        }
        let is_stdout_taken = args.output.takes_stdout();
        Ok(Self { form, stdout, stderr, state: Arc::default(), is_stdout_taken })
    }

    /// Draws the bar, or shows the lines that had to wait for their time.
    pub async fn keep_ticking(self) {
        loop {
            tokio::time::sleep(TICK).await;
            let state = &mut *self.state();
            self.show_due_line(state);
            if self.form == Form::Bar && !state.is_stopped {
                let columns =
                    terminal_size_of(io::stderr()).map_or(80, |(width, _)| width.0.into());
                self.stderr.status(state.bar.next_frame(
                    state.pace.stage(),
                    state.fault.is_some(),
                    columns,
                ));
            }
        }
    }

    pub fn say(&self, line: &str) {
        self.stderr.line(line);
    }

    /// Names the operation.
    pub fn begin(&self, verb: &str, operation: &impl Display) {
        self.say(&format!("{verb} {operation}"));
        let mut state = self.state();
        state.fault = None;
        state.pace.begin();
    }

    pub fn progress(&self, step: &Progress) {
        if let Form::Json = self.form {
            self.progress_event(step.status(), step.percent());
        }
        if step.status().is_final() {
            self.state().fault = None;
        } else {
            self.reach(Stage::waiting(step.word().unwrap_or(WAITING), step.percent()));
        }
    }

    pub fn download(&self, bytes: u64, length: Option<u64>) {
        if bytes == 0 {
            self.state().bar.begin_download();
        }
        self.reach(Stage::Downloading { bytes, length });
    }

    pub fn items(&self, count: u64) {
        self.reach(Stage::Listing(count));
    }

    pub fn fault(&self, fault: &Error, retry_in: Duration) {
        let mut state = self.state();
        state.fault = Some(fault.clone());
        if let Some(line) = state.pace.fault(advice::with_flags(fault), retry_in) {
            self.say(&line);
        }
    }

    /// The fault that is being outlasted, if there is one.
    pub fn last_fault(&self) -> Option<Error> {
        self.state().fault.clone()
    }

    /// What `status` found. It has a report only if it polled.
    pub fn status(&self, status: Status, report: Option<&Progress>) {
        let percent = report.and_then(Progress::percent);
        match self.form {
            Form::Json => self.progress_event(status, percent),
            _ if status.is_final() => {}
            _ => self.say(&Stage::waiting(&status.to_string(), percent).to_string()),
        }
    }

    /// For the end, or before data goes to the same terminal.
    pub async fn stop_progress(&self) {
        self.state().is_stopped = true;
        self.stderr.status(String::new());
        self.keep_order().await;
    }

    /// The two streams often go to one place, where standard error's lines should come first.
    async fn keep_order(&self) {
        _ = tokio::time::timeout(Duration::from_millis(500), self.stderr.flush()).await;
    }

    fn progress_event(&self, status: Status, percent: Option<f64>) {
        self.stdout
            .line(&one_line(&json!({ "event": "progress", "status": status, "percent": percent })));
    }

    fn reach(&self, stage: Stage) {
        let mut state = self.state();
        state.fault = None;
        state.pace.reach(stage);
        self.show_due_line(&mut state);
    }

    fn show_due_line(&self, state: &mut State) {
        if self.form == Form::Lines && !state.is_stopped {
            state.pace.due_line().iter().for_each(|line| self.say(line));
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
