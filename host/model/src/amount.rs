//! Sizes, counts and rates as people write them. No floating point is involved, so none drifts.

/// `None` is unlimited.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Most(pub Option<u64>);

type Parsed<T> = Result<T, String>;

pub const UNLIMITED: &str = "unlimited";
const PREFIXES: [char; 6] = ['k', 'm', 'g', 't', 'p', 'e'];
const MAX_DIGITS: usize = 19;

/// `10GB` is decimal; `10 GiB` and `10G` are binary. A fraction of a byte is dropped.
pub fn size(text: &str) -> Parsed<Most> {
    unless_unlimited(text, |text| {
        let (number, unit) = Number::read(text).ok_or("write a size such as 10GB, 1.5TiB or unlimited")?;
        number.times(bytes_in(unit)?, 1)
    })
}

/// `5000`, `5,000`, `5k` or `1.5M`.
pub fn count(text: &str) -> Parsed<Most> {
    unless_unlimited(text, |text| {
        let (number, factor) = counted(text).ok_or("write a number such as 5000, 5k or unlimited")?;
        if number.is_whole(factor, 1) {
            number.times(factor, 1)
        } else {
            Err("it must be a whole number".into())
        }
    })
}

/// `100/s`, `6000/min` or `3600 per hour`, as operations a minute.
pub fn operations(text: &str) -> Parsed<Most> {
    const FORM: &str = "write a rate such as 100/s, 6000/min or unlimited";
    unless_unlimited(text, |text| {
        let (amount, seconds) = per_time(text).ok_or(FORM)?;
        let (number, factor) = counted(amount).ok_or(FORM)?;
        if number.is_whole(factor * 60, seconds) {
            some_rate(number.times(factor * 60, seconds)?)
        } else {
            Err("it must come to a whole number of operations a minute".into())
        }
    })
}

/// `10MiB/s`, `1GB/min` or `100Mbit/s`, as bytes a minute.
pub fn bandwidth(text: &str) -> Parsed<Most> {
    const FORM: &str = "write a bandwidth such as 10MiB/s, 100Mbit/s or unlimited";
    let text = spell_out_bits(text)?;
    unless_unlimited(&text, |text| {
        let (amount, seconds) = per_time(text).ok_or(FORM)?;
        let (number, unit) = Number::read(amount).ok_or(FORM)?;
        some_rate(match unit.trim_end_matches('s').strip_suffix("bit") {
            Some(prefix) => number.times(bytes_in(&format!("{prefix}b"))? * 60, seconds * 8)?,
            None => number.times(bytes_in(unit)? * 60, seconds)?,
        })
    })
}

/// Only a letter's case tells bits from bytes, so it is trusted only in the standard spellings: `MB/s` and
/// `MBps` are bytes, `Mb/s` and `Mbps` are bits.
fn spell_out_bits(text: &str) -> Parsed<String> {
    let text = text.trim().replace("Bps", "B/s").replace("bps", "bit/s");
    let (number, rest) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (unit, time) = rest.split_at(rest.find(|each: char| !each.is_alphabetic()).unwrap_or(rest.len()));
    match unit.strip_suffix('b') {
        Some("K" | "M" | "G" | "T") => Ok(format!("{number}{unit}it{time}")),
        Some(prefix) if !time.is_empty() && bytes_in(&unit.to_lowercase()).is_ok() => {
            let prefix = match prefix {
                "k" => prefix.to_owned(),
                _ => prefix.to_uppercase().replace('I', "i"),
            };
            Err(ambiguous(&format!("{number}{prefix}B{time}"), &format!("{number}{prefix}bit{time}")))
        }
        _ => Ok(text),
    }
}

/// In `2.000 GB` and `2,000 GB`, half of the world sees decimals and the other half thousands. A plain
/// `2,000` is a whole number of things, so it has one reading.
fn refuse_unclear_separator(text: &str) -> Parsed<()> {
    let (number, unit) = text.split_at(Number::length_in(text));
    let Some((whole, digits)) = number.split_once(['.', ',']) else { return Ok(()) };
    let could_be_thousands = (1..=3).contains(&whole.len())
        && !whole.starts_with('0')
        && digits.len() == 3
        && digits.bytes().all(|byte| byte.is_ascii_digit());
    let word = unit.trim_start().to_lowercase();
    let could_be_decimals = number.contains('.') || (word.starts_with(PREFIXES) && !word.starts_with("per"));
    if !(could_be_thousands && could_be_decimals) {
        return Ok(());
    }
    let fraction = match digits.trim_end_matches('0') {
        "" => String::new(),
        decimals if decimals.len() == 3 => format!(".{decimals}0"),
        decimals => format!(".{decimals}"),
    };
    Err(ambiguous(&format!("{whole}{fraction}{unit}"), &format!("{whole}{digits}{unit}")))
}

