//! Finding a small fault by trying every one, with a checksum as the judge.

/// The most bytes that the trials of one search may read. The cost grows with the square of the length.
const SEARCH_BYTES: usize = 2 << 30;

/// `bytes` as they would be without one flipped bit.
pub fn of_one_bit(bytes: &[u8], passes: impl Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
    search(bytes, &[1, 2, 4, 8, 16, 32, 64, 128], &passes)
}

/// The same for any change to one byte.
pub fn of_one_byte(bytes: &[u8], passes: impl Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
    of_one_bit(bytes, &passes).or_else(|| search(bytes, &Vec::from_iter(1..=u8::MAX), &passes))
}

fn search(bytes: &[u8], masks: &[u8], passes: &dyn Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
    if bytes.len().saturating_pow(2).saturating_mul(masks.len()) > SEARCH_BYTES {
        return None;
    }
    let mut trial = bytes.to_vec();
    for (position, byte) in bytes.iter().enumerate() {
        for mask in masks {
            trial[position] = byte ^ mask;
            if passes(&trial) {
                return Some(trial);
            }
        }
        trial[position] = *byte;
    }
    None
}
