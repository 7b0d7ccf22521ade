//! What the fuzz targets share: an engine with one user, and requests made of arbitrary bytes.

use std::convert::Infallible;
use std::net::Ipv4Addr;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use http::request::Parts;
use http_body::Frame;
use http_body_util::StreamBody;
use tokio::runtime::{Builder, Runtime};
use weirgate_api::{Code, Payload, Peer, Request, Result, Site};
use weirgate_auth::{Authenticator, Caller, Identity};
use weirgate_engine::{Engine, KeyPair, Options};
use weirgate_model::{AccessKeyId, KeyHolder, ManualClock, Secret, Timestamp};

pub struct World {
    pub engine: Arc<Engine>,
    pub authenticator: Authenticator,
    pub site: Site,
    pub keys: KeyPair,
    pub caller: Caller,
    _folder: tempfile::TempDir,
}

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().expect("a runtime"));

/// Its clock stands at the start of 2030, which is the time that the seeds claim.
pub static WORLD: LazyLock<World> = LazyLock::new(|| run(World::open()).expect("an engine"));

pub fn run<T>(work: impl Future<Output = T>) -> T {
    RUNTIME.block_on(work)
}

impl World {
    async fn open() -> Result<Self> {
        let folder = tempfile::tempdir().expect("a folder");
        let clock = Arc::new(ManualClock::new(Timestamp::from_seconds(1_893_456_000)));
        let engine = Engine::open(Options { clock, ..Options::new(folder.path().join("data")) }).await?;
        let keys =
            KeyPair { access_key: AccessKeyId::new("KEY")?, secret_key: Secret::new("secret".to_owned()) };
        engine.accounts().create_root_user(Some(keys.clone())).await?;
        let user = engine.accounts().user_by_access_key("KEY").await?.expect("the user");
        Ok(Self {
            caller: Caller::User(Identity {
                user,
                access_key: keys.access_key.clone(),
                holder: KeyHolder::User,
            }),
            authenticator: Authenticator::new(engine.clone(), true),
            site: Site { region: "default".into(), domains: vec!["s3.test".into()], website_domains: vec![] },
            engine,
            keys,
            _folder: folder,
        })
    }

    pub fn request(&self, head: Parts) -> Result<weirgate_s3::Request> {
        let peer = Peer { address: Ipv4Addr::LOCALHOST.into(), tls: None, is_confidential: true };
        Request::parse(head, peer, "id".into(), &self.site).map(weirgate_s3::Request::new)
    }
}

/// Reads a line of `METHOD TARGET`, and lines of `NAME: VALUE`. `None` for what HTTP would not carry.
pub fn head(text: &[u8]) -> Option<Parts> {
    let mut lines = text.split(|byte| *byte == b'\n').filter(|line| !line.is_empty());
    let (method, target) = split(lines.next()?, b' ');
    let mut head = http::Request::builder().method(method).uri(target);
    for (name, value) in lines.take(100).map(|line| split(line, b':')) {
        head = head.header(name, value.trim_ascii());
    }
    Some(head.body(()).ok()?.into_parts().0)
}

/// What comes before and after the first `separator`.
pub fn split(data: &[u8], separator: u8) -> (&[u8], &[u8]) {
    data.iter().position(|byte| *byte == separator).map_or((data, &[]), |at| (&data[..at], &data[at + 1..]))
}

/// A body that arrives in pieces of `piece` bytes.
pub fn payload(body: &[u8], piece: usize) -> Payload {
    let frame = |piece| Ok::<_, Infallible>(Frame::data(Bytes::copy_from_slice(piece)));
    let frames: Vec<_> = body.chunks(piece).map(frame).collect();
    Payload::new(StreamBody::new(futures_util::stream::iter(frames)))
}

/// What `read` makes of a body, which must not depend on the pieces that it arrives in.
#[track_caller]
pub fn however_split<T: PartialEq + std::fmt::Debug>(
    body: &[u8],
    read: impl AsyncFn(Payload) -> Result<T>,
) -> Result<T, Code> {
    let outcome = |piece| run(read(payload(body, piece))).map_err(|error| error.code);
    let whole = outcome(usize::MAX);
    let piece = 1 + body.len() % 23;
    assert_eq!(whole, outcome(piece), "in pieces of {piece}");
    whole
}
