//! How a client seals the tokens that it gives, and opens those that it resumes.

use super::Client;
#[cfg(feature = "seal")]
use crate::{Error, Seal};
use crate::{Result, Token};

#[cfg(feature = "seal")]
impl Client {
    /// A client whose sealed tokens open only with this context, such as a user's id.
    ///
    /// This needs the cargo feature `seal`.
    ///
    /// One user then cannot resume the token of another. The context is not stored in the token.
    /// The client needs a [seal](crate::ClientBuilder::seal); without one, it gives and resumes no
    /// token.
    #[must_use]
    pub fn with_seal_context(&self, context: &str) -> Self {
        self.with(|scope| scope.seal_context = Some(context.into()))
    }

    pub(super) fn seal(&self, token: Token) -> Result<Token> {
        self.sealing()?.map_or(Ok(token.clone()), |(seal, context)| seal.seal(&token, context))
    }

    /// The plain token inside, if this client seals its tokens.
    pub(super) fn unseal(&self, token: &Token) -> Result<Option<Token>> {
        self.sealing()?.map(|(seal, context)| seal.open(token, context)).transpose()
    }

    fn sealing(&self) -> Result<Option<(&Seal, &str)>> {
        match (&self.0.shared.seal, self.0.seal_context.as_deref()) {
            (Some(seal), context) => Ok(Some((seal, context.unwrap_or_default()))),
            (None, None) => Ok(None),
            (None, Some(_)) => Err(Error::invalid_input(
                "`with_seal_context` protects nothing without a key; see `ClientBuilder::seal`",
            )),
        }
    }
}

#[cfg(not(feature = "seal"))]
impl Client {
    pub(super) fn seal(&self, token: Token) -> Result<Token> {
        Ok(token)
    }

    pub(super) fn unseal(&self, _: &Token) -> Result<Option<Token>> {
        Ok(None)
    }
}
