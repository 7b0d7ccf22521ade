use std::sync::Arc;

use weirgate_model::replication::{Delegate, Rule, Site};
use weirgate_model::{
    AccessKeyId, Bucket, BucketAddress, Invalid, KeyHolder, Operation, Secret, Tags, bounds,
};

use super::weirgate::plugin::replication::{self, Destination, Setup};
use super::{Field, Host};
use crate::capability::Permission;
use crate::rights::{Whose, is_system};
use crate::{Failure, Result};

/// Roughly what a rule takes, beside its text.
const RULE_BYTES: usize = 256;

impl Host {
    /// Besides its owner, whoever the bucket has let in to do just this has the right.
    async fn replicated_bucket(&mut self, permission: Permission, name: &str) -> Result<Arc<Bucket>> {
        let needed = if permission == Permission::ReadReplication {
            Operation::GetReplication
        } else {
            Operation::PutReplication
        };
        let is_let_in = self.request.permitted == Some(needed);
        match self
            .request
            .bucket
            .clone()
            .filter(|own| is_let_in && BucketAddress::parse(name).as_ref() == Ok(own))
        {
            Some(address) => {
                self.rights().check_granted(permission)?;
                Ok(self
                    .txn
                    .bucket_beyond_reach(&address)
                    .await?
                    .ok_or(weirgate_engine::Error::NoSuchBucket)?)
            }
            None => self.bucket(permission, name).await,
        }
    }

    fn describe_site(&self, bucket: &Bucket, site: &Site) -> Result<Option<replication::Site>> {
        let Site::Remote { url, access_key, secret } = site else { return Ok(None) };
        let rights = self.rights();
        let may_see = (rights.is_caller(Some(&bucket.owner)) || is_system(rights.caller))
            && rights.check(Permission::ReadSecrets, Whose::User(&bucket.owner)).is_ok();
        let secret_key = may_see.then(|| self.shared.engine.secrets().reveal(secret)).transpose()?;
        Ok(Some(replication::Site {
            url: url.clone(),
            access_key: access_key.to_string(),
            secret_key: secret_key.map(|secret| {
                let name = format!("secret of the replication key {access_key}");
                self.transcript.disclose(format!("bucket {}", bucket.address), name, secret.expose())
            }),
        }))
    }

    /// `None` if the rules that this call sets are to read as the bucket's owner.
    fn delegate(&self, bucket: &Bucket) -> Option<Delegate> {
        let caller = &self.request.caller;
        let is_owner = caller.is(&bucket.owner)
            && caller.identity().is_some_and(|who| !matches!(who.holder, KeyHolder::Subuser(_)));
        // Whom the bucket has let in gains nothing from the plugin's own rights.
        let is_operator =
            is_system(caller) || (self.request.permitted.is_none() && self.rights().is_unbounded());
        let address =
            self.request.condition_keys.get("aws:sourceip").and_then(|values| values.first()?.parse().ok());
        (!is_owner && !is_operator).then(|| Delegate { principal: caller.principal(), address })
    }

    fn remote_site(&self, site: replication::Site) -> Result<Site> {
        let secret = site.secret_key.unwrap_or_default();
        Invalid::unless_name("the destination's secret key", &secret, bounds::SECRET_KEY_BYTES)?;
        Ok(Site::Remote {
            url: self.shared.egress_policy.site_url(&site.url)?,
            access_key: AccessKeyId::new(&site.access_key)?,
            secret: self.shared.engine.secrets().seal(&Secret::new(secret)),
        })
    }

    async fn local_site(&mut self) -> Result<Site> {
        let caller = &self.request.caller;
        if let Some(access_key) = caller.lasting_key()
            && let Some(signer) = self.shared.engine.accounts().signer(access_key).await?
            && caller.has_account(&signer.customer.id)
        {
            return Ok(Site::Local { access_key: access_key.clone() });
        }
        Err(Failure::invalid("Give the destination's endpoint and keys, or sign with a key that lasts."))
    }
}

