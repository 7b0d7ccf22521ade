//! Announces a topic's events at its endpoint.

mod amqp;
pub mod endpoint;
mod kafka;
mod record;

use std::sync::Arc;
use std::time::Duration;

use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderValue, Request, Uri};
use tokio::time::timeout;
use weirgate_engine::Queued;
use weirgate_model::notification::Topic;
use weirgate_model::outbox::Errand;
use weirgate_net::{Client, whole};

use crate::courier::{Carried, Context, Fault};
use endpoint::Endpoint;

/// For connecting to a broker, and for each event.
const PATIENCE: Duration = Duration::from_secs(15);

pub struct Herald {
    context: Arc<Context>,
    topic: Arc<Topic>,
    channel: Channel,
}

enum Channel {
    Http { client: Box<Client>, url: Uri, authorization: Option<HeaderValue> },
    Amqp(Box<amqp::Publisher>),
    Kafka(Box<kafka::Producer>),
}

impl Herald {
    pub async fn open(context: &Arc<Context>, topic: &Arc<Topic>) -> Result<Self, Fault> {
        let sealed =
            topic.endpoint.as_ref().ok_or_else(|| Fault::Down("the topic has no push-endpoint".into()))?;
        let (url, egress) = (context.engine.secrets().reveal(sealed)?, &context.reach.egress);
        let channel = match Endpoint::parse(url.expose(), &topic.settings, &context.reach)? {
            Endpoint::Http { url, authorization, trust } => {
                Channel::Http { client: Client::new(egress.clone(), trust).into(), url, authorization }
            }
            Endpoint::Amqp(broker) => {
                Channel::Amqp(patiently(amqp::Publisher::open(broker, egress)).await?.into())
            }
            Endpoint::Kafka(cluster) => {
                Channel::Kafka(kafka::Producer::new(cluster, &topic.name, egress).into())
            }
        };
        Ok(Self { context: context.clone(), topic: topic.clone(), channel })
    }

    pub async fn announce(&self, queued: &Queued) -> Result<Carried, Fault> {
        let Errand::Announce(event) = &queued.entry.errand else { return Ok(Carried::Obsolete) };
        let message = record::render(&self.context, &self.topic, queued, event);
        match &self.channel {
            Channel::Http { client, url, authorization } => post(client, url, authorization, message).await?,
            Channel::Amqp(publisher) => patiently(publisher.publish(&self.topic.name, &message)).await?,
            Channel::Kafka(producer) => {
                let key = format!("{}/{}", event.bucket.name(), queued.key);
                producer.produce(key, message, queued.entry.queued).await?;
            }
        }
        Ok(Carried::Sent)
    }
}

async fn patiently<T>(work: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
    let silent = |_| Fault::Down(format!("the broker did not answer within {PATIENCE:?}"));
    timeout(PATIENCE, work).await.map_err(silent)?
}

async fn post(
    client: &Client,
    url: &Uri,
    authorization: &Option<HeaderValue>,
    message: Vec<u8>,
) -> Result<(), Fault> {
    let mut request = Request::new(whole(message));
    (*request.method_mut(), *request.uri_mut()) = (http::Method::POST, url.clone());
    request.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    request.headers_mut().extend(authorization.clone().map(|value| (AUTHORIZATION, value)));
    let status = client.send(request, PATIENCE).await?.status();
    let why = format!("the endpoint answered {status}");
    match status.as_u16() {
        200..300 => Ok(()),
        400 | 413 | 422 => Err(Fault::Refused(why)),
        _ => Err(Fault::Down(why)),
    }
}
