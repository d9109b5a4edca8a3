//! Protocols by name.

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

/// A built-in description, the schema, or the list of names.
pub fn text(name: Option<&str>, schema: bool) -> Result<String> {
    Ok(match name {
        None if schema => include_str!("../../../descriptions/schema.json").to_owned(),
        None => names().flat_map(|name| [name, "\n"]).collect(),
        Some(name) if IN_CODE.iter().any(|(known, _)| *known == name) => {
            let why = format!("`{name}` is a protocol in code, so it has no description to print");
            return Err(input::mistake(why));
        }
        Some(name) => format!("{}\n", Description::built_in(name)?),
    })
}
