//! Finds the user or the bucket whose quota or limits a call names, if the caller may reach them.

use std::sync::Arc;

use weirgate_engine::{Scope, Source};
use weirgate_model::User;

use super::Host;
use super::buckets::BUCKET_BYTES;
use crate::Result;
use crate::capability::Permission;

fn is_write(permission: Permission) -> bool {
    matches!(permission, Permission::WriteLimits | Permission::WriteQuotas)
}

pub(super) fn source_name(source: Source) -> String {
    let name = match source {
        Source::Own => "own",
        Source::Owner => "owner",
        Source::Default => "default",
        Source::None => "none",
    };
    name.into()
}

impl Host {
    pub(super) async fn user_in_scope(&mut self, permission: Permission, id: &str) -> Result<Arc<User>> {
        let user = self.user(permission, id).await?;
        if is_write(permission) {
            self.rights().check_control(permission, &user)?;
            self.touch_user(&user)?;
        }
        Ok(user)
    }

    pub(super) async fn bucket_scope(&mut self, permission: Permission, name: &str) -> Result<Scope> {
        let bucket = self.bucket(permission, name).await?;
        if is_write(permission) {
            if let Some(owner) = self.txn.user(&bucket.owner).await?.filter(|owner| owner.system) {
                self.rights().check_control(permission, &owner)?;
            }
            self.touch_record(BUCKET_BYTES)?;
        }
        Ok(Scope::Bucket(bucket))
    }
}
