//! Writes the records of server access logs to their target buckets. Each gateway delivers its own.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use weirgate_auth::LogDelivery;
use weirgate_engine::{Condition, Engine, Error, LogBatch, LogDestination, Plan, Result, finish, random};
use weirgate_model::outbox::ChangeContext;
use weirgate_model::{Attributes, Bucket, ObjectKey};

const AT_ONCE: usize = 16;

pub struct LogWriter {
    engine: Arc<Engine>,
    region: String,
    /// Held through a round, so that the last one waits for any before it.
    turn: tokio::sync::Mutex<()>,
}

impl LogWriter {
    /// How often [`LogWriter::deliver`] should run.
    pub const TICK: Duration = Duration::from_millis(100);

    pub fn new(engine: Arc<Engine>, region: String) -> Arc<Self> {
        Arc::new(Self { engine, region, turn: Default::default() })
    }

    /// Delivers what has waited for `interval`. A round that has begun ends even if its caller does.
    pub fn deliver(self: Arc<Self>, interval: Duration) -> BoxFuture<'static, ()> {
        Box::pin(finish(async move {
            let _turn = self.turn.lock().await;
            let due = self.engine.server_logs().take_due(interval);
            let deliveries = Vec::from_iter(due.into_iter().map(|(to, batch)| self.deliver_batch(to, batch)));
            stream::iter(deliveries).buffer_unordered(AT_ONCE).count().await;
        }))
    }

    async fn deliver_batch(&self, destination: LogDestination, mut batch: LogBatch) {
        let Err(error) = self.write(&destination, &mut batch).await else { return };
        let logs = self.engine.server_logs();
        if matches!(error, Error::Conflict | Error::Unavailable(_) | Error::DiskFull | Error::Storage(_)) {
            tracing::debug!(bucket = %destination.target, %error, "server access logs wait in memory");
            logs.put_back(&destination, batch);
        } else {
            tracing::debug!(bucket = %destination.target, %error, "server access logs are dropped");
            batch.lines.values().for_each(|lines| logs.count_dropped(lines));
        }
    }

    /// Drops the lines of each source that the target does not take now, and writes the rest.
    async fn write(&self, destination: &LogDestination, batch: &mut LogBatch) -> Result<()> {
        let target = self.engine.buckets().bucket(&destination.target).await?;
        let target = target.filter(|target| target.owner_inner_id() == destination.target_owner);
        let target = &*target.ok_or(Error::NoSuchBucket)?;
        let key = ObjectKey::new(&self.key(destination))?;
        for origin in Vec::from_iter(batch.lines.keys().cloned()) {
            let (source, owner) = &origin;
            let is_allowed = self.engine.accounts().user_by_inner_id(owner).await?.is_some_and(|owner| {
                LogDelivery { source, source_owner: &owner, target, prefix: &destination.prefix }
                    .is_allowed(&key)
            });
            if !is_allowed && let Some(lines) = batch.lines.remove(&origin) {
                self.engine.server_logs().count_dropped(&lines);
            }
        }
        if batch.lines.is_empty() { Ok(()) } else { self.put(target, &key, batch).await }
    }

    async fn put(&self, target: &Bucket, key: &ObjectKey, batch: &LogBatch) -> Result<()> {
        let (data_key, encryption) = self.engine.crypto().default_data_key(target).await?.unzip();
        let length = batch.lines.values().map(|lines| lines.len() as u64).sum();
        let plan = Plan { length: Some(length), algorithm: None, key: data_key };
        let objects = self.engine.objects();
        let mut writer = objects.begin_object(target, key, plan).await?;
        for lines in batch.lines.values() {
            writer.write(lines.as_bytes()).await?;
        }
        let attributes = Attributes {
            headers: vec![("content-type".into(), "text/plain".into())],
            encryption,
            ..Attributes::default()
        };
        let cause = ChangeContext { job: Some("log-delivery"), ..ChangeContext::default() };
        objects
            .put_object(target, key, writer.end(), attributes, &Condition::default(), cause)
            .await
            .map(drop)
    }

    fn key(&self, LogDestination { prefix, partition, day, .. }: &LogDestination) -> String {
        let time = day.unwrap_or(self.engine.now()).to_utc();
        let partition = partition.as_ref().map_or(String::new(), |(source, owner)| {
            format!("{owner}/{}/{}/{}/", self.region, source.name(), time.strftime("%Y/%m/%d"))
        });
        let unique = random::text(random::HEX, 16).to_uppercase();
        format!("{prefix}{partition}{}-{unique}", time.strftime("%Y-%m-%d-%H-%M-%S"))
    }
}
