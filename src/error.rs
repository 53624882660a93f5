//! Errors. Bad input is an error; the outcome of a solve is a [`Status`](crate::Status).

/// Why a solve could not be carried out.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is malformed. The text names it and the place.
    #[error("{0}")]
    Invalid(String),
    /// A dense matrix or a factor does not fit in memory.
    #[error("{0}")]
    Memory(String),
    /// One of the caller's own functions ended the solve.
    #[error("the solve was interrupted")]
    Interrupted,
}

impl Error {
    /// The same error, said of one part of a larger input.
    #[cfg(feature = "python")]
    pub(crate) fn within(self, place: &str) -> Self {
        match self {
            Self::Invalid(message) => Self::Invalid(format!("{place}: {message}")),
            Self::Memory(message) => Self::Memory(format!("{place}: {message}")),
            Self::Interrupted => self,
        }
    }
}

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

pub(crate) fn require(ok: bool, message: impl FnOnce() -> String) -> Result<()> {
    if ok {
        Ok(())
    } else {
        Err(Error::Invalid(message()))
    }
}

pub(crate) fn out_of_memory(what: &str) -> Error {
    Error::Memory(format!(
        "{what} does not fit in memory; keep M sparse, or try an iterative method such as 'psor' or 'pc'"
    ))
}
