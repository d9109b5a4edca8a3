//! Names and values, from flags and from the environment. This is not left to clap, whose
//! messages would show a secret.

use std::env::{self, VarError};

use lro::{Result, serde_json::Value};

use super::input::mistake;

pub type Pair = (String, String);

/// The pairs of a flag that takes one on each line.
pub fn pairs(values: &[String], separator: char, flag: &str) -> Result<Vec<Pair>> {
    let pair = |line: &str| {
        let parts = line.split_once(separator);
        let parts = parts.ok_or_else(|| mistake(format!("{flag} needs NAME{separator}VALUE")))?;
        Ok((parts.0.trim().into(), parts.1.trim().into()))
    };
    values.iter().flat_map(|value| value.trim().split('\n')).map(pair).collect()
}

/// Those of `LRO_HEADER` and of `-H`.
pub fn headers(flags: &[String]) -> Result<Vec<Pair>> {
    let inherited = pairs(&lines_of("LRO_HEADER")?, ':', "LRO_HEADER")?;
    Ok(merged(inherited, pairs(flags, ':', "-H")?, str::eq_ignore_ascii_case))
}

/// Those of `LRO_VAR` and of `--var`, where a value may have line breaks of its own.
pub fn variables(flags: &[String]) -> Result<Vec<(String, Value)>> {
    let read = |texts: &[String], flag| -> Result<_> {
        texts.iter().map(|text| variable(text, flag)).collect()
    };
    Ok(merged(read(&lines_of("LRO_VAR")?, "LRO_VAR")?, read(flags, "--var")?, str::eq))
}

fn variable(text: &str, flag: &str) -> Result<(String, Value)> {
    let parts = text.split_once('=');
    let (name, text) =
        parts.ok_or_else(|| mistake(format!("{flag} needs NAME=TEXT or NAME:=JSON")))?;
    let Some(name) = name.strip_suffix(':') else { return Ok((name.into(), text.into())) };
    let not_json = |cause| mistake(format!("{flag} {name}:= needs JSON")).with_source(cause);
    Ok((name.into(), text.parse().map_err(not_json)?))
}

/// For the same name, the flag wins.
fn merged<T>(
    mut inherited: Vec<(String, T)>,
    given: Vec<(String, T)>,
    is_same: fn(&str, &str) -> bool,
) -> Vec<(String, T)> {
    inherited.retain(|(name, _)| !given.iter().any(|(other, _)| is_same(name, other)));
    inherited.extend(given);
    inherited
}

/// CI systems give a secret that is not set as an empty variable, so empty lines count for nothing.
fn lines_of(variable: &str) -> Result<Vec<String>> {
    match env::var(variable) {
        Ok(all) => Ok(all.lines().filter(|line| !line.trim().is_empty()).map(Into::into).collect()),
        Err(VarError::NotPresent) => Ok(Vec::new()),
        Err(VarError::NotUnicode(_)) => Err(mistake(format!("{variable} is not UTF-8"))),
    }
}
