//! One message, in the format of each mail service.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use weirgate_sdk::{Field, Result, config, json, outbound};

pub fn enqueue(to: &str, subject: &str, text: &str) -> Result<()> {
    let from = config::get("mail-from").unwrap_or_default();
    let from = from.trim();
    let bearer = Field::new("authorization", "Bearer $mail-token");
    let mut kind = "application/json";
    let (credential, body) = match config::get("mail-api").as_deref() {
        Some("postmark") => (
            Field::new("x-postmark-server-token", "$mail-token"),
            json!({ "From": from, "To": to, "Subject": subject, "TextBody": text }).to_string(),
        ),
        Some("sendgrid") => {
            let sender = match from.strip_suffix('>').and_then(|rest| rest.rsplit_once('<')) {
                Some((name, email)) => json!({ "name": name.trim().trim_matches('"'), "email": email }),
                None => json!({ "email": from }),
            };
            let message = json!({
                "personalizations": [{ "to": [{ "email": to }] }],
                "from": sender,
                "subject": subject,
                "content": [{ "type": "text/plain", "value": text }],
            });
            (bearer, message.to_string())
        }
        Some("mailgun") => {
            kind = "application/x-www-form-urlencoded";
            let fields = [("from", from), ("to", to), ("subject", subject), ("text", text)];
            let form = fields
                .map(|(name, value)| format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC)));
            (Field::new("authorization", "Basic api:$mail-token"), form.join("&"))
        }
        _ => (bearer, json!({ "from": from, "to": [to], "subject": subject, "text": text }).to_string()),
    };
    let headers = [Field::new("content-type", kind), Field::new("accept", "application/json"), credential];
    outbound::enqueue("POST", "$mail-url", &headers, body.as_bytes())
}
