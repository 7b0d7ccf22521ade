//! Weirgate's S3 wire protocol.
