//! The actions that a policy may name. A misspelt one is refused, since in a `Deny` it would be a hole.

use weirgate_model::Operation;

/// S3's actions that no row of the operation table has.
const OTHERS: &str = "BypassGovernanceRetention DeleteBucketCORS DeleteBucketOwnershipControls \
    DeleteBucketPublicAccessBlock DeleteReplicationConfiguration GetAccelerateConfiguration GetAnalyticsConfiguration \
    GetBucketEncryption GetBucketLogging GetBucketNotification GetIntelligentTieringConfiguration \
    GetInventoryConfiguration GetMetricsConfiguration GetObjectAttributes GetObjectTorrent GetObjectVersionAttributes \
    GetObjectVersionForReplication GetObjectVersionTorrent GetPublicAccessBlock GetReplicationConfiguration \
    InitiateReplication ListTagsForResource ObjectOwnerOverrideToBucketOwner PutAccelerateConfiguration \
    PutAnalyticsConfiguration PutBucketEncryption PutBucketLogging PutBucketNotification \
    PutIntelligentTieringConfiguration PutInventoryConfiguration PutMetricsConfiguration PutPublicAccessBlock \
    PutReplicationConfiguration ReplicateDelete ReplicateObject ReplicateTags RestoreObject TagResource UntagResource";

pub fn is_known(action: &str) -> bool {
    let of_operations =
        Operation::ALL.iter().flat_map(|operation| [operation.action(), operation.action_on_version()]);
    let mut names = of_operations.filter_map(|action| action.strip_prefix("s3:")).chain(OTHERS.split(' '));
    match action.split_once(':') {
        Some((service, name)) if service.eq_ignore_ascii_case("s3") => {
            name.contains(['*', '?']) || names.any(|known| known.eq_ignore_ascii_case(name))
        }
        _ => action == "*",
    }
}
