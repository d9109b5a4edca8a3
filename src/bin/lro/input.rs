//! Reads tokens, descriptions and bodies, and stops reading a file that is too long.

use std::{fs::File, io::Read, path::Path};

use lro::{Description, Error, ErrorKind, Response, Result, Token, reqwest::StatusCode};
use uuid::Uuid;

const LONGEST_BODY: usize = 256 << 20;

/// In a token file, an id follows this. Like a token, such a file has to open in every later release.
pub const STARTING: &str = "lro-starting ";

/// What a token file holds.
pub enum Stored {
    /// A start with this id may have been sent.
    Start(Uuid),
    Token(Token),
}

impl Stored {
    pub fn read(path: &Path) -> Result<Self> {
        // UTF-16 and line breaks make a file longer than the token in it.
        let bytes = read("the token", path, 4 * Token::DEFAULT_MAX_LEN)?;
        let id = str::from_utf8(&bytes).ok().and_then(|text| text.strip_prefix(STARTING));
        match id.and_then(|id| id.trim().parse().ok()) {
            Some(id) => Ok(Self::Start(id)),
            None => Token::from_bytes(&bytes, Token::DEFAULT_MAX_LEN).map(Self::Token),
        }
    }

    pub fn token(self) -> Result<Token> {
        match self {
            Self::Token(token) => Ok(token),
            Self::Start(_) => Err(mistake(
                "the file has no token yet, because its start has had no reply; if that `start` has ended, run it again",
            )),
        }
    }
}

pub fn token(argument: &str) -> Result<Token> {
    let Some(path) = argument.strip_prefix('@') else { return argument.parse() };
    Stored::read(path.as_ref())?.token()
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
