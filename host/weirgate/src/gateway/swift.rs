//! The path of a Swift request: the same steps as S3's, and the same admission and bill.

use http::request::Parts;
use weirgate_s3::{Peer, Reply, Result, Site};
use weirgate_swift::{Call, Proof, Request};

use super::{Exchange, Gateway};

impl Gateway {
    pub(super) async fn answer_swift(
        &self,
        site: &Site,
        head: Parts,
        peer: Peer,
        exchange: &mut Exchange,
    ) -> Reply {
        let mut proof = Proof::NONE;
        let answer = self.swift_steps(site, head, peer, &mut proof, exchange).await;
        weirgate_swift::finish(answer, &proof.caller, &exchange.request_id)
    }

    async fn swift_steps(
        &self,
        site: &Site,
        head: Parts,
        peer: Peer,
        proof: &mut Proof,
        exchange: &mut Exchange,
    ) -> Result<Reply> {
        let request = Request::parse(head, peer, exchange.request_id.clone())?;
        if let Some(reply) = self.swift.answer_outside_accounts(&request).await? {
            return Ok(reply);
        }
        let proven = self.swift.authenticate(&request).await.map(|proven| *proof = proven);
        let mut call = Call::new(&self.engine, site, &request, proof).await?;
        exchange.watch.identified(&call);
        exchange.cors_headers = call.cors_headers().await?;
        proven?;
        call.set_early_reply(exchange.early_reply());
        let verdict = call.authorize().await;
        exchange.admit(&call, verdict.as_ref().err()).await?;
        let reply = verdict?.handle(&mut exchange.payload).await?;
        exchange.find_room(reply)
    }
}
