//! Keeps a small JPEG of each PNG and JPEG picture, at `BUCKET/KEY` in a bucket of the operator's.
//!
//!     weirgate plugin config thumbnails bucket=thumbnails
//!
//! It goes by what the key holds now, and not by what the event says, so events may come twice or out of order.

use std::io::Cursor;

use image::{ImageFormat, ImageReader, Limits};
use weirgate_sdk::{Error, Event, Field, Result, config, objects};

/// Together they fit in the default `memory` limit.
const FILE_BYTES: u64 = 8 << 20;
const PIXEL_BYTES: u64 = 36 << 20;

weirgate_sdk::event!(follow);

fn follow(event: &Event) -> Result<()> {
    let store = config::get("bucket").unwrap_or_default();
    let (Some(bucket), Some(key)) = (&event.bucket, &event.key) else { return Ok(()) };
    if *bucket == store {
        return Ok(());
    }
    let name = format!("{bucket}/{key}");
    let Some(picture) = picture_at(bucket, key)? else { return forget(&store, &name) };
    let thumbnail = shrink(&picture, config::parse("pixels")?.unwrap_or_default())
        .map_err(|cause| Error::new("invalid-picture", cause.to_string()))?;
    let writer = objects::create(&store, &name, &[Field::new("content-type", "image/jpeg")], &[])?;
    writer.write(&thumbnail)?;
    writer.finish().map(drop)
}

/// `None` unless the key holds a picture that is not too large.
fn picture_at(bucket: &str, key: &str) -> Result<Option<Vec<u8>>> {
    let reader = match objects::open(bucket, key, None, 0) {
        Err(error) if error.status() == 404 || error.name == "wrong-customer-key" => return Ok(None),
        reader => reader?,
    };
    let start = reader.read(16)?;
    if reader.info().size > FILE_BYTES
        || !image::guess_format(&start).is_ok_and(|format| format.reading_enabled())
    {
        return Ok(None);
    }
    Ok(Some([start, reader.read_all()?].concat()))
}

fn forget(store: &str, name: &str) -> Result<()> {
    match objects::head(store, name, None) {
        Err(error) if error.name == "no-such-object" => Ok(()),
        found => found.and_then(|_| objects::delete(store, name, None)),
    }
}

fn shrink(picture: &[u8], pixels: u32) -> image::ImageResult<Vec<u8>> {
    let mut limits = Limits::default();
    limits.max_alloc = Some(PIXEL_BYTES);
    let mut reader = ImageReader::new(Cursor::new(picture)).with_guessed_format()?;
    reader.limits(limits);
    let mut thumbnail = Cursor::new(Vec::new());
    reader.decode()?.thumbnail(pixels, pixels).into_rgb8().write_to(&mut thumbnail, ImageFormat::Jpeg)?;
    Ok(thumbnail.into_inner())
}
