//! Sealed tokens, which nobody without the key can read or change. See docs/tokens.md for the layout.

use std::{fmt, sync::Arc, time::Duration};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use chacha20poly1305::{
    XChaCha20Poly1305, XNonce,
    aead::{Aead, Generate, KeyInit, Payload},
};

use super::{
    Token,
    format::{Label, damaged, with_checksum},
    since_epoch,
};
use crate::{Error, ErrorKind, Result};

const NEVER: u64 = u64::MAX;

/// The keys that seal tokens, so that they can pass through a browser or a shared queue.
///
/// This needs the cargo feature `seal`.
///
/// Whoever changes a plain token can make your client GET any URL with its credentials, and
/// whoever reads one may find a signed URL in it. A sealed token is encrypted and authenticated
/// with XChaCha20-Poly1305. Only its [kind](Token::kind) and its [due time](Token::due_at) stay
/// readable.
///
/// Give the seal to a [client](crate::ClientBuilder::seal). It then seals every token that it
/// gives, and refuses any that is not sealed.
///
/// ```
/// use std::time::Duration;
/// use lro::{Client, Seal};
///
/// # let (new_key, old_key) = ([1; 32], [2; 32]);
/// let seal = Seal::new(new_key).also_open_with(old_key).expires_after(Duration::from_secs(86_400));
/// let client = Client::builder("https://example.com").seal(seal).build()?;
///
/// let token = client.with_seal_context("alice").attach_url::<()>("/operations/1")?.token()?;
/// assert!(client.with_seal_context("alice").resume::<()>(&token).is_ok());
/// assert!(client.with_seal_context("bob").resume::<()>(&token).is_err());
/// # Ok::<(), lro::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Seal {
    sealing: Arc<XChaCha20Poly1305>,
    older: Vec<Arc<XChaCha20Poly1305>>,
    lifetime: Option<Duration>,
}

impl Seal {
    /// Seals and opens with this key. Use 32 random bytes, and not a password.
    pub fn new(key: [u8; 32]) -> Self {
        Self { sealing: cipher(key), older: Vec::new(), lifetime: None }
    }

    /// Also opens the tokens that were sealed with this key, such as the one that you are retiring.
    pub fn also_open_with(mut self, key: [u8; 32]) -> Self {
        self.older.push(cipher(key));
        self
    }

    /// Makes each token expire this long after it was given. By default tokens do not expire.
    ///
    /// A service's hint does not lengthen this. So a token that is only resumed when it is
    /// [due](Token::due_at) needs a lifetime beyond the longest wait, which
    /// [`max_hint`](crate::PollOptions::max_hint) can bound. Sealing a token that will have expired
    /// by then logs a warning.
    pub fn expires_after(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }

    /// Seals a plain token: one of a poller that has no client, or one that you stored earlier.
    ///
    /// The token will open only with the same `context`, such as a user's id. Pass `""` for none.
    ///
    /// # Errors
    /// [`ErrorKind::Token`] if the token is already sealed, or the system gives no random bytes.
    pub fn seal(&self, token: &Token, context: &str) -> Result<Token> {
        if token.is_sealed() {
            return Err(refusal("the token is already sealed"));
        }
        let expires =
            self.lifetime.map_or(NEVER, |lifetime| millis(since_epoch().saturating_add(lifetime)));
        if expires <= token.saved().time.due {
            tracing::warn!(lifetime = ?self.lifetime, "sealing a token that expires before its poll is due");
        }
        let (format, json) = token.unwrap_plain()?;
        let content = [&[format][..], &expires.to_be_bytes(), &json].concat();
        let label = Label::of(token.saved()).write()?;
        let nonce = XNonce::try_generate()
            .map_err(|_| refusal("the system gave no random bytes to seal with"))?;
        let payload = Payload { msg: &content, aad: &bound_to(&label, context) };
        let sealed = self
            .sealing
            .encrypt(&nonce, payload)
            .map_err(|_| refusal("the token could not be sealed"))?;
        let text = format!("{label}.{}", URL_SAFE_NO_PAD.encode([&nonce[..], &sealed].concat()));
        Token::read(with_checksum(text))
    }

    /// Gives the plain token inside a sealed one, for [`Poller::resume`](crate::Poller::resume).
    ///
    /// # Errors
    /// [`ErrorKind::Token`] if the token is not sealed, has expired, was changed, or was sealed
    /// with another key or context.
    pub fn open(&self, token: &Token, context: &str) -> Result<Token> {
        if !token.is_sealed() {
            return Err(refusal(
                "the token is not sealed, and only sealed tokens are accepted here",
            ));
        }
        let content = self.decrypt(token.text(), context).ok_or_else(|| {
            refusal("the sealed token does not open: it was sealed with another key or context, or it was changed")
        })?;
        let parts = content
            .split_first()
            .and_then(|(format, rest)| Some((format, rest.split_first_chunk()?)));
        let (format, (expires, json)) = parts.ok_or_else(|| damaged("its content is cut short"))?;
        if millis(since_epoch()) >= u64::from_be_bytes(*expires) {
            return Err(refusal("the sealed token has expired"));
        }
        Token::read(with_checksum(format!("lro{format}.{}", URL_SAFE_NO_PAD.encode(json))))
    }

    fn decrypt(&self, text: &str, context: &str) -> Option<Vec<u8>> {
        let (label, sealed) = text.rsplit_once('.')?.0.rsplit_once('.')?;
        let sealed = URL_SAFE_NO_PAD.decode(sealed).ok()?;
        let (nonce, sealed) = sealed.split_first_chunk()?;
        let (nonce, aad) = (XNonce::from(*nonce), bound_to(label, context));
        let mut ciphers = [&self.sealing].into_iter().chain(&self.older);
        ciphers.find_map(|cipher| cipher.decrypt(&nonce, Payload { msg: sealed, aad: &aad }).ok())
    }
}

fn cipher(key: [u8; 32]) -> Arc<XChaCha20Poly1305> {
    Arc::new(XChaCha20Poly1305::new(&key.into()))
}

/// A label has no space in it, so no other label and context give the same bytes.
fn bound_to(label: &str, context: &str) -> Vec<u8> {
    format!("{label} {context}").into_bytes()
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(NEVER)
}

fn refusal(message: &str) -> Error {
    Error::new(ErrorKind::Token, message)
}

impl fmt::Debug for Seal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Seal").field("keys", &(1 + self.older.len())).finish_non_exhaustive()
    }
}
