//! The resources through which a plugin reads and writes an object's data.

use bytes::Bytes;
use wasmtime::component::Resource;
use weirgate_engine::{ObjectReader, UploadWriter};
use weirgate_model::bounds::plugin::OPEN_OBJECTS;
use weirgate_model::{Attributes, ObjectKey};

use super::access::Target;
use super::attributes;
use crate::host::Host;
use crate::imports::weirgate::plugin::objects::{HostReader, HostWriter, Info};
use crate::memory::MemoryMeter;
use crate::{Failure, Result};

/// The most that a reader holds of its object.
pub(super) const READER_BYTES: usize = 1 << 20;

/// The objects that one call has open, and has changed.
#[derive(Default)]
pub(crate) struct Streams {
    pub(super) written: usize,
    open: usize,
    buffered: usize,
    /// The most of `buffered` that has been counted as the call's memory.
    counted: usize,
}

impl Streams {
    pub(super) fn make_room(&mut self, buffer: usize, memory: &mut MemoryMeter) -> Result<()> {
        if self.open >= OPEN_OBJECTS {
            return Err(Failure::new(
                "too-many",
                format!("One call has at most {OPEN_OBJECTS} objects open."),
            ));
        }
        let more = (self.buffered + buffer).saturating_sub(self.counted);
        memory.take(more)?;
        self.counted += more;
        Ok(())
    }

    pub(super) fn opened(&mut self, buffer: usize) {
        self.open += 1;
        self.buffered += buffer;
    }

    fn closed(&mut self, buffer: usize) {
        self.open -= 1;
        self.buffered -= buffer;
    }
}

pub struct Reader {
    info: Info,
    /// `None` after a failure, so that no later read passes for the end.
    data: Option<ObjectReader>,
    ahead: Bytes,
}

impl Reader {
    pub(super) fn new(info: Info, data: ObjectReader) -> Self {
        Self { info, data: Some(data), ahead: Bytes::new() }
    }
}

pub struct Writer {
    target: Target,
    attributes: Attributes,
    /// `None` once it is finished, or a write has failed.
    data: Option<UploadWriter>,
}

impl Writer {
    pub(super) fn new(target: Target, attributes: Attributes, data: UploadWriter) -> Self {
        Self { target, attributes, data: Some(data) }
    }
}

fn ended() -> Failure {
    Failure::internal("The plugin has used a reader or a writer that is finished, or has failed.")
}

impl HostReader for Host {
    async fn info(&mut self, reader: Resource<Reader>) -> wasmtime::Result<Info> {
        Ok(self.handles.get(&reader)?.info.clone())
    }

    async fn read(&mut self, reader: Resource<Reader>, most: u32) -> Result<Vec<u8>> {
        let reader = self.handles.get_mut(&reader)?;
        let mut data = reader.data.take().ok_or_else(ended)?;
        while reader.ahead.is_empty() {
            let Some(bytes) = data.next().await? else { break };
            reader.ahead = bytes;
        }
        reader.data = Some(data);
        Ok(reader.ahead.split_to(reader.ahead.len().min(most.max(1) as usize)).into())
    }

    async fn drop(&mut self, reader: Resource<Reader>) -> wasmtime::Result<()> {
        self.handles.delete(reader)?;
        self.streams.closed(READER_BYTES);
        Ok(())
    }
}

impl HostWriter for Host {
    async fn write(&mut self, writer: Resource<Writer>, bytes: Vec<u8>) -> Result<()> {
        let writer = self.handles.get_mut(&writer)?;
        let mut data = writer.data.take().ok_or_else(ended)?;
        data.write(&bytes).await?;
        writer.data = Some(data);
        Ok(())
    }

    async fn finish(&mut self, writer: Resource<Writer>) -> Result<Info> {
        let Writer { target, attributes, data } = self.handles.get_mut(&writer)?;
        let data = data.take().ok_or_else(ended)?.end();
        let key = ObjectKey::new(&target.key)?;
        let object = self.txn.put_object(&target.bucket, &key, data, std::mem::take(attributes)).await?;
        let note = format!("object {:?} written to bucket {}", target.key, target.bucket.address);
        let info = attributes::describe(target, &object, true);
        self.note_unless_routine(note);
        Ok(info)
    }

    async fn drop(&mut self, writer: Resource<Writer>) -> wasmtime::Result<()> {
        self.handles.delete(writer)?;
        self.streams.closed(self.shared.engine.objects().upload_buffer_bytes());
        Ok(())
    }
}
