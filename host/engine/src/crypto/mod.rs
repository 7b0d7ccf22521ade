//! Keys and encryption.

pub mod sealing;
