//! Managed policies: their versions, and who has them.

use weirgate_model::iam::{Detail, Entity, Kind, Versions};

use super::access::Action;
use super::records::Record;
use super::{Host, no_such};
use crate::{Failure, Result};

/// What is done with a managed policy and its holder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Link {
    Attach,
    Detach,
    Boundary,
}

impl Host {
    /// `arn` is `None` only to remove a boundary.
    pub(super) async fn link_policy(
        &mut self,
        link: Link,
        kind: Kind,
        holder: &str,
        arn: Option<&str>,
    ) -> Result<()> {
        let policy = self.look_up_policy(arn).await?;
        // Conditions see one spelling of the ARN, whichever was given.
        let usual = policy.as_ref().map(Entity::arn);
        let usual = usual.as_deref().or(arn);
        let action = match link {
            Link::Attach => Action { policy_arn: usual, ..Action::on(kind, "Attach*Policy") },
            Link::Detach => Action { policy_arn: usual, ..Action::on(kind, "Detach*Policy") },
            Link::Boundary if kind == Kind::Group => {
                return Err(Failure::invalid("A group has no boundary."));
            }
            Link::Boundary if arn.is_none() => Action::on(kind, "Delete*PermissionsBoundary"),
            Link::Boundary => Action { boundary: usual, ..Action::on(kind, "Put*PermissionsBoundary") },
        };
        let mut record = self.record(kind, holder, action).await?;
        if let (Some(arn), None) = (arn, &policy) {
            return Err(no_such("policy", arn));
        }
        if let (Record::Role(role), Some(policy)) = (&record, &policy)
            && role.owner != policy.owner
            && !policy.id.contains(':')
        {
            return Err(Failure::invalid("A role can have only its owner's managed policies, and AWS's."));
        }
        let id = policy.map(|policy| policy.id);
        let (_, attached) = record.policies()?;
        match link {
            Link::Attach => attached.policies.extend(id),
            Link::Boundary => attached.boundary = id,
            Link::Detach if id.is_some_and(|id| attached.policies.remove(&id)) => {}
            Link::Detach => return Err(no_such("attached policy", arn.unwrap_or_default())),
        }
        self.save(record).await
    }

    pub(super) async fn versions(&mut self, policy: &str, action: &str) -> Result<Versions> {
        let policy = self.entity(Kind::Policy, policy, Action::new(action)).await?;
        Ok(policy.versions().cloned().unwrap_or_default())
    }

    pub(super) async fn edit_versions(
        &mut self,
        policy: &str,
        action: &str,
        change: impl FnOnce(&mut Versions) -> Result<()>,
    ) -> Result<Versions> {
        let policy = self.entity(Kind::Policy, policy, Action::new(action)).await?;
        let mut versions = policy.versions().cloned().unwrap_or_default();
        change(&mut versions)?;
        self.save(Record::Entity(Entity { detail: Detail::Policy(versions.clone()), ..policy })).await?;
        Ok(versions)
    }
}