fn ambiguous(one: &str, other: &str) -> String {
    format!("it could mean {one} or {other}. Write the one that you mean")
}

fn unless_unlimited(text: &str, parse: impl FnOnce(&str) -> Parsed<u64>) -> Parsed<Most> {
    refuse_unclear_separator(text.trim())?;
    match text.trim().to_lowercase().as_str() {
        UNLIMITED | "none" | "off" => Ok(Most(None)),
        text => parse(text).map(|most| Most(Some(most))),
    }
}

fn some_rate(rate: u64) -> Parsed<u64> {
    if rate > 0 { Ok(rate) } else { Err("a rate cannot be 0. Write unlimited, or suspend the user".into()) }
}

fn per_time(text: &str) -> Option<(&str, u128)> {
    let (amount, time) = text.split_once('/').or_else(|| text.split_once(" per "))?;
    let seconds = match time.trim() {
        "s" | "sec" | "second" => 1,
        "m" | "min" | "minute" => 60,
        "h" | "hr" | "hour" => 3600,
        _ => return None,
    };
    Some((amount, seconds))
}

fn counted(text: &str) -> Option<(Number, u128)> {
    match Number::read(text)? {
        (number, "") => Some((number, 1)),
        (number, "k") => Some((number, 1000)),
        (number, "m") => Some((number, 1_000_000)),
        _ => None,
    }
}

fn bytes_in(unit: &str) -> Parsed<u128> {
    let scaled = |(prefix, power): (char, u32)| match unit.strip_prefix(prefix)? {
        "b" => Some(1000_u128.pow(power)),
        "" | "i" | "ib" => Some(1024_u128.pow(power)),
        _ => None,
    };
    let plain = ["", "b", "byte", "bytes"].contains(&unit).then_some(1);
    let found = plain.or_else(|| PREFIXES.into_iter().zip(1..).find_map(scaled));
    found.ok_or_else(|| format!("{unit:?} is no unit. Use B, kB, MB, GB, TB, PB, or KiB, MiB and so on"))
}

/// `digits / scale`.
struct Number {
    digits: u128,
    scale: u128,
}

impl Number {
    /// With the text that follows it. A comma must set off thousands, so `1,5` is not read as 15.
    fn read(text: &str) -> Option<(Self, &str)> {
        let end = Self::length_in(text);
        let (whole, decimals) = text[..end].split_once('.').unwrap_or((&text[..end], ""));
        let grouped = whole.split(',').skip(1).all(|group| group.len() == 3)
            && !(whole.contains(',') && whole.starts_with(['0', ',']));
        let digits = whole.replace([',', '_'], "") + decimals;
        let digits = digits.parse().ok().filter(|_| grouped && decimals.len() <= MAX_DIGITS)?;
        Some((Self { digits, scale: 10_u128.pow(decimals.len() as u32) }, text[end..].trim()))
    }

    fn length_in(text: &str) -> usize {
        text.find(|each: char| !each.is_ascii_digit() && !".,_".contains(each)).unwrap_or(text.len())
    }

    fn is_whole(&self, factor: u128, divisor: u128) -> bool {
        self.digits.checked_mul(factor).is_none_or(|product| product.is_multiple_of(self.scale * divisor))
    }

    fn times(&self, factor: u128, divisor: u128) -> Parsed<u64> {
        let product = self.digits.checked_mul(factor).map(|product| product / (self.scale * divisor));
        match product.and_then(|product| i64::try_from(product).ok()) {
            Some(0) if self.digits > 0 => Err("it is too small".into()),
            Some(product) => Ok(product.unsigned_abs()),
            None => Err("it is too large".into()),
        }
    }
}

