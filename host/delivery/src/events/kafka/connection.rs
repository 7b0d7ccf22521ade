//! One connection to a Kafka broker: through the guard, with TLS and SASL, one request at a time.

use std::fmt::Display;

use bytes::Bytes;
use kafka_protocol::ResponseError;
use kafka_protocol::messages::api_versions_response::ApiVersion;
use kafka_protocol::messages::{
    ApiVersionsRequest, RequestHeader, ResponseHeader, SaslAuthenticateRequest, SaslHandshakeRequest,
};
use kafka_protocol::protocol::{Decodable, Encodable, HeaderVersion, Request, StrBytes};
use rsasl::prelude::{Mechname, SASLClient, SASLConfig};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use weirgate_model::bounds;
use weirgate_net::endpoint::{Cluster, Login};
use weirgate_net::{EgressGuard, Origin, Stream, Trust};

use crate::outcome::Fault;

/// Later versions of these requests add nothing that a producer needs, and name topics by id.
const NEWEST_VERSION: i16 = 8;

/// A host and a port.
pub type Address = (String, u16);

pub struct Connection {
    stream: Box<dyn Stream>,
    versions: Vec<ApiVersion>,
    correlation_id: i32,
}

pub fn failed(cause: impl Display) -> Fault {
    Fault::Down(format!("the Kafka cluster failed: {cause}"))
}

impl Connection {
    pub async fn open((host, port): &Address, cluster: &Cluster, guard: &EgressGuard) -> Result<Self, Fault> {
        let unreachable = |cause| Fault::Down(format!("the broker {cause}"));
        let plain = guard.connect(host, *port).await.map_err(unreachable)?;
        let origin = Origin::new(host, *port, cluster.trust.is_some());
        let stream = origin.secure(plain, || cluster.trust.clone().unwrap_or_else(Trust::system));
        let mut connection =
            Self { stream: stream.await.map_err(failed)?, versions: Vec::new(), correlation_id: 0 };
        connection.write(&ApiVersionsRequest::default(), 0).await?;
        connection.versions = connection.read::<ApiVersionsRequest>(0).await?.api_keys;
        if let Some((login, mechanism)) = &cluster.login {
            connection.log_in(login, mechanism).await?;
        }
        Ok(connection)
    }

    pub async fn call<R: Request + Sync>(&mut self, request: &R) -> Result<R::Response, Fault> {
        let version = self.send(request).await?;
        self.read::<R>(version).await
    }

    /// Returns the version that the reply will have.
    pub async fn send<R: Request + Sync>(&mut self, request: &R) -> Result<i16, Fault> {
        let common = |known: &ApiVersion| {
            let version = known.max_version.min(R::VERSIONS.max).min(NEWEST_VERSION);
            (known.api_key == R::KEY && version >= known.min_version.max(R::VERSIONS.min)).then_some(version)
        };
        let version = self.versions.iter().find_map(common);
        let version = version.ok_or_else(|| failed("it speaks no version that the gateway does"))?;
        self.write(request, version).await?;
        Ok(version)
    }

    pub async fn read<R: Request>(&mut self, version: i16) -> Result<R::Response, Fault> {
        let length = self.stream.read_u32().await.map_err(failed)? as usize;
        if length > bounds::KAFKA_REPLY_BYTES {
            return Err(failed(format!("its reply has more than {} bytes", bounds::KAFKA_REPLY_BYTES)));
        }
        let mut frame = vec![0; length];
        self.stream.read_exact(&mut frame).await.map_err(failed)?;
        let mut frame = Bytes::from(frame);
        let header = ResponseHeader::decode(&mut frame, R::Response::header_version(version));
        if header.map_err(failed)?.correlation_id != self.correlation_id {
            return Err(failed("it answered another request"));
        }
        R::Response::decode(&mut frame, version).map_err(failed)
    }

    async fn write<R: Request + Sync>(&mut self, request: &R, version: i16) -> Result<(), Fault> {
        self.correlation_id = self.correlation_id.wrapping_add(1);
        let header = RequestHeader::default()
            .with_request_api_key(R::KEY)
            .with_request_api_version(version)
            .with_correlation_id(self.correlation_id)
            .with_client_id(Some(StrBytes::from_static_str("weirgate")));
        let mut frame = vec![0; 4];
        header.encode(&mut frame, R::header_version(version)).map_err(failed)?;
        request.encode(&mut frame, version).map_err(failed)?;
        let length = frame.len() as u32 - 4;
        frame[..4].copy_from_slice(&length.to_be_bytes());
        self.stream.write_all(&frame).await.map_err(failed)?;
        self.stream.flush().await.map_err(failed)
    }

    async fn log_in(&mut self, login: &Login, mechanism: &'static str) -> Result<(), Fault> {
        let handshake = SaslHandshakeRequest::default().with_mechanism(StrBytes::from_static_str(mechanism));
        if self.call(&handshake).await?.error_code != 0 {
            return Err(failed(format!("it does not offer SASL with {mechanism}")));
        }
        let config = SASLConfig::with_credentials(None, login.user.clone(), login.password.expose().into());
        let name = Mechname::parse(mechanism.as_bytes()).map_err(failed)?;
        let mut session =
            SASLClient::new(config.map_err(failed)?).start_suggested(&[name]).map_err(failed)?;
        let mut challenge: Option<Bytes> = None;
        loop {
            let mut answer = Vec::new();
            let state = session.step(challenge.as_deref(), &mut answer).map_err(failed)?;
            if state.has_sent_message() {
                let request = SaslAuthenticateRequest::default().with_auth_bytes(answer.into());
                let reply = self.call(&request).await?;
                if let Some(error) = ResponseError::try_from_code(reply.error_code) {
                    return Err(failed(format!("it refused the user or the password ({error})")));
                }
                challenge = Some(check_iterations(reply.auth_bytes)?);
            }
            if state.is_finished() {
                return Ok(());
            }
        }
    }
}

/// SCRAM lets the server choose how long the client computes.
fn check_iterations(challenge: Bytes) -> Result<Bytes, Fault> {
    let is_excessive = |field: &str| {
        let count = field.strip_prefix("i=").and_then(|count| count.parse::<u32>().ok());
        count.is_some_and(|count| count > bounds::SCRAM_ITERATIONS)
    };
    if String::from_utf8_lossy(&challenge).split(',').any(is_excessive) {
        return Err(failed(format!("it asks for more than {} SCRAM iterations", bounds::SCRAM_ITERATIONS)));
    }
    Ok(challenge)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broker_cannot_ask_for_endless_hashing() {
        let challenge = |count: u32| Bytes::from(format!("r=nonce,s=c2FsdA==,i={count}"));
        assert!(check_iterations(challenge(bounds::SCRAM_ITERATIONS)).is_ok());
        assert!(check_iterations(challenge(bounds::SCRAM_ITERATIONS + 1)).is_err());
    }
}
