//! Publishes to an exchange of an AMQP 0-9-1 broker.

use lapin::options::{BasicPublishOptions, ConfirmSelectOptions, ExchangeDeclareOptions};
use lapin::uri::{AMQPAuthority, AMQPUri, AMQPUserInfo};
use lapin::{BasicProperties, Channel, Confirmation, Connection, ConnectionProperties, ExchangeKind};
use weirgate_net::EgressGuard;
use weirgate_net::endpoint::{Ack, Broker};

use crate::outcome::Fault;

const PERSISTENT: u8 = 2;

pub struct Publisher {
    _connection: Connection,
    channel: Channel,
    broker: Broker,
}

impl Publisher {
    pub async fn open(broker: Broker, guard: &EgressGuard) -> Result<Self, Fault> {
        // The client connects by itself, so it is given an address that the guard has just reached, and no name.
        let probe =
            guard.connect(&broker.host, broker.port).await.map_err(|cause| Fault::Down(cause.to_string()))?;
        let address = probe.peer_addr().map_err(|cause| Fault::Down(cause.to_string()))?;
        drop(probe);
        let userinfo = AMQPUserInfo {
            username: broker.login.user.clone(),
            password: broker.login.password.expose().into(),
        };
        let uri = AMQPUri {
            authority: AMQPAuthority { userinfo, host: address.ip().to_string(), port: address.port() },
            vhost: broker.vhost.clone(),
            ..AMQPUri::default()
        };
        let open = async {
            let connection = Connection::connect_uri(uri, ConnectionProperties::default()).await?;
            let channel = connection.create_channel().await?;
            let only_check = ExchangeDeclareOptions { passive: true, ..ExchangeDeclareOptions::default() };
            channel
                .exchange_declare(
                    broker.exchange.as_str().into(),
                    ExchangeKind::Topic,
                    only_check,
                    Default::default(),
                )
                .await?;
            if broker.ack != Ack::None {
                channel.confirm_select(ConfirmSelectOptions::default()).await?;
            }
            Ok((connection, channel))
        };
        let (_connection, channel) = open.await.map_err(failed)?;
        Ok(Self { _connection, channel, broker })
    }

    pub async fn publish(&self, topic: &str, message: &[u8]) -> Result<(), Fault> {
        let options = BasicPublishOptions { mandatory: self.broker.ack == Ack::Routable, immediate: false };
        let properties = BasicProperties::default()
            .with_content_type("application/json".into())
            .with_delivery_mode(PERSISTENT);
        let exchange = self.broker.exchange.as_str().into();
        let sent = self.channel.basic_publish(exchange, topic.into(), options, message, properties).await;
        match sent.map_err(failed)?.await.map_err(failed)? {
            Confirmation::Ack(None) | Confirmation::NotRequested => Ok(()),
            Confirmation::Ack(Some(_)) => Err(Fault::Down(format!("the broker has no route for '{topic}'"))),
            Confirmation::Nack(_) => Err(Fault::Down("the broker did not take the message".into())),
        }
    }
}

fn failed(cause: lapin::Error) -> Fault {
    Fault::Down(format!("the AMQP broker failed: {cause}"))
}
