use weirgate_sdk::{Error, Query, Result};

/// Enough to write any number of bytes as gigabytes, to the nearest byte.
const MAX_DECIMALS: usize = 18;

/// A parameter that must be a whole number, 0 or more.
pub fn whole(query: &Query, name: &str) -> Result<Option<u64>> {
    match query.text(name) {
        Some(text) if text.contains('.') => Err(refusal(name, text, "it must be a whole number")),
        _ => scaled(query, name, 1),
    }
}

/// A decimal parameter, 0 or more, multiplied by `unit` and rounded.
pub fn scaled(query: &Query, name: &str, unit: u32) -> Result<Option<u64>> {
    query.text(name).map(|text| multiply(text, unit).map_err(|why| refusal(name, text, why))).transpose()
}

fn multiply(text: &str, unit: u32) -> Result<u64, &'static str> {
    let (units, decimals) = text.trim().split_once('.').unwrap_or((text.trim(), "0"));
    let is_number = |digits: &str| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    if !is_number(units) || !is_number(decimals) {
        return Err("it must be a number, 0 or more");
    }
    let is_zero = units.bytes().chain(decimals.bytes()).all(|digit| digit == b'0');
    let decimals = &decimals[..decimals.len().min(MAX_DECIMALS)];
    let denominator = 10_u128.pow(decimals.len() as u32);
    let parse = |digits: &str| digits.parse::<u64>().map(u128::from).map_err(|_| "it is too large");
    let unit = u128::from(unit);
    let product = parse(units)? * unit + (parse(decimals)? * unit + denominator / 2) / denominator;
    match u64::try_from(product) {
        // Rounding down to 0 would turn a tight limit into none at all.
        Ok(0) if !is_zero => Err("it is too small; 0 means unlimited"),
        Ok(product) if product <= i64::MAX.unsigned_abs() => Ok(product),
        _ => Err("it is too large"),
    }
}

fn refusal(name: &str, text: &str, why: &str) -> Error {
    Error::invalid(format!("The parameter {name} cannot be {text:?}: {why}."))
}

#[cfg(test)]
mod tests {
    use super::multiply;

    #[test]
    fn decimals_are_scaled_exactly() {
        assert_eq!(multiply("0.5", 60), Ok(30));
        assert_eq!(multiply(" 1024 ", 1 << 30), Ok(1 << 40));
        assert_eq!(multiply("0.000000000931322574615478515625", 1 << 30), Ok(1));
        assert_eq!(multiply("0.00", 60), Ok(0));
    }

    #[test]
    fn what_is_not_a_usable_amount_is_refused() {
        for text in ["", "abc", "-1", "+1", "1e3", "1.", ".5", "1,5", "NaN", "0.001", "99999999999999999999"]
        {
            assert!(multiply(text, 60).is_err(), "{text}");
        }
        assert!(multiply("8589934592", 1 << 30).is_err());
    }
}