/// For what was set: the shortest text that reads back as the same number.
pub fn show_size(most: Option<u64>) -> String {
    let Some(bytes) = most else { return UNLIMITED.into() };
    let in_unit = |(unit, name): (u128, String)| {
        let hundredths = u128::from(bytes) * 100;
        let number = format!("{}.{:02}", hundredths / unit / 100, hundredths / unit % 100);
        let number = number.trim_end_matches('0').trim_end_matches('.');
        (u128::from(bytes) >= unit && hundredths.is_multiple_of(unit)).then(|| (number.to_owned(), name))
    };
    let units = PREFIXES.into_iter().zip(1..PREFIXES.len() as u32 + 1).rev().flat_map(|(prefix, power)| {
        let capital = prefix.to_ascii_uppercase();
        let decimal = if power == 1 { prefix } else { capital };
        [(1024_u128.pow(power), format!("{capital}iB")), (1000_u128.pow(power), format!("{decimal}B"))]
    });
    let forms = std::iter::once((bytes.to_string(), "B".into())).chain(units.filter_map(in_unit));
    let (number, unit) = forms.min_by_key(|(number, _)| number.replace('.', "").len()).unwrap_or_default();
    format!("{number} {unit}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_read_as_people_write_them() {
        type Parser = fn(&str) -> Parsed<Most>;
        let cases: [(Parser, &str, u64); _] = [
            (size, "10GB", 10_000_000_000),
            (size, " 10 gib ", 10 << 30),
            (size, "10G", 10 << 30),
            (size, "1.5\u{a0}TiB", 3 << 39),
            (size, ".5kb", 500),
            (size, "1,500,000 kB", 1_500_000_000),
            (size, "1.1250 KiB", 1152),
            (size, "0.125 kB", 125),
            (count, "5,000", 5000),
            (operations, "6,000 per minute", 6000),
            (size, "0.1KiB", 102),
            (size, "9007199254740993", 9_007_199_254_740_993),
            (size, "0", 0),
            (count, "1_000", 1000),
            (count, "1.5M", 1_500_000),
            (operations, "100/s", 6000),
            (operations, "0.5 / sec", 30),
            (operations, "2k/min", 2000),
            (operations, "3600 per hour", 60),
            (bandwidth, "1MiB/s", 60 << 20),
            (bandwidth, "1 GB/min", 1_000_000_000),
            (bandwidth, "80 Mbit/s", 600_000_000),
            (bandwidth, "80Mbps", 600_000_000),
            (bandwidth, "80Mb/s", 600_000_000),
            (bandwidth, "80 Mb per second", 600_000_000),
            (bandwidth, "8Mibit/s", 60 << 20),
            (bandwidth, "8kbps", 60_000),
            (bandwidth, "10MBps", 600_000_000),
        ];
        for (parse, text, expected) in cases {
            assert_eq!(parse(text), Ok(Most(Some(expected))), "{text}");
        }
        assert_eq!(bandwidth("Unlimited"), Ok(Most(None)));
    }

    #[test]
    fn what_has_two_readings_is_refused_with_both() {
        type Parser = fn(&str) -> Parsed<Most>;
        let cases: [(Parser, &str, &str); _] = [
            (size, "2.000 GB", "2 GB or 2000 GB"),
            (size, "1,500MB", "1.5MB or 1500MB"),
            (size, "1.125 GiB", "1.1250 GiB or 1125 GiB"),
            (count, "5.000", "5 or 5000"),
            (operations, "1.200/min", "1.2/min or 1200/min"),
            (bandwidth, "500kb/s", "500kB/s or 500kbit/s"),
            (bandwidth, "10Mib/s", "10MiB/s or 10Mibit/s"),
            (bandwidth, "10 mb per second", "10 MB per second or 10 Mbit per second"),
            (bandwidth, "800b/s", "800B/s or 800bit/s"),
        ];
        for (parse, text, readings) in cases {
            let refusal = parse(text).unwrap_err();
            assert!(refusal.contains(readings), "{refusal}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        let huge = "9".repeat(50);
        for text in
            ["", "GB", "-1", "1,5GB", "0,500GB", "1.2.3", "1e3", "10 GBs", "10é", "0.1", "8EiB", &huge]
        {
            assert!(size(text).is_err(), "{text}");
        }
        for text in ["100", "0/s", "100/h", "1/day", "1GB/s", "/s"] {
            assert!(operations(text).is_err(), "{text}");
        }
        for text in ["10MB", "0MB/s", "1B/h"] {
            assert!(bandwidth(text).is_err(), "{text}");
        }
        assert!(count("1.5").is_err());
    }
}
