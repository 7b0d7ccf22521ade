//! A `postgres://` URL, as libpq reads one, with two parameters of ours: `schema` and `pool_size`.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use rustls::ClientConfig;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use weirgate_model::bounds::cluster::{POOL, SILENCE_SECONDS, STATEMENT_SECONDS};

use super::pools::describe;
use crate::{Error, Result};

/// Whose signature the server's certificate needs.
#[derive(Debug, PartialEq)]
pub enum Authorities {
    Anyone,
    System,
    /// With whether the certificate also has to name the host.
    File {
        path: PathBuf,
        checks_name: bool,
    },
}

/// It prints without its user and password.
#[derive(Clone)]
pub struct PostgresUrl {
    pub(super) config: Config,
    pub(super) tls: Option<Arc<ClientConfig>>,
    pub(super) schema: String,
    pub(super) pool_size: usize,
}

impl PostgresUrl {
    /// `password` serves if the URL has none. No error repeats the URL.
    pub fn parse(
        text: &str,
        password: Option<&str>,
        trust: impl FnOnce(Authorities) -> io::Result<Arc<ClientConfig>>,
    ) -> Result<Self> {
        let rest =
            ["postgres://", "postgresql://"].iter().find_map(|scheme| text.trim().strip_prefix(scheme));
        let rest = rest.ok_or_else(|| refuse("give a URL such as postgres://USER@HOST/DATABASE"))?;
        // The last @ ends the password, or a part of it would be taken for the host, and be shown.
        let (credentials, rest) = match rest.rsplit_once('@') {
            Some((before, _)) if before.split_once('?').is_some_and(|(_, query)| query.contains('=')) => {
                return Err(refuse("write an @ in a parameter as %40, and a ? in a password as %3F"));
            }
            Some((credentials, rest)) => (credentials.replace('@', "%40") + "@", rest),
            None => (String::new(), rest),
        };
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let mut mode = None;
        let mut root = None;
        let mut schema = "weirgate";
        let mut pool_size = "8";
        let mut others = Vec::new();
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=') {
                Some(("sslmode", value)) => mode = Some(value),
                Some(("sslrootcert", value)) => root = Some(unescape(value)?),
                Some(("schema", value)) => schema = value,
                Some(("pool_size", value)) => pool_size = value,
                _ => others.push(parameter),
            }
        }
        let mut config = read(&format!("postgres://{credentials}{place}?{}", others.join("&")))?;
        if config.get_hosts().is_empty() {
            return Err(refuse("the URL names no host"));
        }
        let hosts = config.get_hosts().len();
        let addresses = config.get_hostaddrs().len();
        if ![0, 1, hosts].contains(&config.get_ports().len()) || ![0, hosts].contains(&addresses) {
            return Err(refuse("give one port, and one hostaddr if any, for each host"));
        }
        fill_in(&mut config, password);
        let mode = mode.unwrap_or(if is_local(&config) { "prefer" } else { "verify-full" });
        let (mode, authorities) = security(mode, root)?;
        config.ssl_mode(mode);
        let tls = (mode != SslMode::Disable).then(|| trust(authorities)).transpose();
        let tls = tls.map_err(|error| refuse(&format!("sslrootcert cannot be used: {error}")))?;
        let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
        if !(1..64).contains(&schema.len()) || !schema.bytes().all(is_plain) {
            return Err(refuse("schema must be 1 to 63 lower-case letters, digits and underscores"));
        }
        let pool_size = pool_size.parse().ok().filter(|size| (1..=POOL).contains(size));
        let pool_size = pool_size.ok_or_else(|| refuse(&format!("pool_size must be 1 to {POOL}")))?;
        Ok(Self { config, tls, schema: schema.into(), pool_size })
    }
}

fn fill_in(config: &mut Config, password: Option<&str>) {
    if let (None, Some(password)) = (config.get_password(), password) {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("weirgate");
    }
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(Duration::from_secs(1));
    }
    // A draw of ids waits for as long as its connection lasts, so one that leads nowhere has to end.
    if config.get_keepalives_idle() == Config::new().get_keepalives_idle() {
        config.keepalives_idle(Duration::from_secs(STATEMENT_SECONDS));
    }
    if config.get_tcp_user_timeout().is_none() {
        config.tcp_user_timeout(Duration::from_secs(2 * STATEMENT_SECONDS));
    }
    if config.get_keepalives_interval().is_none() {
        config.keepalives_interval(Duration::from_secs(SILENCE_SECONDS));
    }
    // Of several hosts only the primary will do: a standby would also answer reads from the past.
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);
}

