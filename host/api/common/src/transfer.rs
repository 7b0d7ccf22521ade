//! Moves an object's data: into a reply, or into a copy.

use futures_util::StreamExt;
use weirgate_engine::Error::DataGone;
use weirgate_engine::{Direction, ObjectReader, Received, Shaper, UploadWriter};
use weirgate_model::Bucket;

use crate::{Body, Context, Result};

/// How often a read starts over because the object was replaced between its look-up and its opening.
pub const ATTEMPTS: usize = 4;

pub fn unless_gone<T>(outcome: weirgate_engine::Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(DataGone) => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}

/// The first piece is read at once, so that damage in it is an error reply and not a cut connection.
pub async fn body(mut reader: ObjectReader, length: u64) -> Result<Body> {
    let first = reader.next().await?.unwrap_or_default();
    let rest = ((first.len() as u64) < length).then(|| {
        let step = |mut reader: ObjectReader| async move {
            let piece =
                reader.next().await.inspect_err(|error| tracing::error!(%error, "a download was cut off"));
            Ok(piece.map_err(std::io::Error::other)?.map(|piece| (piece, reader)))
        };
        futures_util::stream::try_unfold(reader, step).boxed()
    });
    Ok(Body { length, first, rest })
}

/// A copy is paced as a download from `source` and an upload to the request's bucket would be.
pub async fn copy(
    context: &Context<'_>,
    source: &Bucket,
    mut reader: ObjectReader,
    mut upload_writer: UploadWriter,
) -> Result<Received> {
    let mut outgoing = shaper(context, source).await?;
    let mut incoming = shaper(context, context.bucket()?).await?;
    while let Some(mut read) = reader.next().await? {
        while !read.is_empty() {
            let mut piece = outgoing.take(Direction::Out, &mut read).await;
            while !piece.is_empty() {
                upload_writer.write(&incoming.take(Direction::In, &mut piece).await).await?;
            }
        }
        tokio::task::yield_now().await;
    }
    Ok(upload_writer.end())
}

async fn shaper(context: &Context<'_>, bucket: &Bucket) -> Result<Shaper> {
    Ok(context.engine.rates().shaper(context.payer_in(bucket).unwrap_or(&bucket.owner), bucket).await?)
}
