#!/usr/bin/env bash
# signed-curl.sh METHOD TARGET: prints the reply's body, then its status on a line of its own.
#
# Signs as providers' ostor scripts do: SigV2 over the target up to its first `&`, with a numeric
# offset in the date, nothing escaped, and no Content-Length.
set -euo pipefail

signed_curl() {
    local method=$1 target=$2 now signature
    now=$(date -R)
    signature=$(printf '%s\n\n\n%s\n%s' "$method" "$now" "${target%%&*}" |
        openssl dgst -sha1 -hmac "$AWS_SECRET_ACCESS_KEY" -binary | base64)
    curl --disable --silent --show-error --request "$method" --write-out '\n%{http_code}' \
        --header "Date: $now" --header "Authorization: AWS $AWS_ACCESS_KEY_ID:$signature" \
        "$AWS_ENDPOINT_URL$target"
}

signed_curl "$@"
