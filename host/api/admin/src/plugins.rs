//! `/_weirgate/plugins`. It is native, so that no plugin can keep the operator from removing it.

use bytes::Bytes;
use serde_json::{Value, json};
use weirgate_auth::Query;
use weirgate_model::audit::Actor;
use weirgate_model::{bounds, text};
use weirgate_runtime::{
    Failure, InstallOptions, MANAGEMENT_PATH, Operator, PluginName, Plugins, Result, Settings,
};

use crate::management::flag;

/// The parameters that a change may have.
pub const PARAMETERS: &[&str] = &["allow", "as-system", "confirm", "id", "purge"];

/// `path` is below `/_weirgate`.
pub async fn answer(
    plugins: &Plugins,
    method: &str,
    path: &str,
    query: &Query,
    body: &Bytes,
    actor: &Actor,
    by: Operator,
) -> Result<Value> {
    let unknown = || {
        Failure::new("no-such-route", format!("The management API has no {method} {MANAGEMENT_PATH}{path}."))
    };
    let (name, part) = match (method, &path.trim_matches('/').split('/').collect::<Vec<_>>()[..]) {
        ("GET", ["plugins"]) => return Ok(json!(plugins.list())),
        ("POST", ["plugins"]) => {
            return Ok(json!(plugins.install(body.clone(), install_options(query)?, by).await?));
        }
        (_, ["plugins", name]) => (*name, ""),
        (_, ["plugins", name, part]) => (*name, *part),
        _ => return Err(unknown()),
    };
    let name: PluginName = name.parse().map_err(Failure::invalid)?;
    Ok(match (method, part) {
        ("GET", "") => json!(plugins.status(&name)?),
        ("DELETE", "") if flag(query, "purge")? == Some(true) => json!(plugins.purge(name, by).await?),
        ("DELETE", "") => json!(plugins.remove(name, by).await?),
        ("GET", "rollback") => json!(plugins.preview_rollback(&name)?),
        ("POST", "rollback") => {
            json!(plugins.rollback(name, flag(query, "confirm")? == Some(true), by).await?)
        }
        ("POST", "restore") => json!(plugins.restore(name, by).await?),
        ("GET", "config") if flag(query, "secrets")? == Some(true) => {
            json!(plugins.reveal_config(&name, actor.clone()).await?)
        }
        ("GET", "config") => json!(plugins.config(&name)?),
        ("PATCH", "config") => {
            plugins.configure(name.clone(), settings(body)?, by).await?;
            json!(plugins.config(&name)?)
        }
        ("GET", "limits") => json!(plugins.status(&name)?.limits),
        ("PATCH", "limits") => json!(plugins.limit(name, settings(body)?, by).await?.limits),
        ("GET", "scope") => json!(plugins.status(&name)?.scope),
        ("PUT", "scope") => json!(plugins.narrow(name, object(body)?, by).await?.scope),
        ("GET", "queue") => json!(plugins.queue(&name).await?),
        ("GET", "dead-letters") => {
            let limit =
                number(query, "limit")?.map_or(bounds::PAGE, |limit| (limit as usize).clamp(1, bounds::PAGE));
            json!(plugins.dead_letters(&name, number(query, "after")?, limit).await?)
        }
        ("POST" | "DELETE", "dead-letters") => {
            json!({ "count": plugins.clear_dead_letters(&name, number(query, "id")?, method == "POST", actor).await? })
        }
        ("GET", "log") => json!(plugins.log(&name, number(query, "after")?.unwrap_or(0))?),
        _ => return Err(unknown()),
    })
}

fn install_options(query: &Query) -> Result<InstallOptions> {
    let allowed = query.iter().filter(|(name, _)| *name == "allow").flat_map(|(_, list)| list.split(','));
    let allow = allowed.map(str::parse).collect::<Result<_, String>>().map_err(Failure::invalid)?;
    Ok(InstallOptions {
        allow,
        as_system: flag(query, "as-system")?,
        confirmed: flag(query, "confirm")? == Some(true),
    })
}

fn number(query: &Query, name: &str) -> Result<Option<u64>> {
    let refusal = |_| Failure::invalid(format!("The parameter {name} must be a whole number."));
    query.get(name).map(|text| text.trim().parse().map_err(refusal)).transpose()
}

fn object<T: serde::de::DeserializeOwned>(body: &[u8]) -> Result<T> {
    let body =
        text::decode(body).map_err(|_| Failure::invalid("The body must be a JSON object, in UTF-8."))?;
    serde_json::from_str(body)
        .map_err(|cause| Failure::invalid(format!("The body must be a JSON object: {cause}.")))
}

/// A number or a flag is taken as the text that it is written with.
fn settings(body: &[u8]) -> Result<Settings> {
    let object: serde_json::Map<String, Value> = object(body)?;
    let as_text = |value| match value {
        Value::Null => None,
        Value::String(text) => Some(text),
        other => Some(other.to_string()),
    };
    Ok(object.into_iter().map(|(name, value)| (name, as_text(value))).collect())
}
