//! Works off the engine's outbox: replicas to S3 endpoints, and events to HTTP, AMQP and Kafka.
//!
//! Each queue that holds something gets a lane of its own, so one destination's trouble stays its own.

mod courier;
mod dispatch;
mod events;
mod lane;
mod reach;
mod replicas;

pub use dispatch::run;
pub use events::endpoint::{Endpoint, has_password};
pub use reach::Reach;
