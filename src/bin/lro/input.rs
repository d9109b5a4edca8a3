//! Reads tokens, descriptions and bodies, and stops reading a file that is too long.

use std::{fs::File, io::Read, path::Path};

use lro::{Description, Error, ErrorKind, Response, Result, Token, reqwest::StatusCode};

const LONGEST_BODY: usize = 256 << 20;

pub fn token(argument: &str) -> Result<Token> {
    let Some(path) = argument.strip_prefix('@') else { return argument.parse() };
    Token::from_bytes(&token_bytes(path.as_ref())?, Token::DEFAULT_MAX_LEN)
}

pub fn token_bytes(path: &Path) -> Result<Vec<u8>> {
    // UTF-16 and line breaks make a file longer than the token in it.
    read("the token", path, 4 * Token::DEFAULT_MAX_LEN)
}

pub fn description(path: &str) -> Result<Description> {
    Description::from_bytes(&read("the description", path.as_ref(), 4 * Description::MAX_LEN)?)
}

/// JSON from a file is sent as UTF-8 without a byte-order mark. A body of another type is not touched.
pub fn body(argument: &str, is_json: bool) -> Result<Vec<u8>> {
    let Some(path) = argument.strip_prefix('@') else { return Ok(argument.into()) };
    let bytes = read("the body", path.as_ref(), LONGEST_BODY)?;
    if !is_json {
        return Ok(bytes);
    }
    let file = Response::new(StatusCode::OK, &Default::default(), bytes);
    let not_text = |cause| {
        mistake(format!("{path} is not JSON text; give its Content-Type with -H"))
            .with_source(cause)
    };
    Ok(file.text().map_err(not_text)?.into_owned().into())
}

fn read(what: &str, file: &Path, limit: usize) -> Result<Vec<u8>> {
    let path = file.display();
    let unreadable = |cause| mistake(format!("cannot read {what} in {path}")).with_source(cause);
    let source: Box<dyn Read> = match file.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => Box::new(File::open(file).map_err(unreadable)?),
    };
    let mut bytes = Vec::new();
    source.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() > limit {
        return Err(mistake(format!(
            "{what} in {path} is too large: reading stopped at the limit of {limit} bytes"
        )));
    }
    Ok(bytes)
}

pub fn mistake(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}
