//! Protocols by name.

use std::{io::Write, process::ExitCode};

use lro::{Description, Protocol, Result};

use super::input;

type Make = fn() -> Protocol;

const IN_CODE: [(&str, Make); 5] = [
    ("azure", Protocol::azure),
    ("redirect", Protocol::redirect),
    ("google", Protocol::google),
    ("durable", Protocol::durable),
    ("fhir", Protocol::fhir),
];

pub fn names() -> impl Iterator<Item = &'static str> {
    IN_CODE.into_iter().map(|(name, _)| name).chain(Description::built_in_names())
}

pub fn by_name_or_file(wanted: &str) -> Result<Protocol> {
    if let Some((_, make)) = IN_CODE.into_iter().find(|(name, _)| *name == wanted) {
        return Ok(make());
    }
    let description = Description::built_in(wanted).or_else(|_| input::description(wanted))?;
    Ok(Protocol::described(description))
}

/// Prints a built-in description, the schema, or the list of names.
pub fn print(name: Option<&str>, schema: bool) -> ExitCode {
    let text = match name.map(|name| (name, Description::built_in(name))) {
        None if schema => include_str!("../../../descriptions/schema.json").trim_end().to_owned(),
        None => names().collect::<Vec<_>>().join("\n"),
        Some((_, Ok(description))) => description.to_string(),
        Some((name, Err(error))) => {
            if names().any(|known| known == name) {
                eprintln!("`{name}` is a protocol in code, so it has no description to print");
            } else {
                eprintln!("{error}");
            }
            return ExitCode::FAILURE;
        }
    };
    // A reader that has gone away is no reason to panic.
    _ = writeln!(std::io::stdout(), "{text}");
    ExitCode::SUCCESS
}
