//! What belongs to the plugin itself: its data, settings, log and outbound requests.

/// The plugin's private key-value space. It outlives upgrades, and is part of the call's transaction.
///
/// ```
/// use weirgate_sdk::kv;
///
/// # fn main() -> weirgate_sdk::Result<()> {
/// let visits: u64 = kv::get_json("visits")?.unwrap_or(0);
/// kv::set_json("visits", &(visits + 1))?;
/// assert_eq!(kv::keys("").collect::<Result<Vec<_>, _>>()?, ["visits"]);
/// # Ok(()) }
/// ```
pub mod kv {
    use crate::Result;
    pub use crate::host::kv::{get, remove, set};
    use crate::paging::{PAGE, walk};

    /// The value of `key`, read as JSON.
    pub fn get_json<T: serde::de::DeserializeOwned>(key: &str) -> Result<Option<T>> {
        Ok(get(key)?.map(|value| serde_json::from_slice(&value)).transpose()?)
    }

    /// Stores `value` as JSON.
    pub fn set_json(key: &str, value: &impl serde::Serialize) -> Result<()> {
        set(key, &serde_json::to_vec(value)?)
    }

    /// The keys that start with `prefix`, in order.
    pub fn keys(prefix: &str) -> impl Iterator<Item = Result<String>> {
        walk(move |after| crate::host::kv::list_keys(prefix, after, PAGE).map(|page| (page.keys, page.next)))
    }
}

/// What the operator set with `weirgate plugin config`.
pub mod config {
    pub use crate::host::config::get;

    /// A setting as a number, a flag or any other type that can be parsed.
    pub fn parse<T: std::str::FromStr>(name: &str) -> crate::Result<Option<T>> {
        let unfit = |_| {
            crate::Error::internal(format!("The setting {name} is not of the type that the plugin reads."))
        };
        get(name).map(|text| text.parse().map_err(unfit)).transpose()
    }

    /// The items of a setting that is declared as a list.
    pub fn list(name: &str) -> Vec<String> {
        get(name).map_or_else(Vec::new, |text| text.split(',').map(str::to_owned).collect())
    }
}

/// The plugin's log, which `weirgate plugin log` shows.
pub mod log {
    use crate::bindings::weirgate::plugin::log::Level;

    macro_rules! levels {
        ($($name:ident $level:ident),+) => {$(
            #[doc = concat!("Logs a line at the level `", stringify!($name), "`.")]
            pub fn $name(message: impl AsRef<str>) {
                crate::host::log::write(Level::$level, message.as_ref());
            }
        )+};
    }

    levels!(debug Debug, info Info, warn Warn, error Error);
}

/// The gateway's clock. Unlike `std::time`, a test can set it.
pub mod clock {
    pub use crate::host::clock::now;
}

/// HTTP and HTTPS to hosts that the operator has granted.
pub mod outbound {
    pub use crate::bindings::weirgate::plugin::outbound::Response;
    pub use crate::host::outbound::{enqueue, send, send_within};
    use crate::{Field, Result};

    /// Posts `value` as JSON.
    pub fn post_json(url: &str, value: &impl serde::Serialize) -> Result<Response> {
        let content_type = Field { name: "content-type".to_owned(), value: "application/json".to_owned() };
        send("POST", url, &[content_type], &serde_json::to_vec(value)?)
    }

    /// Posts `value` as JSON once the call has committed, and until it has arrived.
    pub fn enqueue_json(url: &str, value: &impl serde::Serialize) -> Result<()> {
        enqueue("POST", url, &[Field::new("content-type", "application/json")], &serde_json::to_vec(value)?)
    }
}