fn read_rule(given: replication::Rule) -> Result<Rule> {
    let mut tags = Tags::new();
    for Field { name, value } in given.tags {
        Invalid::unless(!tags.contains_key(&name), || format!("a rule has the tag {name:.128?} twice"))?;
        tags.insert(name, value);
    }
    let mut rule =
        Rule { enabled: given.enabled, bucket: given.bucket, prefix: given.prefix, tags, ..Rule::default() };
    for Field { name, value } in given.options {
        let unfit = || Failure::invalid(format!("A rule's {name:.64} cannot be {value:.64?}."));
        match name.as_str() {
            "priority" => rule.priority = Some(value.parse().map_err(|_| unfit())?),
            "deletes" => rule.deletes = value.parse().map_err(|_| unfit())?,
            "existing" => rule.existing = value.parse().map_err(|_| unfit())?,
            "id" => rule.id = Some(value),
            "storage-class" => rule.storage_class = Some(value),
            "encryption-key" => rule.encryption_key = Some(value),
            "form" => rule.form = Some(value),
            _ => return Err(Failure::invalid(format!("A rule has no option {name:.64?}."))),
        }
    }
    Ok(rule)
}

fn describe_rule(rule: &Rule) -> replication::Rule {
    let Rule {
        id,
        enabled,
        priority,
        prefix,
        tags,
        bucket,
        deletes,
        existing,
        storage_class,
        encryption_key,
        form,
    } = rule.clone();
    let options = [
        ("id", id),
        ("priority", priority.map(|priority| priority.to_string())),
        ("deletes", Some(deletes.to_string())),
        ("existing", Some(existing.to_string())),
        ("storage-class", storage_class),
        ("encryption-key", encryption_key),
        ("form", form),
    ];
    let options =
        options.into_iter().filter_map(|(name, value)| Some(Field { name: name.into(), value: value? }));
    let tags = tags.into_iter().map(|(name, value)| Field { name, value }).collect();
    replication::Rule { enabled, bucket, prefix, tags, options: options.collect() }
}

impl replication::Host for Host {
    async fn get_replication(&mut self, bucket: String) -> Result<Option<Setup>> {
        let bucket = self.replicated_bucket(Permission::ReadReplication, &bucket).await?;
        let Some(setup) = &bucket.replication else { return Ok(None) };
        Ok(Some(Setup {
            role: setup.role.clone(),
            site: self.describe_site(&bucket, &setup.site)?,
            rules: setup.rules.iter().map(describe_rule).collect(),
        }))
    }

    async fn set_replication(&mut self, bucket: String, setup: Setup) -> Result<()> {
        let bucket = self.replicated_bucket(Permission::WriteReplication, &bucket).await?;
        self.touch_record(setup.rules.iter().map(|rule| RULE_BYTES + rule.prefix.len()).sum())?;
        let caller = &self.request.caller;
        let delegate = self.delegate(&bucket);
        let is_others_site = bucket.replication.as_ref().is_some_and(|old| old.delegate.is_some());
        let site = match (setup.site, bucket.replication.as_ref().map(|old| &old.site)) {
            (None, Some(Site::Remote { .. })) if delegate.is_some() => {
                return Err(Failure::denied(
                    "Only the bucket's owner may use its stored keys. Give the destination's endpoint and keys.",
                ));
            }
            // The owner's rule would send the whole bucket to where someone else has pointed it.
            (None, Some(Site::Remote { url, .. })) if is_others_site => {
                return Err(Failure::denied(format!(
                    "Someone else has set the endpoint {url}. Give the destination's endpoint and keys, or \
                     delete the replication first."
                )));
            }
            (None, Some(earlier @ Site::Remote { .. })) => earlier.clone(),
            (Some(site), _) if caller.role().is_some() => self.remote_site(site)?,
            _ if caller.temporary().is_some() => {
                return Err(Failure::denied(
                    "A role's session has to give the destination's endpoint and keys. Other temporary \
                     credentials cannot choose a destination, since replication would outlast them.",
                ));
            }
            (Some(site), _) => self.remote_site(site)?,
            (None, _) => self.local_site().await?,
        };
        let rules = setup.rules.into_iter().map(read_rule).collect::<Result<_>>()?;
        Ok(self.txn.set_replication(&bucket, setup.role, site, rules, delegate).await?)
    }

    async fn delete_replication(&mut self, bucket: String) -> Result<()> {
        let bucket = self.replicated_bucket(Permission::WriteReplication, &bucket).await?;
        Ok(self.txn.delete_replication(&bucket).await?)
    }

    async fn list_destinations(&mut self, bucket: String) -> Result<Vec<Destination>> {
        let source = self.replicated_bucket(Permission::ReadReplication, &bucket).await?;
        let mut destinations = Vec::new();
        let engine = &self.shared.engine;
        for (bucket, queue) in
            source.replication.as_ref().map(|setup| setup.queues.clone()).unwrap_or_default()
        {
            let (status, copying_existing) = engine.outbox().replication_progress(queue).await?;
            destinations.push(Destination { bucket, copying_existing, queue: status.into() });
        }
        Ok(destinations)
    }
}
