//! The last things that the command prints.

use std::{
    io::{self, IsTerminal},
    time::Duration,
};

use lro::{Error, Token};

use super::{
    super::{
        advice::ResumeCommand,
        outcome::{Kind, Outcome},
        signals::Signals,
        sink::unwritable,
    },
    Form, Reporter,
    text::one_line,
};

/// How long a reader who has paused can hold the command up after a signal.
const PATIENCE: Duration = Duration::from_secs(1);

impl Reporter {
    /// If the ending cannot be written, the outcome becomes an error.
    pub async fn end(&self, outcome: &mut Outcome, command: &ResumeCommand, signals: &Signals) {
        self.stop_progress().await;
        if let Err(cause) = self.deliver(outcome, command, signals).await {
            outcome.note_write_failure(&unwritable(None, cause));
            outcome.signal = signals.so_far();
            self.say_ending(outcome);
            outcome.token().iter().for_each(|token| self.say_token(token));
        }
        let is_only_on_stderr =
            self.is_stdout_taken && matches!(outcome.kind, Kind::Failed | Kind::Canceled);
        if let Err(cause) = patiently(self.stderr.flush(), signals).await
            && is_only_on_stderr
        {
            outcome.note_write_failure(&Error::other(cause));
        }
    }

    async fn deliver(
        &self,
        outcome: &Outcome,
        command: &ResumeCommand,
        signals: &Signals,
    ) -> io::Result<()> {
        if self.form == Form::Json {
            self.print(&one_line(&outcome.event()), signals).await?;
        } else {
            if let Some(result) = &outcome.result {
                self.print(&one_line(result), signals).await?;
            }
            self.say_ending(outcome);
        }
        let Some(token) = outcome.token() else { return Ok(()) };
        let is_for_stdout = !self.is_stdout_taken || outcome.kind == Kind::Detached;
        if self.form == Form::Bar {
            return self.offer(command, token, is_for_stdout, signals).await;
        }
        if self.form == Form::Lines && is_for_stdout {
            self.say("resume with the token on standard output");
            self.print(&token.to_string(), signals).await?;
        }
        if outcome.has_write_failure || !is_for_stdout {
            self.say_token(token);
        }
        Ok(())
    }

    /// Ends with a command to paste.
    async fn offer(
        &self,
        command: &ResumeCommand,
        token: &Token,
        is_for_stdout: bool,
        signals: &Signals,
    ) -> io::Result<()> {
        let (token, is_one_screen) = (token.to_string(), io::stdout().is_terminal());
        if is_for_stdout && !is_one_screen {
            self.print(&token, signals).await?;
        }
        self.say_command(command);
        match command.needs_token {
            // On one screen, the token that standard output gets is the end of the command.
            true if is_for_stdout && is_one_screen => self.print(&token, signals).await?,
            true => self.say(&token),
            false => {}
        }
        Ok(())
    }

    async fn print(&self, line: &str, signals: &Signals) -> io::Result<()> {
        self.keep_order().await;
        self.stdout.line(line);
        patiently(self.stdout.flush(), signals).await
    }

    fn say_ending(&self, outcome: &Outcome) {
        let name = if outcome.kind == Kind::Detached { "detached" } else { "succeeded" };
        self.say(outcome.message.as_deref().unwrap_or(name));
    }

    fn say_token(&self, token: &Token) {
        self.say(&format!("resume with this token:\n{token}"));
    }

    fn say_command(&self, command: &ResumeCommand) {
        match command.left_out.join(" and ") {
            flags if flags.is_empty() => self.say("to go on waiting, run:"),
            flags => self.say(&format!("to go on waiting, add your {flags} to:")),
        }
        self.say(&format!("{}{}", command.line, if command.needs_token { " \\" } else { "" }));
    }
}

async fn patiently(
    flush: impl Future<Output = io::Result<()>>,
    signals: &Signals,
) -> io::Result<()> {
    let given_up = async {
        signals.first().await;
        tokio::time::sleep(PATIENCE).await;
    };
    tokio::select! {
        flushed = flush => flushed,
        () = given_up => Err(io::Error::new(io::ErrorKind::TimedOut, "its reader has paused")),
    }
}
