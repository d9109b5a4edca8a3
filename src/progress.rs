use crate::Status;

/// One report from the service.
///
/// For an HTTP operation, the metadata is the whole reply, a [`Response`](crate::Response).
///
/// ```
/// fn show(step: &lro::Progress) {
///     println!("{}: {:.0}%", step.status(), step.percent().unwrap_or(0.0));
/// }
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Progress<M = crate::Response> {
    pub(crate) status: Status,
    pub(crate) word: Option<Box<str>>,
    pub(crate) percent: Option<f64>,
    pub(crate) metadata: M,
}

impl<M> Progress<M> {
    /// Where the operation stands.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The service's own word for it, such as `Provisioning`, with control characters escaped.
    pub fn word(&self) -> Option<&str> {
        self.word.as_deref()
    }

    /// How much is done, from 0 to 100, if the service says.
    pub fn percent(&self) -> Option<f64> {
        self.percent
    }

    /// Everything else that the service said.
    pub fn metadata(&self) -> &M {
        &self.metadata
    }
}
