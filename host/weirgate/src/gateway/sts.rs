//! The path of a request for temporary credentials.

use weirgate_auth::Caller;
use weirgate_model::{Operation, bounds};
use weirgate_s3::{Action, Call, Reply, Request, Result, authenticate};
use weirgate_sts::StsAction;

use super::{Exchange, Frontend, Gateway};

impl Gateway {
    pub(super) async fn answer_sts(
        &self,
        frontend: &Frontend,
        which: StsAction,
        action: Action,
        mut request: Request,
        exchange: &mut Exchange,
    ) -> Result<Reply> {
        let (operation, payload) = (Operation::other(request.method.as_str()), &mut exchange.payload);
        exchange.watch.operation = Some(operation);
        let caller = match which.is_signed() {
            true => authenticate(&frontend.authenticator, &mut request, payload, operation, None).await?,
            false => Caller::Anonymous,
        };
        let call = Call::new(&self.engine, &frontend.site, &request, &caller, operation).await?;
        exchange.watch.identified(&call);
        let verdict = which.authorize(&call);
        exchange.admit(&call, verdict.as_ref().err()).await?;
        verdict?;
        // Only at its end is the form known to be the one that was signed.
        exchange.payload.collect(bounds::CONFIGURATION_BYTES).await?;
        self.sts.handle(which, &action, &call, &exchange.request_id).await
    }
}
