use crate::Error;

/// What handlers and calls into the gateway return.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error whose kebab-case `name` decides its [status](Self::status) and [code](Self::code).
    ///
    /// ```
    /// let error = weirgate_sdk::Error::new("no-such-plan", "There is no plan called gold.");
    /// assert_eq!((error.status(), error.code().as_str()), (404, "NoSuchPlan"));
    /// ```
    pub fn new(name: &str, message: impl Into<String>) -> Self {
        Self { name: name.to_owned(), message: message.into() }
    }

    /// An error with a status of its own, from 400 to 599.
    ///
    /// ```
    /// let error = weirgate_sdk::Error::with_status(402, "unpaid", "Pay the last invoice first.");
    /// assert_eq!((error.status(), error.code().as_str()), (402, "Unpaid"));
    /// ```
    pub fn with_status(status: u16, name: &str, message: impl Into<String>) -> Self {
        Self::new(&format!("{status}-{name}"), message)
    }

    /// 403 `AccessDenied`. It is how a guard or a policy refuses.
    pub fn denied(message: impl Into<String>) -> Self {
        Self::new("denied", message)
    }

    fn own_status(&self) -> Option<(u16, &str)> {
        let (digits, name) = self.name.split_once('-')?;
        Some((digits.parse().ok().filter(|status| (400..600).contains(status))?, name))
    }

    /// 400 `InvalidArgument`: the caller's mistake.
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new("invalid-argument", message)
    }

    /// 500 `InternalError`: not the caller's mistake.
    pub fn internal(message: impl Into<String>) -> Self {
        Self::new("internal-error", message)
    }

    /// The HTTP status with which the gateway reports this error.
    pub fn status(&self) -> u16 {
        if let Some((status, _)) = self.own_status() {
            return status;
        }
        match self.name.as_str() {
            "wrong-customer-key" => 400,
            "denied" | "quota-exceeded" => 403,
            "timeout" => 504,
            "method-not-allowed" => 405,
            "conflict" | "bucket-not-empty" | "locked" | "role-in-use" | "entity-in-use" => 409,
            "not-implemented" => 501,
            "unreachable" => 502,
            "unavailable" => 503,
            "storage-full" => 507,
            name if name.starts_with("invalid-") || name.starts_with("too-") => 400,
            name if name.starts_with("no-such-") => 404,
            name if name.ends_with("-exists") => 409,
            _ => 500,
        }
    }

    /// The name as an S3 error code.
    pub fn code(&self) -> String {
        if self.name == "denied" {
            return "AccessDenied".to_owned();
        }
        let mut code = String::new();
        for word in self.own_status().map_or(&*self.name, |(_, name)| name).split('-') {
            let mut letters = word.chars();
            code.extend(letters.next().map(|first| first.to_ascii_uppercase()));
            code.extend(letters);
        }
        code
    }
}

/// Lets `?` carry the failures of the plugin's own data. Input from the caller is read through
/// [`Params`](crate::Params) and [`Json`](crate::Json), which answer 400 instead.
macro_rules! internal_errors {
    ($($cause:ty),+) => {$(
        impl From<$cause> for Error {
            fn from(cause: $cause) -> Self {
                Self::internal(cause.to_string())
            }
        }
    )+};
}

internal_errors!(
    quick_xml::DeError,
    quick_xml::SeError,
    serde_json::Error,
    std::io::Error,
    std::num::ParseFloatError,
    std::num::ParseIntError,
    std::num::TryFromIntError,
    std::str::Utf8Error,
    std::string::FromUtf8Error
);
