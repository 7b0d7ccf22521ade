use serde::{Deserialize, Serialize};
use weirgate_sdk::{Error, Result, config};

const GIB: u128 = 1 << 30;
const HOURS_PER_MONTH: u128 = 730;

/// Prices are held in millionths of a cent, so that the arithmetic is exact.
const PARTS_PER_CENT: u128 = 1_000_000;
const PRICE_DECIMALS: usize = 8;

#[derive(Default)]
pub struct Quantities {
    pub byte_hours: u128,
    pub bytes_out: u64,
    pub requests: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Line {
    item: String,
    quantity: u128,
    unit: String,
    pub cents: u64,
}

/// Set with `weirgate plugin config invoice currency=EUR storage-gib-month=0.02 …`.
pub struct PriceList {
    pub currency: String,
    storage_gib_month: u64,
    download_gib: u64,
    thousand_requests: u64,
}

impl PriceList {
    pub fn configured() -> Result<Self> {
        Ok(Self {
            currency: setting("currency")?,
            storage_gib_month: price("storage-gib-month")?,
            download_gib: price("download-gib")?,
            thousand_requests: price("thousand-requests")?,
        })
    }

    pub fn charge(&self, used: &Quantities) -> Result<Vec<Line>> {
        Ok(vec![
            line("storage", used.byte_hours, "byte-hours", self.storage_gib_month, GIB * HOURS_PER_MONTH)?,
            line("download", used.bytes_out.into(), "bytes", self.download_gib, GIB)?,
            line("requests", used.requests.into(), "requests", self.thousand_requests, 1000)?,
        ])
    }
}

/// `price` is for `per` units. Half a cent rounds up.
fn line(item: &str, quantity: u128, unit: &str, price: u64, per: u128) -> Result<Line> {
    let divisor = per * PARTS_PER_CENT;
    let cents = (quantity.saturating_mul(price.into()).saturating_add(divisor / 2) / divisor).try_into()?;
    Ok(Line { item: item.to_owned(), quantity, unit: unit.to_owned(), cents })
}

fn setting(name: &str) -> Result<String> {
    config::get(name)
        .ok_or_else(|| Error::internal(format!("Run `weirgate plugin config invoice {name}=…` first.")))
}

fn price(name: &str) -> Result<u64> {
    let text = setting(name)?;
    let (whole, decimals) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
    let parts = format!("{whole}{decimals:0<PRICE_DECIMALS$}").parse().ok();
    parts
        .filter(|_| !whole.is_empty() && decimals.len() <= PRICE_DECIMALS)
        .ok_or_else(|| Error::internal(format!("The price {name} is {text:?}. Write it like 0.02.")))
}
