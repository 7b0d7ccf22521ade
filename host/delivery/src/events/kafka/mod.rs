//! Produces to a Kafka topic. An object's key picks the partition, so its events stay in order.

mod connection;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use crc_fast::CrcAlgorithm::Crc32IsoHdlc;
use kafka_protocol::ResponseError;
use kafka_protocol::messages::metadata_request::MetadataRequestTopic;
use kafka_protocol::messages::produce_request::{PartitionProduceData, TopicProduceData};
use kafka_protocol::messages::{MetadataRequest, MetadataResponse, ProduceRequest, TopicName};
use kafka_protocol::protocol::StrBytes;
use kafka_protocol::records::{
    Compression, NO_PARTITION_LEADER_EPOCH, NO_PRODUCER_EPOCH, NO_PRODUCER_ID, NO_SEQUENCE, Record,
    RecordBatchEncoder, RecordEncodeOptions, TimestampType,
};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use weirgate_model::{Timestamp, bounds};
use weirgate_net::EgressGuard;
use weirgate_net::endpoint::{Ack, Cluster};

use super::timeout::with_timeout;
use crate::outcome::Fault;
use connection::{Address, Connection, failed};

/// Every request asks for an acknowledgement. Where none is wanted, an event counts as sent once
/// its connection has stayed up for this long.
const TIME_TO_SEND: Duration = Duration::from_secs(1);

const ALL_REPLICAS_IN_SYNC: i16 = -1;
const TIME_TO_REPLICATE_MS: i32 = 10_000;

/// These only have to outlast an election, or the making of a topic.
const ATTEMPTS: usize = 10;
const RETRY_PAUSE: Duration = Duration::from_millis(200);

pub struct Producer {
    cluster: Cluster,
    guard: EgressGuard,
    topic: TopicName,
    /// By partition. It is asked for again after any failure.
    leaders: Mutex<Option<Arc<[Option<Address>]>>>,
    idle: Mutex<HashMap<Address, Vec<Connection>>>,
    /// A broker that throttles reads nothing more until then.
    throttled_until: Mutex<Instant>,
}

impl Producer {
    pub fn new(cluster: Cluster, topic: &str, guard: &EgressGuard) -> Self {
        Self {
            cluster,
            guard: guard.clone(),
            topic: TopicName(StrBytes::from_string(topic.into())),
            leaders: Mutex::default(),
            idle: Mutex::default(),
            throttled_until: Mutex::new(Instant::now()),
        }
    }

