use weirgate_sdk::testing::Gateway;
use weirgate_sdk::usage::{Counter, Stored, Traffic};
use weirgate_sdk::{Subject, users};

const GIB: u64 = 1 << 30;
const HOUR: u64 = 3_600_000;
const FEBRUARY_2026: u64 = 1_769_904_000_000;
const JANUARY: &str = "/?invoice&email=app@example.com&month=2026-01";
const FEBRUARY: &str = "/?invoice&email=app@example.com&month=2026-02";

fn gateway() -> Gateway {
    let gateway = Gateway::new(super::routes(), include_str!("../plugin.json"));
    let prices = [("storage-gib-month", "0.02"), ("download-gib", "0.05"), ("thousand-requests", "0.004")];
    prices.iter().for_each(|(name, price)| gateway.configure(name, price));
    gateway.configure("currency", "EUR");
    gateway.set_clock(FEBRUARY_2026 + HOUR);
    users::create_user(Some("app"), Some("app@example.com")).unwrap();
    gateway
}

fn store(gateway: &Gateway, gib_months: u64) {
    let byte_hours = u128::from(gib_months * GIB * 730).into();
    gateway.set_stored(&Subject::User("app".into()), Stored { byte_hours, ..Stored::default() });
}

fn count(gateway: &Gateway, start: u64, outcome: &str, name: &str, value: u64) {
    let counters =
        vec![Counter { operation: "KeyRead".into(), outcome: outcome.into(), name: name.into(), value }];
    gateway.add_traffic(Traffic { user_id: "app".into(), bucket: None, bucket_id: None, start, counters });
}

#[test]
fn an_invoice_prices_the_months_successful_traffic_and_its_storage() {
    let gateway = gateway();
    store(&gateway, 100);
    count(&gateway, FEBRUARY_2026 - HOUR, "success", "bytes-out", 10 * GIB);
    count(&gateway, FEBRUARY_2026 - HOUR, "success", "requests", 1_000_000);
    count(&gateway, FEBRUARY_2026 - HOUR, "throttled", "requests", 1_000_000);
    count(&gateway, FEBRUARY_2026, "success", "bytes-out", GIB);

    assert_eq!(gateway.get(JANUARY).json()["total_cents"], 200 + 50 + 400);
}

#[test]
fn storage_is_billed_once_and_an_issued_invoice_stays() {
    let gateway = gateway();
    store(&gateway, 100);
    assert_eq!(gateway.call("POST", JANUARY, "").status, 201);
    store(&gateway, 130);

    assert_eq!(gateway.call("POST", JANUARY, "").status, 409);
    assert_eq!(gateway.get(JANUARY).json()["total_cents"], 200);
    assert_eq!(gateway.get(FEBRUARY).json()["total_cents"], 60);
}

#[test]
fn a_year_lists_the_issued_invoices_of_twelve_months_oldest_first() {
    let gateway = gateway();
    for month in ["2026-01", "2025-01", "2025-02"] {
        let issue = format!("/?invoice&email=app@example.com&month={month}");
        assert_eq!(gateway.call("POST", &issue, "").status, 201);
    }

    let year = gateway.get("/?invoice&year&email=app@example.com").json();
    let months = Vec::from_iter(year.as_array().unwrap().iter().map(|invoice| &invoice["month"]));
    assert_eq!(months, ["2025-02", "2026-01"]);
}

#[test]
fn an_unfinished_or_misspelt_month_is_refused() {
    let gateway = gateway();
    assert_eq!(gateway.call("POST", FEBRUARY, "").status, 400);
    assert_eq!(gateway.get("/?invoice&email=app@example.com&month=January").status, 400);
}
