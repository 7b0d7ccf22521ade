//! Listings of objects, of their versions, and of unfinished uploads.

use weirgate_model::{
    Bucket, Object, ObjectHead, Record, Summary, Superseded, Timestamp, Upload, UploadId, VersionId,
    Versioning,
};

use super::Objects;
use super::walk::{ListQuery, Listed, Page, Walk, common_prefix};
use crate::{Result, keys};

#[derive(Debug)]
pub struct VersionEntry {
    pub object: Object,
    pub is_current: bool,
}

impl Objects<'_> {
    /// Lists the current objects straight from the index.
    pub async fn list_objects(
        self,
        bucket: &Bucket,
        query: ListQuery<'_>,
        mut visit: impl FnMut(Listed<Summary>) + Send,
    ) -> Result<Page> {
        self.walk_current(bucket, query, self.engine.now(), |listed| {
            visit(match listed {
                Listed::Entry(key, head) => Listed::Entry(key, Summary::of_head(head)?),
                Listed::Prefix(prefix) => Listed::Prefix(prefix),
            });
            Ok(())
        })
        .await
    }

    /// The same with each object's whole record, as it is stored.
    pub async fn list_current(
        self,
        bucket: &Bucket,
        query: ListQuery<'_>,
        visit: impl FnMut(Listed<Object>) + Send,
    ) -> Result<Page> {
        self.list_current_at(bucket, query, self.engine.now(), visit).await
    }

    /// The same without what had expired by `time`.
    pub(super) async fn list_current_at(
        self,
        bucket: &Bucket,
        query: ListQuery<'_>,
        time: Timestamp,
        mut visit: impl FnMut(Listed<Object>) + Send,
    ) -> Result<Page> {
        self.walk_current(bucket, query, time, |listed| {
            visit(match listed {
                Listed::Entry(key, head) => Listed::Entry(key, ObjectHead::decode(head)?.current),
                Listed::Prefix(prefix) => Listed::Prefix(prefix),
            });
            Ok(())
        })
        .await
    }

    async fn walk_current(
        self,
        bucket: &Bucket,
        query: ListQuery<'_>,
        now: Timestamp,
        visit: impl FnMut(Listed<&[u8]>) -> Result<(), weirgate_store::Error> + Send,
    ) -> Result<Page> {
        let counts = &|head: &[u8]| Ok(Summary::of_head(head)?.is_listed(now));
        self.walk(Walk { base: keys::heads(bucket.id), query, from: None, counts }, visit).await
    }

    /// Lists all versions, each key's from its newest. With `after_version`, the listing starts
    /// after that version of `query.after`, whether or not it still exists.
    pub async fn list_versions(
        self,
        bucket: &Bucket,
        query: ListQuery<'_>,
        after_version: Option<VersionId>,
        mut visit: impl FnMut(Listed<VersionEntry>) + Send,
    ) -> Result<Page> {
        let resumes = after_version.is_some() && common_prefix(query.after, &query).is_none();
        let from = resumes.then(|| keys::head(bucket.id, query.after));
        // One more than fits, since the key to resume in may have nothing left to show.
        let heads_query = ListQuery { limit: query.limit + usize::from(resumes && query.limit > 0), ..query };
        let now = self.engine.now();
        let keeps_versions = bucket.versioning != Versioning::Never;
        let counts = &|head: &[u8]| Ok(keeps_versions || Summary::of_head(head)?.is_listed(now));
        let walk = Walk { base: keys::heads(bucket.id), query: heads_query, from, counts };
        let mut heads = Vec::new();
        let collect = |listed: Listed<&[u8]>| {
            heads.push(match listed {
                Listed::Entry(key, head) => (key.to_owned(), Some(ObjectHead::decode(head)?)),
                Listed::Prefix(prefix) => (prefix.to_owned(), None),
            });
            Ok(())
        };
        let more_heads = self.walk(walk, collect).await?.next.is_some();

        let mut count = 0;
        let mut last = String::new();
        for (key, head) in heads {
            let versions = match head {
                Some(head) => {
                    let after = after_version.filter(|_| key == query.after);
                    let versions =
                        self.versions_of(bucket, &key, head, after, query.limit - count + 1).await?;
                    versions.into_iter().map(|version| Listed::Entry(&key, version)).collect()
                }
                None => vec![Listed::Prefix(&key)],
            };
            for listed in versions {
                if count == query.limit {
                    return Ok(Page { count, next: Some(last) });
                }
                visit(listed);
                count += 1;
                last.clone_from(&key);
            }
        }
        Ok(Page { count, next: more_heads.then_some(last) })
    }

    /// With `after_upload`, the listing starts after that upload of `query.after`.
    pub async fn list_uploads(
        self,
        bucket: &Bucket,
        query: ListQuery<'_>,
        after_upload: Option<UploadId>,
        mut visit: impl FnMut(Listed<Upload>) + Send,
    ) -> Result<Page> {
        let from = after_upload.map(|id| keys::upload(bucket.id, query.after, id).successor());
        let walk = Walk { base: keys::uploads(bucket.id), query, from, counts: &|_| Ok(true) };
        self.walk(walk, |listed| {
            visit(match listed {
                Listed::Entry(key, upload) => Listed::Entry(key, Upload::decode(upload)?),
                Listed::Prefix(prefix) => Listed::Prefix(prefix),
            });
            Ok(())
        })
        .await
    }

    /// The first `limit` or more versions of a key that are older than `after`.
    async fn versions_of(
        self,
        bucket: &Bucket,
        key: &str,
        head: ObjectHead,
        after: Option<VersionId>,
        limit: usize,
    ) -> Result<Vec<VersionEntry>> {
        let below = match after {
            Some(VersionId::Sequence(sequence)) => Some(sequence),
            Some(VersionId::Null) if head.current.null_version => Some(head.current.sequence),
            Some(VersionId::Null) => head.older_null,
            None => None,
        };
        let newest = head.current.sequence;
        let count = head.older;
        let mut versions = Vec::new();
        if below.is_none_or(|below| newest < below) {
            versions.push(VersionEntry { object: head.current.as_listed(), is_current: true });
        }
        if count > 0 {
            let start = keys::superseded(bucket.id, key, below.unwrap_or(newest).min(newest));
            let older = keys::superseded_all(bucket.id, key).range().after(Some(start));
            let older = self.engine.metadata.records::<Superseded>(&older, limit).await?;
            // One of them is missed if it has become the current one since the head was read.
            if older.len() as u64 != count
                && let Some((_, head)) =
                    self.engine.metadata.record::<ObjectHead>(&keys::head(bucket.id, key)).await?
                && head.current.sequence < newest
            {
                return Box::pin(self.versions_of(bucket, key, head, after, limit)).await;
            }
            versions.extend(
                older
                    .into_iter()
                    .map(|(_, old)| VersionEntry { object: old.object.as_listed(), is_current: false }),
            );
        }
        Ok(versions)
    }
}
