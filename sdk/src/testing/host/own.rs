pub mod kv {
    use crate::Result;
    use crate::bindings::weirgate::plugin::kv::KeyPage;
    use crate::testing::world::{page, with};

    /// The value of `key`, if it has one.
    pub fn get(key: &str) -> Result<Option<Vec<u8>>> {
        Ok(with(|world| world.data.kv.get(key).cloned()))
    }

    /// Stores up to 256 KiB under a key of 1 to 512 bytes.
    pub fn set(key: &str, value: &[u8]) -> Result<()> {
        with(|world| world.data.kv.insert(key.to_owned(), value.to_vec()));
        Ok(())
    }

    /// Removes `key`, if it is there.
    pub fn remove(key: &str) -> Result<()> {
        with(|world| world.data.kv.remove(key));
        Ok(())
    }

    pub fn list_keys(prefix: &str, after: Option<&str>, limit: u32) -> Result<KeyPage> {
        let (keys, next) = with(|world| {
            let keys = world.data.kv.keys().filter(|key| key.starts_with(prefix));
            page(keys.map(|key| (key.clone(), key.clone())), after, limit)
        });
        Ok(KeyPage { keys, next })
    }
}

pub mod config {
    /// The setting of this name, if the operator has set it.
    pub fn get(name: &str) -> Option<String> {
        crate::testing::world::with(|world| world.config.get(name).cloned())
    }
}

pub mod log {
    pub fn write(level: crate::bindings::weirgate::plugin::log::Level, message: &str) {
        eprintln!("{level:?} {message}");
        crate::testing::world::with(|world| world.log.push(message.to_owned()));
    }
}

pub mod clock {
    /// Milliseconds since 1970, UTC.
    pub fn now() -> u64 {
        crate::testing::world::with(|world| world.now)
    }
}

pub mod outbound {
    use crate::outbound::Response;
    use crate::testing::world::{granted, with};
    use crate::{Error, Field, Result};

    /// Sends a request once the call has committed. Under `cargo test` it goes at once.
    pub fn enqueue(method: &str, url: &str, headers: &[Field], body: &[u8]) -> Result<()> {
        send(method, url, headers, body).map(drop)
    }

    /// As [`send`], but it fails with `timeout` after so many milliseconds.
    pub fn send_within(
        method: &str,
        url: &str,
        headers: &[Field],
        body: &[u8],
        _milliseconds: u32,
    ) -> Result<Response> {
        send(method, url, headers, body)
    }

    /// Sends a request at once, and follows no redirect. Needs `http:HOST`, `http:HOST:PORT` or `http:$SETTING`.
    pub fn send(method: &str, given: &str, _headers: &[Field], body: &[u8]) -> Result<Response> {
        let url = &given.strip_prefix('$').and_then(super::config::get).unwrap_or_else(|| given.to_owned());
        let authority = url.split(['/', '?']).nth(2).unwrap_or_default();
        let default_port = if url.starts_with("https:") { "443" } else { "80" };
        let (host, port) = authority.rsplit_once(':').unwrap_or((authority, default_port));
        granted(&format!("http:{given}"), |_| Ok(()))
            .or_else(|_| granted(&format!("http:{host}:{port}"), |_| Ok(())))
            .or_else(|_| granted(&format!("http:{host}"), |_| Ok(())))?;
        let answer = with(|world| world.outbound.clone());
        answer.ok_or_else(|| Error::new("unreachable", "Answer this with Gateway::on_outbound."))?(
            method, url, body,
        )
    }
}
