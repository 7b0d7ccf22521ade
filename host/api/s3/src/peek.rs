//! Reads ahead the small bodies that a policy's conditions may test: tags, a lock, or a location.
//!
//! A body that cannot be parsed gives no values here, and fails its handler later.

use weirgate_api::xml::Element;
use weirgate_api::{Payload, Result};
use weirgate_auth::Caller;
use weirgate_model::{Operation, bounds};

use crate::{Request, tags};

pub const MODE: &str = "x-amz-object-lock-mode";
pub const UNTIL: &str = "x-amz-object-lock-retain-until-date";
pub const HOLD: &str = "x-amz-object-lock-legal-hold";
pub const RETENTION: [&str; 2] = ["Retention", "ObjectLockRetention"];
pub const HOLDING: [&str; 2] = ["LegalHold", "ObjectLockLegalHold"];
pub const CONFIGURATION: [&str; 2] = ["CreateBucketConfiguration", "CreateBucketConstraint"];

pub async fn condition_values(request: &mut Request, payload: &mut Payload, caller: &Caller) -> Result<()> {
    match request.operation {
        Operation::PutObjectTagging => {
            request.body_tags = tags::from_xml(payload.peek().await?, bounds::OBJECT_TAGS).ok();
        }
        Operation::PutObjectRetention | Operation::PutObjectLegalHold => {
            of_lock(request, payload.peek().await?)
        }
        Operation::CreateBucket if caller.has_policies() && !payload.is_drained() => {
            of_new_bucket(request, payload.peek().await?);
        }
        _ => {}
    }
    Ok(())
}

/// Puts the values in the headers, where conditions look for those of a new object.
fn of_lock(request: &mut Request, body: &[u8]) {
    let document = Element::parse(body, &[RETENTION, HOLDING].concat()).unwrap_or_default();
    for (header, element) in [(MODE, "Mode"), (UNTIL, "RetainUntilDate"), (HOLD, "Status")] {
        request.head.headers.remove(header);
        if let Some(value) = document.all(element).next().and_then(|element| element.word().parse().ok()) {
            request.head.headers.insert(header, value);
        }
    }
}

fn of_new_bucket(request: &mut Request, body: &[u8]) {
    let document = Element::parse(body, &CONFIGURATION).unwrap_or_default();
    let list = document.all("Tags").next();
    request.body_tags = list.and_then(|list| tags::read_tags(list.all("Tag"), bounds::BUCKET_TAGS).ok());
    let location = document.value::<String>("LocationConstraint").ok().flatten();
    request.body_location = location.filter(|label| !label.is_empty());
}
