//! The condition keys that a policy may name. A misspelt one is refused, since a `Deny` that rests on it
//! would never apply.

/// In lower case. Those that end in `/` take a tag's name.
const KNOWN: &str = "aws:currenttime aws:epochtime aws:federatedprovider aws:multifactorauthage \
    aws:multifactorauthpresent aws:principalaccount aws:principalarn aws:principaltag/ aws:principaltype \
    aws:principalisawsservice aws:viaawsservice s3:locationconstraint s3:tlsversion \
    aws:referer aws:requestedregion aws:requesttag/ aws:resourceaccount aws:resourcetag/ aws:securetransport \
    aws:sourceip aws:tagkeys aws:tokenissuetime aws:useragent aws:userid aws:username s3:authtype s3:delimiter \
    s3:existingobjecttag/ s3:if-match s3:if-none-match s3:max-keys s3:object-lock-legal-hold \
    s3:object-lock-mode s3:object-lock-remaining-retention-days s3:object-lock-retain-until-date \
    s3:objectcreationoperation s3:prefix s3:requestobjecttag/ s3:requestobjecttagkeys s3:resourceaccount \
    s3:resourcetag/ s3:signatureage s3:signatureversion s3:versionid s3:x-amz-acl s3:x-amz-content-sha256 \
    s3:x-amz-copy-source s3:x-amz-grant-full-control s3:x-amz-grant-read s3:x-amz-grant-read-acp \
    s3:x-amz-grant-write s3:x-amz-grant-write-acp s3:x-amz-metadata-directive s3:x-amz-object-ownership \
    s3:x-amz-server-side-encryption s3:x-amz-server-side-encryption-aws-kms-key-id \
    s3:x-amz-server-side-encryption-customer-algorithm s3:x-amz-storage-class \
    s3:x-amz-website-redirect-location iam:permissionsboundary iam:policyarn iam:resourcetag/ \
    sts:authentication sts:externalid sts:rolesessionname";

/// AWS has these, and policies that come from there name them. They have no value there either, on a direct
/// call over the internet from an account that is in no organisation.
const ALWAYS_ABSENT: &str = "aws:calledvia aws:calledviafirst aws:calledvialast aws:principalorgid \
    aws:principalorgpaths aws:principalservicename aws:resourceorgid aws:sourceaccount aws:sourcearn \
    aws:sourceidentity aws:sourceorgid aws:sourceowner aws:sourcevpc aws:sourcevpce aws:vpcsourceip \
    s3:accesspointnetworkorigin s3:dataaccesspointaccount s3:dataaccesspointarn sts:sourceidentity \
    sts:transitivetagkeys";

/// The keys of other services and of identity providers cannot be listed, and pass.
pub fn is_known(key: &str) -> bool {
    let key = key.to_ascii_lowercase();
    let name = key.split_inclusive('/').next().unwrap_or_default();
    match key.split_once(':') {
        Some(("aws" | "s3" | "iam" | "sts", _)) => {
            KNOWN.split(' ').chain(ALWAYS_ABSENT.split(' ')).any(|known| known == name)
        }
        Some(_) => true,
        None => false,
    }
}