/// Whether no connection leaves this machine.
fn is_local(config: &Config) -> bool {
    let is_here = |host: &Host| match host {
        Host::Unix(_) => true,
        Host::Tcp(name) => {
            name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        }
    };
    match config.get_hostaddrs() {
        [] => config.get_hosts().iter().all(is_here),
        addresses => addresses.iter().all(IpAddr::is_loopback),
    }
}

fn security(mode: &str, root: Option<String>) -> Result<(SslMode, Authorities)> {
    let named = root.map(|root| match &*root {
        "system" => Authorities::System,
        _ => Authorities::File { path: root.into(), checks_name: mode == "verify-full" },
    });
    match (mode, named) {
        ("disable", _) => Ok((SslMode::Disable, Authorities::Anyone)),
        ("allow" | "prefer", None) => Ok((SslMode::Prefer, Authorities::Anyone)),
        ("allow" | "prefer" | "require", named) => {
            Ok((SslMode::Require, named.unwrap_or(Authorities::Anyone)))
        }
        ("verify-ca" | "verify-full", named) => Ok((SslMode::Require, named.unwrap_or(Authorities::System))),
        _ => Err(refuse("sslmode must be disable, prefer, require, verify-ca or verify-full")),
    }
}

fn read(url: &str) -> Result<Config> {
    url.parse().map_err(|error: tokio_postgres::Error| refuse(&describe(&error)))
}

/// By the rules that the other parameters are read with.
fn unescape(value: &str) -> Result<String> {
    Ok(read(&format!("postgres://?dbname={value}"))?.get_dbname().unwrap_or_default().into())
}

fn refuse(why: &str) -> Error {
    Error::Unusable(why.into())
}

impl fmt::Display for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ports = self.config.get_ports();
        let host = |(index, host): (usize, &Host)| match host {
            Host::Tcp(name) => format!("{name}:{}", ports.get(index).or(ports.first()).unwrap_or(&5432)),
            Host::Unix(path) => path.display().to_string(),
        };
        let hosts: Vec<_> = self.config.get_hosts().iter().enumerate().map(host).collect();
        let database = self.config.get_dbname().unwrap_or_default();
        write!(f, "postgres://{}/{database}?schema={}", hosts.join(","), self.schema)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<PostgresUrl> {
        PostgresUrl::parse(text, Some("from outside"), |asked| Err(io::Error::other(format!("{asked:?}"))))
    }

    #[test]
    fn a_password_is_read_as_people_type_it_and_never_shown() {
        for (typed, meant) in [("p%40ss", "p@ss"), ("p@ss", "p@ss"), ("a/b?c:d#e", "a/b?c:d#e")] {
            let url =
                parse(&format!(" postgresql://me:{typed}@one,two:6432/db?sslmode=disable\r\n")).unwrap();
            assert_eq!(url.config.get_password(), Some(meant.as_bytes()));
            assert_eq!(url.to_string(), "postgres://one:5432,two:6432/db?schema=weirgate");
        }
        let url = parse("postgres://me@host/db?schema=s3&sslmode=disable&pool_size=2").unwrap();
        assert_eq!(
            (url.config.get_password(), &*url.schema, url.pool_size),
            (Some(&b"from outside"[..]), "s3", 2)
        );
    }

    #[test]
    fn a_server_on_another_machine_is_verified_unless_the_url_says_otherwise() {
        for (place, trusted) in [
            ("db.example.com/db", "System"),
            ("localhost,192.0.2.1/db", "System"),
            ("localhost/db?hostaddr=192.0.2.1", "System"),
            ("db.example.com/db?sslrootcert=/ca.pem", "checks_name: true"),
            ("db.example.com/db?sslmode=prefer", "Anyone"),
            ("localhost,127.0.0.1,[::1]/db", "Anyone"),
            ("%2Frun%2Fpostgresql/db", "Anyone"),
        ] {
            let asked = parse(&format!("postgres://me@{place}")).err().unwrap().to_string();
            assert!(asked.contains(trusted), "{place}: {asked}");
        }
    }

    #[test]
    fn a_bad_url_is_refused_by_its_cause() {
        for (query, cause) in [
            ("sslmode=on", "sslmode must be"),
            ("sslmode=disable&schema=a\"b", "schema must be"),
            ("sslmode=disable&pool_size=0", "pool_size must be"),
            ("colour=red", "colour"),
            ("password=hunter2@home", "%40"),
            ("sslmode=require", "Anyone"),
            ("sslmode=verify-full", "System"),
            ("sslrootcert=/my%20ca.pem", "/my ca.pem"),
        ] {
            let message = parse(&format!("postgres://me:hunter2@host/db?{query}")).err().unwrap().to_string();
            assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
        }
        assert!(parse("mysql://host").is_err() && parse("postgres:///db?sslmode=disable").is_err());
    }
}
