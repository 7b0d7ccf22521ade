//! Produces to a Kafka topic. An object's key picks the partition, so its events stay in order.

use std::pin::pin;
use std::time::Duration;

use crc_fast::CrcAlgorithm::Crc32IsoHdlc;
use rskafka::BackoffConfig;
use rskafka::chrono::DateTime;
use rskafka::client::error::{Error, ProtocolError};
use rskafka::client::partition::{Compression, PartitionClient, UnknownTopicHandling};
use rskafka::client::{Client, ClientBuilder, Credentials, SaslConfig};
use rskafka::record::Record;
use tokio::sync::OnceCell;
use tokio::time::timeout;
use weirgate_engine::EgressGuard;
use weirgate_model::{Timestamp, bounds};

use super::door::Door;
use super::endpoint::{Ack, Cluster};
use crate::courier::Fault;

/// The client always asks for an acknowledgement. Where none is wanted, an event counts as sent once
/// its connection has stayed up for this long.
const TIME_TO_SEND: Duration = Duration::from_secs(1);

/// The client's own retries only have to outlast an election, or the making of a topic.
const RETRIES: BackoffConfig = BackoffConfig {
    init_backoff: Duration::from_millis(100),
    max_backoff: Duration::from_millis(500),
    base: 2.0,
    deadline: Some(Duration::from_secs(2)),
};

pub struct Producer {
    door: Door,
    client: Client,
    topic: String,
    /// By number.
    partitions: Vec<OnceCell<PartitionClient>>,
    ack: Ack,
}

impl Producer {
    pub async fn open(cluster: Cluster, topic: &str, egress: &EgressGuard) -> Result<Self, Fault> {
        let door =
            Door::open(egress).await.map_err(|cause| Fault::Down(format!("no port is free: {cause}")))?;
        let mut builder = ClientBuilder::new(vec![cluster.bootstrap])
            .client_id("weirgate")
            .socks5_proxy(door.address.to_string())
            .max_message_size(bounds::KAFKA_REPLY_BYTES)
            .backoff_config(RETRIES);
        if let Some(trust) = cluster.trust {
            builder = builder.tls_config(trust.0);
        }
        if let Some((login, mechanism)) = cluster.login {
            let credentials = Credentials::new(login.user, login.password.expose().into());
            builder = builder.sasl_config(match mechanism {
                "SCRAM-SHA-256" => SaslConfig::ScramSha256(credentials),
                "SCRAM-SHA-512" => SaslConfig::ScramSha512(credentials),
                _ => SaslConfig::Plain(credentials),
            });
        }
        let open = async {
            let client = builder.build().await?;
            // Asking for it makes the topic, where the cluster allows that.
            let first = client.partition_client(topic, 0, UnknownTopicHandling::Retry).await?;
            let known = client.list_topics().await?.into_iter().find(|known| known.name == topic);
            Ok((client, first, known.map_or(1, |known| known.partitions.len())))
        };
        let (client, first, count) = open.await.map_err(|cause| failed(&door, &cause))?;
        let partitions =
            [OnceCell::from(first)].into_iter().chain((1..count).map(|_| OnceCell::new())).collect();
        Ok(Self { door, client, topic: topic.into(), partitions, ack: cluster.ack })
    }

    pub async fn produce(&self, key: String, message: Vec<u8>, time: Timestamp) -> Result<(), Fault> {
        let number = crc_fast::checksum(Crc32IsoHdlc, key.as_bytes()) as usize % self.partitions.len();
        let connect =
            || self.client.partition_client(&self.topic, number as i32, UnknownTopicHandling::Retry);
        let partition = self.partitions[number]
            .get_or_try_init(connect)
            .await
            .map_err(|cause| failed(&self.door, &cause))?;
        let record = Record {
            key: Some(key.into_bytes()),
            value: Some(message),
            headers: Default::default(),
            timestamp: DateTime::from_timestamp_micros(time.micros() as i64).unwrap_or_default(),
        };
        let ended = self.door.ended();
        let mut producing = pin!(partition.produce(vec![record], Compression::NoCompression));
        let outcome = match timeout(TIME_TO_SEND, &mut producing).await {
            Err(_) if self.ack == Ack::None && self.door.ended() == ended => return Ok(()),
            Err(_) => producing.await,
            Ok(outcome) => outcome,
        };
        match outcome {
            Ok(_) => Ok(()),
            // It was sent, which is all that this level asks.
            Err(Error::ServerError { is_virtual: false, .. }) if self.ack == Ack::None => Ok(()),
            Err(Error::ServerError { protocol_error: ProtocolError::MessageTooLarge, .. }) => {
                Err(Fault::Refused("the event is too large for the Kafka topic".into()))
            }
            Err(cause) => Err(failed(&self.door, &cause)),
        }
    }
}

fn failed(door: &Door, cause: &Error) -> Fault {
    Fault::Down(door.take_failure().unwrap_or_else(|| format!("the Kafka cluster failed: {cause}")))
}
