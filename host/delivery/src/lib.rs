//! Sends what waits in the engine's outbox: replicas to S3 endpoints, and events to HTTP, AMQP and Kafka.
//!
//! The dispatcher starts one worker for each queue that has entries, so a destination that fails delays no
//! other. A worker picks the entries, and a sender delivers each one as a replica or as an event.

mod context;
mod dispatch;
mod events;
mod outcome;
mod replicas;
mod sender;
mod server_logs;
mod worker;

pub use dispatch::run;
pub use server_logs::LogWriter;
