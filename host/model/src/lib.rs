//! Weirgate's plain types and rules.
