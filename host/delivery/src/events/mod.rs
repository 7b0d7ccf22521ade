//! Publishes a topic's events to its endpoint.

mod amqp;
mod kafka;
mod record;
mod timeout;

use std::sync::Arc;

use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderValue, Request, Uri};
use weirgate_engine::Queued;
use weirgate_model::notification::Topic;
use weirgate_model::outbox::OutboxTask;
use weirgate_net::endpoint::Endpoint;
use weirgate_net::{Client, whole};

use crate::context::Context;
use crate::outcome::{Fault, Outcome};
use timeout::{IDLE_TIMEOUT, with_timeout};

pub struct EventPublisher {
    context: Arc<Context>,
    topic: Arc<Topic>,
    channel: Channel,
}

enum Channel {
    Http { client: Box<Client>, url: Uri, authorization: Option<HeaderValue> },
    Amqp(Box<amqp::Publisher>),
    Kafka(Box<kafka::Producer>),
}

impl EventPublisher {
    pub async fn open(context: &Arc<Context>, topic: &Arc<Topic>) -> Result<Self, Fault> {
        let sealed =
            topic.endpoint.as_ref().ok_or_else(|| Fault::Down("the topic has no push-endpoint".into()))?;
        let url = context.engine.secrets().reveal(sealed)?;
        let guard = &context.egress_policy.guard;
        let channel = match Endpoint::parse(url.expose(), &topic.settings, &context.egress_policy)? {
            Endpoint::Http { url, authorization, trust } => {
                Channel::Http { client: Client::new(guard.clone(), trust).into(), url, authorization }
            }
            Endpoint::Amqp(broker) => {
                Channel::Amqp(with_timeout(amqp::Publisher::open(broker, guard)).await?.into())
            }
            Endpoint::Kafka(cluster) => {
                Channel::Kafka(kafka::Producer::new(cluster, &topic.name, guard).into())
            }
        };
        Ok(Self { context: context.clone(), topic: topic.clone(), channel })
    }

    pub async fn publish(&self, queued: &Queued) -> Result<Outcome, Fault> {
        let OutboxTask::Announce(event) = &queued.entry.task else { return Ok(Outcome::Obsolete) };
        let message = record::render(&self.context, &self.topic, queued, event);
        match &self.channel {
            Channel::Http { client, url, authorization } => post(client, url, authorization, message).await?,
            Channel::Amqp(publisher) => with_timeout(publisher.publish(&self.topic.name, &message)).await?,
            Channel::Kafka(producer) => {
                let key = format!("{}/{}", event.bucket.name(), queued.key);
                producer.produce(key, message, queued.entry.queued).await?;
            }
        }
        Ok(Outcome::Sent)
    }
}

async fn post(
    client: &Client,
    url: &Uri,
    authorization: &Option<HeaderValue>,
    message: Vec<u8>,
) -> Result<(), Fault> {
    let mut request = Request::new(whole(message));
    *request.method_mut() = http::Method::POST;
    *request.uri_mut() = url.clone();
    request.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    request.headers_mut().extend(authorization.clone().map(|value| (AUTHORIZATION, value)));
    let status = client.send(request, IDLE_TIMEOUT).await?.status();
    let why = format!("the endpoint answered {status}");
    match status.as_u16() {
        200..300 => Ok(()),
        400 | 413 | 422 => Err(Fault::Refused(why)),
        _ => Err(Fault::Down(why)),
    }
}
