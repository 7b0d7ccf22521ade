//! The release before kept no record of a deleted user. Its audit log still tells who they were.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use weirgate_model::audit::Entry;
use weirgate_model::{DeletedUser, Email, InnerId, Record, UserId};
use weirgate_store::{Key, Space};

use super::Usage;
use crate::{Error, Result, keys};

/// Records in one commit.
const STEP: usize = 200;

#[derive(Serialize, Deserialize)]
struct Done {
    was_used: bool,
}

impl Record for Done {}

impl Usage<'_> {
    /// Answers whether that release has ever used this store. While it may still do so, each gateway reads the log
    /// once. After that, one of them does for the last time.
    pub async fn remember_earlier_deletions(self) -> Result<bool> {
        let done = &keys::system("earlier-deletions");
        if let Some(Done { was_used }) = self.engine.begin().peek(done).await? {
            return Ok(was_used);
        }
        if self.engine.format().in_use().await? < 2 {
            self.engine.earlier_deletions.get_or_try_init(|| self.read_deletions()).await?;
            return Ok(true);
        }
        self.read_deletions().await?;
        let mut txn = self.engine.begin();
        let was_used = !txn.scan::<()>(&Key::new(Space::User).range(), 1).await?.is_empty();
        txn.put(done.clone(), &Done { was_used });
        txn.commit().await?;
        Ok(was_used)
    }

    async fn read_deletions(self) -> Result<()> {
        let mut users = Users::default();
        let mut log = Key::new(Space::Audit).range();
        while let Some(page) = self.engine.begin().next_page::<Entry>(&mut log).await? {
            page.iter().for_each(|(_, entry)| users.follow(entry));
        }
        for some in Vec::from_iter(users.deleted.into_values()).chunks(STEP) {
            let txn = self.engine.begin();
            txn.transact(|txn| {
                Box::pin(async move {
                    for user in some {
                        let key = keys::deleted_user(&user.id);
                        let holder = txn.user(&user.id.user_id()).await?;
                        if holder.is_none_or(|holder| holder.predecessors > 0)
                            && txn.get::<()>(&key).await?.is_none()
                        {
                            txn.put(key, user);
                        }
                    }
                    Ok::<_, Error>(())
                })
            })
            .await?;
        }
        Ok(())
    }
}

#[derive(Default)]
struct Users {
    names: HashMap<UserId, (String, Option<Email>)>,
    deleted: HashMap<UserId, DeletedUser>,
}

impl Users {
    fn follow(&mut self, entry: &Entry) {
        for change in entry.changes.iter().filter_map(|change| change.strip_prefix("user ")) {
            // No id holds a colon.
            let (subject, fields) = change.split_once(": ").unwrap_or((change, ""));
            let Some((Ok(id), verb)) = subject.rsplit_once(' ').map(|(id, verb)| (UserId::new(id), verb))
            else {
                continue;
            };
            if verb == "deleted" && fields.is_empty() {
                let (display_name, email) = self.names.remove(&id).unwrap_or_default();
                let first = InnerId::new(&id, 0);
                self.deleted.insert(
                    id,
                    DeletedUser { id: first, display_name, email, deleted: entry.time, reseller: None },
                );
            } else if ["created", "changed"].contains(&verb) {
                let (name, email) = self.names.entry(id).or_default();
                for field in split(fields) {
                    if let Some(quoted) = field.strip_prefix("display name = ") {
                        *name = unquote(quoted);
                    } else if let Some(address) = field.strip_prefix("email = ") {
                        *email = Email::new(address).ok();
                    } else if field == "email removed" {
                        *email = None;
                    }
                }
            }
        }
    }
}

/// At the semicolons that are not between quotes.
fn split(fields: &str) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    let mut is_escaped = false;
    let ends_field = move |letter| {
        is_quoted ^= letter == '"' && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        letter == ';' && !is_quoted
    };
    fields.split(ends_field).map(str::trim)
}

fn unquote(quoted: &str) -> String {
    let text = quoted.strip_prefix('"').and_then(|text| text.strip_suffix('"')).unwrap_or(quoted);
    Vec::from_iter(text.split("\\\\").map(|piece| piece.replace("\\\"", "\""))).join("\\")
}
