//! Summing up measurements.

/// Leaves them sorted.
pub fn median(mut values: impl AsMut<[f64]>) -> f64 {
    let values = values.as_mut();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
