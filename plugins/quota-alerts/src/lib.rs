//! Tells a webhook, and the customer by mail, when a level of a quota is reached.

mod mail;

use weirgate_sdk::{Event, Field, Result, clock, config, json, kv, outbound, users};

const DAY_MILLISECONDS: u64 = 86_400_000;

weirgate_sdk::event!(alert);

fn alert(event: &Event) -> Result<()> {
    let customer = event.customer.as_deref().unwrap_or_default();
    let (name, email) = match users::find_by_id(customer) {
        Ok(user) => (user.display_name(), user.email()),
        // They have been deleted since.
        Err(error) if error.name == "no-such-user" => (String::new(), None),
        Err(error) => return Err(error),
    };
    let number = |name: &str| event.detail(name).and_then(|text| text.parse::<u64>().ok());
    let who = if name.is_empty() || name == customer {
        customer.to_owned()
    } else {
        format!("{name} ({customer})")
    };
    let what =
        event.bucket.as_ref().map_or_else(|| who.clone(), |bucket| format!("The bucket {bucket} of {who}"));
    let subject = format!("{what} has reached {}% of the storage quota", number("level").unwrap_or_default());
    let amounts = [
        number("bytes")
            .zip(number("max-bytes"))
            .map(|(used, most)| format!("{} of {}", size(used), size(most))),
        number("objects").zip(number("max-objects")).map(|(used, most)| format!("{used} of {most} objects")),
    ];
    let text = format!("{subject}: {}.", Vec::from_iter(amounts.into_iter().flatten()).join(", and "));

    if config::get("url").is_some() {
        let alert = json!({
            "id": event.id,
            "event": event.kind,
            "time": event.time,
            "customer": customer,
            "name": name,
            "email": email,
            "bucket": event.bucket,
            "level": number("level"),
            "percent": number("percent"),
            "bytes": number("bytes"),
            "max_bytes": number("max-bytes"),
            "objects": number("objects"),
            "max_objects": number("max-objects"),
            // Chat services show this field, and take these three characters for markup.
            "text": text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"),
        });
        let headers =
            [Field::new("content-type", "application/json"), Field::new("authorization", "Bearer $token")];
        outbound::enqueue("POST", "$url", &headers, alert.to_string().as_bytes())?;
    }
    if config::get("mail-url").is_some() && is_first_today(event)? {
        let to_customer = config::parse("mail-customer")? == Some(true);
        let mut all = config::list("mail-to");
        let is_new = |email: &String| !all.iter().any(|to| to.eq_ignore_ascii_case(email));
        let email = email.filter(|email| to_customer && is_new(email));
        all.extend(email);
        for to in all {
            mail::enqueue(&to, &subject, &text)?;
        }
    }
    Ok(())
}

/// So that usage which hovers around a level fills no mailbox.
fn is_first_today(event: &Event) -> Result<bool> {
    let today = format!("{:08}", clock::now() / DAY_MILLISECONDS);
    for key in kv::keys("").take(2) {
        key.and_then(|key| if key < today { kv::remove(&key) } else { Ok(()) })?;
    }
    let key = format!("{today} {}", json!([event.customer, event.bucket, event.detail("level")]));
    let is_first = kv::get(&key)?.is_none();
    kv::set(&key, b"")?;
    Ok(is_first)
}

fn size(bytes: u64) -> String {
    let power = bytes.checked_ilog2().unwrap_or(0) / 10;
    match power.checked_sub(1) {
        Some(unit) => {
            let unit = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][unit as usize];
            format!("{:.1} {unit}", bytes as f64 / (1_u64 << (10 * power)) as f64)
        }
        None => format!("{bytes} bytes"),
    }
}
