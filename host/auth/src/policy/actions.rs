//! The actions that a policy may name. A misspelt one is refused, since in a `Deny` it would be a hole.

use weirgate_model::Operation;

/// S3's actions that no row of the operation table has.
const OTHERS: &str = "BypassGovernanceRetention DeleteReplicationConfiguration GetAccelerateConfiguration \
    GetAnalyticsConfiguration GetBucketLogging GetIntelligentTieringConfiguration \
    GetInventoryConfiguration GetMetricsConfiguration GetObjectAttributes GetObjectTorrent \
    GetObjectVersionAttributes GetObjectVersionForReplication GetObjectVersionTorrent \
    InitiateReplication ListTagsForResource ObjectOwnerOverrideToBucketOwner \
    PutAccelerateConfiguration PutAnalyticsConfiguration PutBucketLogging \
    PutIntelligentTieringConfiguration PutInventoryConfiguration PutMetricsConfiguration \
    ReplicateDelete ReplicateObject ReplicateTags RestoreObject TagResource \
    UntagResource";

const STS: &str =
    "AssumeRole AssumeRoleWithWebIdentity GetCallerIdentity GetSessionToken SetSourceIdentity TagSession";

/// Those of the last line are not served, but policies that come from AWS often name them.
const IAM: &str = "AddClientIDToOpenIDConnectProvider AddUserToGroup AttachGroupPolicy AttachRolePolicy \
    AttachUserPolicy CreateAccessKey CreateGroup CreateOpenIDConnectProvider CreatePolicy CreatePolicyVersion \
    CreateRole CreateUser DeleteAccessKey DeleteGroup DeleteGroupPolicy DeleteOpenIDConnectProvider DeletePolicy \
    DeletePolicyVersion DeleteRole DeleteRolePermissionsBoundary DeleteRolePolicy DeleteUser \
    DeleteUserPermissionsBoundary DeleteUserPolicy DetachGroupPolicy DetachRolePolicy DetachUserPolicy \
    GetAccessKeyLastUsed GetAccountSummary GetGroup GetGroupPolicy GetOpenIDConnectProvider GetPolicy \
    GetPolicyVersion GetRole GetRolePolicy GetUser GetUserPolicy ListAccessKeys ListAttachedGroupPolicies \
    ListAttachedRolePolicies ListAttachedUserPolicies ListEntitiesForPolicy ListGroupPolicies ListGroups \
    ListGroupsForUser ListOpenIDConnectProviderTags ListOpenIDConnectProviders ListPolicies ListPolicyTags \
    ListPolicyVersions ListRolePolicies ListRoleTags ListRoles ListUserPolicies ListUserTags ListUsers \
    PutGroupPolicy PutRolePermissionsBoundary PutRolePolicy PutUserPermissionsBoundary PutUserPolicy \
    RemoveClientIDFromOpenIDConnectProvider RemoveUserFromGroup SetDefaultPolicyVersion TagOpenIDConnectProvider \
    TagPolicy TagRole TagUser UntagOpenIDConnectProvider UntagPolicy UntagRole UntagUser UpdateAccessKey \
    UpdateAssumeRolePolicy UpdateGroup UpdateOpenIDConnectProviderThumbprint UpdateRole UpdateRoleDescription \
    UpdateUser \
    ChangePassword GetAccountPasswordPolicy ListAccountAliases ListInstanceProfilesForRole ListMFADevices PassRole";

const SNS: &str = "CreateTopic DeleteTopic GetTopicAttributes ListTopics Publish SetTopicAttributes";

/// Ceph's names for actions that AWS calls otherwise.
const SYNONYMS: [(&str, Operation); 4] = [
    ("s3:GetBucketEncryption", Operation::GetBucketEncryption),
    ("s3:PutBucketEncryption", Operation::PutBucketEncryption),
    ("s3:GetPublicAccessBlock", Operation::GetPublicAccessBlock),
    ("s3:PutPublicAccessBlock", Operation::PutPublicAccessBlock),
];

/// An action or pattern of S3 as it is matched, in lower case. `None` if there is no such action.
pub fn usual_name(action: &str) -> Option<String> {
    let synonym = SYNONYMS.iter().find(|(name, _)| name.eq_ignore_ascii_case(action));
    let action = synonym.map_or(action, |(_, operation)| operation.action());
    let of_operations =
        Operation::ALL.iter().flat_map(|operation| [operation.action(), operation.action_on_version()]);
    let names = of_operations.filter_map(|action| action.strip_prefix("s3:")).chain(OTHERS.split(' '));
    among("s3", names, action)
}

pub fn of_sts(action: &str) -> Option<String> {
    among("sts", STS.split(' '), action)
}

pub fn of_iam(action: &str) -> Option<String> {
    among("iam", IAM.split(' '), action)
}

pub fn of_sns(action: &str) -> Option<String> {
    among("sns", SNS.split(' '), action)
}

fn among(wanted: &str, mut names: impl Iterator<Item = &'static str>, action: &str) -> Option<String> {
    let is_known = match action.split_once(':') {
        Some((service, name)) if service.eq_ignore_ascii_case(wanted) => {
            name.contains(['*', '?']) || names.any(|known| known.eq_ignore_ascii_case(name))
        }
        _ => action == "*",
    };
    is_known.then(|| action.to_ascii_lowercase())
}
