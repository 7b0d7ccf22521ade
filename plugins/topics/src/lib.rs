//! SNS's actions on the caller's own topics, with the fields that Ceph adds.

mod attributes;

use serde_json::Value;
use weirgate_sdk::topics::{self, Topic};
use weirgate_sdk::{
    Error, Field, Form, Query, Reply, Request, Result, Route, Router, clock, json, principals,
};

use attributes::{ENDPOINT, OPAQUE_DATA};

weirgate_sdk::plugin!(routes);

const NAMESPACE: &str = "https://sns.amazonaws.com/doc/2010-03-31/";

/// Given the owner and the parameters, it answers with what goes into the result element, if there is one.
type Action = fn(&str, &Query) -> Result<Option<Value>>;

const ACTIONS: [(&str, Action); 6] = [
    ("CreateTopic", create),
    ("GetTopic", get),
    ("GetTopicAttributes", get_attributes),
    ("SetTopicAttributes", set_attribute),
    ("ListTopics", list),
    ("DeleteTopic", delete),
];

fn routes() -> Router {
    let add = |router: Router, (name, action): (&'static str, Action)| {
        router.on(Route::post().action(name), move |request: Request, Form(form): Form| {
            let mut document =
                json!({ "@xmlns": NAMESPACE, "ResponseMetadata": { "RequestId": request.id() } });
            if let Some(result) = action(&principals::customer().unwrap_or_default(), &form)? {
                document[format!("{name}Result")] = result;
            }
            Reply::xml(&format!("{name}Response"), &document)
        })
    };
    ACTIONS.into_iter().fold(Router::new(), add).on_error(render_error)
}

fn named(owner: &str, form: &Query) -> Result<Topic> {
    topics::find_topic(owner, &form.require::<String>("TopicArn")?)
}

fn create(owner: &str, form: &Query) -> Result<Option<Value>> {
    let arn = topics::set_topic(owner, &form.require::<String>("Name")?, &attributes::read(form)?)?;
    Ok(Some(json!({ "TopicArn": arn })))
}

fn get(owner: &str, form: &Query) -> Result<Option<Value>> {
    Ok(Some(json!({ "Topic": describe(owner, &named(owner, form)?) })))
}

fn list(owner: &str, _: &Query) -> Result<Option<Value>> {
    let members: Value = topics::list_topics(owner)?.iter().map(|topic| describe(owner, topic)).collect();
    Ok(Some(json!({ "Topics": { "member": members } })))
}

fn get_attributes(owner: &str, form: &Query) -> Result<Option<Value>> {
    let topic = named(owner, form)?;
    let queue = topics::topic_status(owner, &topic.name)?;
    let lag = queue.lag_seconds(clock::now());
    let (time, message) = queue.last_error.unzip();
    let time = time.and_then(|time| jiff::Timestamp::from_millisecond(time as i64).ok());
    let entries = [
        ("User", owner.to_owned()),
        ("Name", topic.name.clone()),
        ("EndPoint", endpoint(&topic).to_string()),
        ("TopicArn", topic.arn.clone()),
        (OPAQUE_DATA, attributes::value(&topic, OPAQUE_DATA).to_owned()),
        ("Backlog", queue.backlog.to_string()),
        ("Refused", queue.refused.to_string()),
        ("LagSeconds", lag.to_string()),
        ("LastError", message.unwrap_or_default()),
        ("LastErrorTime", time.map(|time| format!("{time:.3}")).unwrap_or_default()),
    ];
    Ok(Some(
        json!({ "Attributes": { "entry": entries.map(|(key, value)| json!({ "key": key, "value": value })) } }),
    ))
}

fn set_attribute(owner: &str, form: &Query) -> Result<Option<Value>> {
    let mut topic = named(owner, form)?;
    let name = form.require::<String>("AttributeName")?;
    topic.attributes.retain(|field| field.name != name);
    topic.attributes.push(Field { name, value: form.text("AttributeValue").unwrap_or_default().to_owned() });
    topics::set_topic(owner, &topic.name, &topic.attributes).map(|_| None)
}

fn delete(owner: &str, form: &Query) -> Result<Option<Value>> {
    topics::delete_topic(owner, &form.require::<String>("TopicArn")?).map(|()| None)
}

fn describe(owner: &str, topic: &Topic) -> Value {
    json!({
        "User": owner,
        "Name": topic.name,
        "EndPoint": endpoint(topic),
        "TopicArn": topic.arn,
        OPAQUE_DATA: attributes::value(topic, OPAQUE_DATA),
    })
}

fn endpoint(topic: &Topic) -> Value {
    json!({
        "EndpointAddress": attributes::value(topic, ENDPOINT),
        "EndpointArgs": attributes::arguments(topic),
        "EndpointTopic": topic.name,
    })
}

/// For the codes of SNS that no error's name spells.
fn render_error(request: &Request, error: Error) -> Result<Reply> {
    let code = match error.name.as_str() {
        "no-such-topic" => "NotFound",
        "denied" => "AuthorizationError",
        "invalid-argument" => "InvalidParameter",
        _ => return Err(error),
    };
    let document = json!({
        "@xmlns": NAMESPACE,
        "Error": { "Type": "Sender", "Code": code, "Message": error.message },
        "RequestId": request.id(),
    });
    Ok(Reply::xml("ErrorResponse", &document)?.status(error.status()).header("x-amz-err-code", code))
}