    pub async fn produce(&self, key: String, message: Vec<u8>, time: Timestamp) -> Result<(), Fault> {
        let hash = crc_fast::checksum(Crc32IsoHdlc, key.as_bytes()) as usize;
        let batch = batch_of(key, message, time)?;
        let mut attempts = 1;
        loop {
            self.wait_out_throttle().await;
            let outcome = with_timeout(self.attempt(hash, batch.clone())).await;
            if !matches!(outcome, Ok(None)) {
                *self.leaders.lock() = None;
                self.idle.lock().clear();
            }
            match outcome? {
                None => return Ok(()),
                Some(ResponseError::MessageTooLarge | ResponseError::RecordListTooLarge) => {
                    return Err(Fault::Refused("the event is too large for the Kafka topic".into()));
                }
                // None of these has stored the record.
                Some(
                    ResponseError::LeaderNotAvailable
                    | ResponseError::NotLeaderOrFollower
                    | ResponseError::UnknownTopicOrPartition,
                ) if attempts < ATTEMPTS => attempts += 1,
                // It was sent, which is all that this level asks.
                Some(ResponseError::NotEnoughReplicasAfterAppend | ResponseError::RequestTimedOut)
                    if self.cluster.ack == Ack::None =>
                {
                    return Ok(());
                }
                Some(error) => return Err(failed(error)),
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Returns the cluster's error, if it gave one.
    async fn attempt(&self, hash: usize, batch: Bytes) -> Result<Option<ResponseError>, Fault> {
        let known = self.leaders.lock().clone();
        let leaders = match known {
            Some(leaders) => leaders,
            None => match leaders_in(&self.metadata().await?) {
                Ok(leaders) => self.leaders.lock().insert(leaders).clone(),
                Err(error) => return Ok(Some(error)),
            },
        };
        let partition = hash % leaders.len();
        let Some(leader) = &leaders[partition] else { return Ok(Some(ResponseError::LeaderNotAvailable)) };
        let data = PartitionProduceData::default().with_index(partition as i32).with_records(Some(batch));
        let data = TopicProduceData::default().with_name(self.topic.clone()).with_partition_data(vec![data]);
        let request = ProduceRequest::default()
            .with_acks(ALL_REPLICAS_IN_SYNC)
            .with_timeout_ms(TIME_TO_REPLICATE_MS)
            .with_topic_data(vec![data]);

        let mut connection = self.connect(leader).await?;
        let version = connection.send(&request).await?;
        let reading = connection.read::<ProduceRequest>(version);
        let reply = if self.cluster.ack == Ack::None {
            let Ok(reply) = timeout(TIME_TO_SEND, reading).await else { return Ok(None) };
            reply?
        } else {
            reading.await?
        };
        self.release(leader, connection, reply.throttle_time_ms);
        let answer = reply.responses.first().and_then(|topic| topic.partition_responses.first());
        let answer = answer.ok_or_else(|| failed("its reply names no partition"))?;
        Ok(ResponseError::try_from_code(answer.error_code))
    }

    /// Asking for a topic makes it, where the cluster allows that.
    async fn metadata(&self) -> Result<MetadataResponse, Fault> {
        let topic = MetadataRequestTopic::default().with_name(Some(self.topic.clone()));
        let mut connection = self.connect(&self.cluster.bootstrap).await?;
        let reply = connection.call(&MetadataRequest::default().with_topics(Some(vec![topic]))).await?;
        self.release(&self.cluster.bootstrap, connection, reply.throttle_time_ms);
        Ok(reply)
    }

    async fn connect(&self, broker: &Address) -> Result<Connection, Fault> {
        let idle = self.idle.lock().get_mut(broker).and_then(Vec::pop);
        match idle {
            Some(connection) => Ok(connection),
            None => Connection::open(broker, &self.cluster, &self.guard).await,
        }
    }

    /// A throttle time delays the next request. It says nothing about the one that was answered.
    fn release(&self, broker: &Address, connection: Connection, throttle_ms: i32) {
        let throttle = Duration::from_millis(throttle_ms.max(0) as u64);
        let mut until = self.throttled_until.lock();
        *until = (*until).max(Instant::now() + throttle.min(bounds::KAFKA_THROTTLE));
        let mut idle = self.idle.lock();
        if idle.values().map(Vec::len).sum::<usize>() < bounds::KAFKA_IDLE_CONNECTIONS {
            idle.entry(broker.clone()).or_default().push(connection);
        }
    }

    async fn wait_out_throttle(&self) {
        loop {
            let until = *self.throttled_until.lock();
            if until <= Instant::now() {
                return;
            }
            sleep_until(until).await;
        }
    }
}

/// The leader of each partition; at least one entry.
fn leaders_in(metadata: &MetadataResponse) -> Result<Arc<[Option<Address>]>, ResponseError> {
    let topic = metadata.topics.first().ok_or(ResponseError::UnknownTopicOrPartition)?;
    if topic.partitions.is_empty() {
        return Err(
            ResponseError::try_from_code(topic.error_code).unwrap_or(ResponseError::LeaderNotAvailable)
        );
    }
    let brokers: HashMap<_, _> = metadata.brokers.iter().map(|broker| (broker.node_id, broker)).collect();
    let mut leaders = vec![None; topic.partitions.len()];
    for partition in &topic.partitions {
        if let Some(leader) = leaders.get_mut(partition.partition_index as usize)
            && let Some(broker) = brokers.get(&partition.leader_id)
            && broker.host.len() <= u8::MAX.into()
        {
            *leader = u16::try_from(broker.port).ok().map(|port| (broker.host.to_string(), port));
        }
    }
    Ok(leaders.into())
}

fn batch_of(key: String, message: Vec<u8>, time: Timestamp) -> Result<Bytes, Fault> {
    let record = Record {
        transactional: false,
        control: false,
        delete_horizon: false,
        partition_leader_epoch: NO_PARTITION_LEADER_EPOCH,
        producer_id: NO_PRODUCER_ID,
        producer_epoch: NO_PRODUCER_EPOCH,
        timestamp_type: TimestampType::Creation,
        offset: 0,
        sequence: NO_SEQUENCE,
        timestamp: (time.micros() / 1000) as i64,
        key: Some(key.into()),
        value: Some(message.into()),
        headers: Default::default(),
    };
    let mut batch = Vec::new();
    let options = RecordEncodeOptions { version: 2, compression: Compression::None };
    RecordBatchEncoder::encode(&mut batch, [&record], &options).map_err(failed)?;
    Ok(batch.into())
}
