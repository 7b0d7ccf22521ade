//! Unguessable ids and secrets.

use rand::RngExt;

pub const HEX: &str = "0123456789abcdef";
pub const UPPER_CASE_AND_DIGITS: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
pub const LETTERS_AND_DIGITS: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";

/// `alphabet` is one of the constants above.
pub fn text(alphabet: &str, length: usize) -> String {
    let mut rng = rand::rng();
    (0..length).map(|_| char::from(alphabet.as_bytes()[rng.random_range(0..alphabet.len())])).collect()
}

pub fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    rand::fill(&mut bytes[..]);
    bytes
}
