use http::StatusCode;
use weirgate_engine::Error;
use weirgate_model::Invalid;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// Why a call or a change failed. It is the interface's `error`: the name decides the status.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    pub name: String,
    pub message: String,
}

impl Failure {
    pub fn new(name: &str, message: impl Into<String>) -> Self {
        Self { name: name.to_owned(), message: message.into() }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new("invalid-argument", message)
    }

    pub fn denied(message: impl Into<String>) -> Self {
        Self::new("denied", message)
    }

    pub fn internal(message: impl Into<String>) -> Self {
        Self::new("internal-error", message)
    }

    /// The gateway's own failure. Its details are for the operator, and not for the caller.
    fn unexpected(cause: &dyn std::fmt::Display) -> Self {
        tracing::error!("a plugin request failed: {cause}");
        Self::internal("The gateway could not do this. Its log says why.")
    }

    /// A call has passed one of its plugin's limits.
    pub(crate) fn exceeded(limit: &str, value: impl std::fmt::Display) -> Self {
        Self::internal(format!("The plugin passed its {limit} limit of {value}."))
    }

    pub(crate) fn outdated() -> Self {
        Self::new("unavailable", "The plugin's data has been migrated for another version. Try again.")
    }

    /// A name such as `402-payment-required` gives its own status.
    fn own_status(&self) -> Option<(StatusCode, &str)> {
        let (digits, name) = self.name.split_once('-')?;
        Some((digits.parse().ok().filter(|status: &StatusCode| (400..600).contains(&status.as_u16()))?, name))
    }

    pub fn status(&self) -> StatusCode {
        if let Some((status, _)) = self.own_status() {
            return status;
        }
        match self.name.as_str() {
            "timeout" => StatusCode::GATEWAY_TIMEOUT,
            "wrong-customer-key" => StatusCode::BAD_REQUEST,
            "denied" | "quota-exceeded" => StatusCode::FORBIDDEN,
            "method-not-allowed" => StatusCode::METHOD_NOT_ALLOWED,
            "conflict" | "consent-required" | "bucket-not-empty" | "locked" | "role-in-use"
            | "entity-in-use" => StatusCode::CONFLICT,
            "not-implemented" => StatusCode::NOT_IMPLEMENTED,
            "unreachable" => StatusCode::BAD_GATEWAY,
            "unavailable" | "slow-down" => StatusCode::SERVICE_UNAVAILABLE,
            "storage-full" => StatusCode::INSUFFICIENT_STORAGE,
            name if name.starts_with("invalid-") || name.starts_with("too-") => StatusCode::BAD_REQUEST,
            name if name.starts_with("no-such-") => StatusCode::NOT_FOUND,
            name if name.ends_with("-exists") => StatusCode::CONFLICT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    /// The name as an S3 error code.
    pub fn code(&self) -> String {
        if self.name == "denied" {
            return "AccessDenied".to_owned();
        }
        let mut code = String::new();
        for word in self
            .own_status()
            .map_or(&*self.name, |(_, name)| name)
            .split(|letter: char| !letter.is_ascii_alphanumeric())
        {
            let mut letters = word.chars();
            code.extend(letters.next().map(|first| first.to_ascii_uppercase()));
            code.extend(letters);
        }
        code
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.name() {
            "internal" => Self::unexpected(&error),
            "invalid" => Self::invalid(sentence(&error)),
            name if error.is_outage() => {
                Self::new(name, "The gateway's storage cannot be reached. Try again.")
            }
            name => Self::new(name, sentence(&error)),
        }
    }
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self::invalid(sentence(&invalid))
    }
}

macro_rules! unexpected {
    ($($cause:ty),+) => {$(
        impl From<$cause> for Failure {
            fn from(cause: $cause) -> Self {
                Self::unexpected(&cause)
            }
        }
    )+};
}

unexpected!(serde_json::Error, std::io::Error, tokio::task::JoinError);

fn sentence(clause: &impl ToString) -> String {
    let mut text = clause.to_string() + ".";
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text
}
