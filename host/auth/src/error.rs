use weirgate_model::bounds;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request's credentials are refused.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    MalformedHeader(&'static str),
    #[error("{0}")]
    MalformedQuery(&'static str),
    #[error("the form's policy {0}")]
    MalformedFormPolicy(&'static str),
    /// The request is not signed in a way that this gateway takes.
    #[error("{0}")]
    Unsupported(&'static str),
    #[error("{0}")]
    Denied(String),
    #[error("the request's time is more than {} minutes off the gateway's", bounds::CLOCK_SKEW_SECONDS / 60)]
    Skewed,
    #[error("no user has this access key")]
    UnknownKey,
    #[error("the signature does not match; check the secret key and the signing method")]
    WrongSignature,
    #[error("the session token {0}")]
    InvalidToken(&'static str),
    #[error("the session token has expired")]
    ExpiredToken,
    #[error("the user is suspended")]
    Suspended,
    #[error(transparent)]
    Engine(#[from] weirgate_engine::Error),
}
