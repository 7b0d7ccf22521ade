//! Objects in memory. No bucket has versions.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::objects::{Entry, Info, ObjectPage};
use crate::testing::world::{Data, granted, page, with};
use crate::{Error, Field, Result};

#[derive(Clone)]
pub struct Object {
    info: Info,
    data: Vec<u8>,
}

impl Object {
    pub fn new(key: &str, headers: &[Field], tags: &[Field], data: Vec<u8>) -> Self {
        let mut hasher = DefaultHasher::new();
        data.hash(&mut hasher);
        let lower = |header: &Field| Field::new(header.name.to_ascii_lowercase(), &header.value);
        let info = Info {
            key: key.into(),
            version: None,
            size: data.len() as u64,
            etag: format!("{:032x}", hasher.finish()),
            modified: with(|world| world.now),
            headers: headers.iter().map(lower).collect(),
            tags: tags.into(),
        };
        Self { info, data }
    }
}

impl Data {
    pub fn object(&mut self, bucket: &str, key: &str, version: Option<&str>) -> Result<&mut Object> {
        self.bucket(bucket)?;
        let found = self.objects.get_mut(&(bucket.into(), key.into())).filter(|_| version.is_none());
        found.ok_or_else(|| Error::new("no-such-object", format!("The bucket has no object {key}.")))
    }
}

/// An object that is being read.
pub struct Reader {
    object: Object,
    position: Cell<usize>,
}

impl Reader {
    /// The object's size, headers and tags.
    pub fn info(&self) -> Info {
        self.object.info.clone()
    }

    /// The next bytes, `most` or fewer. Empty at the end.
    pub fn read(&self, most: u32) -> Result<Vec<u8>> {
        let rest = self.object.data.get(self.position.get()..).unwrap_or_default();
        let piece = &rest[..rest.len().min(most as usize)];
        self.position.set(self.position.get() + piece.len());
        Ok(piece.into())
    }
}

/// An object that is being written. One that is dropped before it is finished leaves nothing.
pub struct Writer {
    place: (String, String),
    headers: Vec<Field>,
    tags: Vec<Field>,
    data: RefCell<Vec<u8>>,
}

impl Writer {
    /// Adds to its data.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        self.data.borrow_mut().extend(bytes);
        Ok(())
    }

    /// Makes it the current version.
    pub fn finish(&self) -> Result<Info> {
        let object = Object::new(&self.place.1, &self.headers, &self.tags, self.data.take());
        with(|world| world.data.objects.insert(self.place.clone(), object.clone()));
        Ok(object.info)
    }
}

/// Without a version, the current one. Needs `objects:read`.
pub fn head(bucket: &str, key: &str, version: Option<&str>) -> Result<Info> {
    granted("objects:read", |data| Ok(data.object(bucket, key, version)?.info.clone()))
}

/// One page of the current objects, in order of key. Needs `objects:read`.
pub fn list_objects(
    bucket: &str,
    prefix: &str,
    delimiter: Option<&str>,
    after: Option<&str>,
    limit: u32,
) -> Result<ObjectPage> {
    granted("objects:read", |data| {
        data.bucket(bucket)?;
        let mut rows = BTreeMap::new();
        for ((_, key), object) in data.objects.iter().filter(|((name, _), _)| name == bucket) {
            let Some(rest) = key.strip_prefix(prefix) else { continue };
            let Info { size, etag, modified, .. } = object.info.clone();
            match delimiter.and_then(|mark| Some([prefix, rest.split_once(mark)?.0, mark].concat())) {
                Some(folder) => rows.insert(folder.clone(), Err(folder)),
                None => rows.insert(key.clone(), Ok(Entry { key: key.clone(), size, etag, modified })),
            };
        }
        let (rows, next) = page(rows, after, limit);
        let prefixes = rows.iter().cloned().filter_map(|row| row.err()).collect();
        Ok(ObjectPage { objects: rows.into_iter().flatten().collect(), prefixes, next })
    })
}

/// Reads from byte `start` on. Needs `objects:read`.
pub fn open(bucket: &str, key: &str, version: Option<&str>, start: u64) -> Result<Reader> {
    granted("objects:read", |data| {
        Ok(Reader { object: data.object(bucket, key, version)?.clone(), position: (start as usize).into() })
    })
}

/// The object is private, and the bucket's owner's. Needs `objects:write`.
pub fn create(bucket: &str, key: &str, headers: &[Field], tags: &[Field]) -> Result<Writer> {
    granted("objects:write", |data| {
        data.bucket(bucket)?;
        let place = (bucket.into(), key.into());
        Ok(Writer { place, headers: headers.into(), tags: tags.into(), data: RefCell::default() })
    })
}

/// Replaces all its tags. Needs `objects:write`.
pub fn set_tags(bucket: &str, key: &str, version: Option<&str>, tags: &[Field]) -> Result<()> {
    granted("objects:write", |data| {
        data.object(bucket, key, version)?.info.tags = tags.into();
        Ok(())
    })
}

/// As S3's DeleteObject. Needs `objects:delete`.
pub fn delete(bucket: &str, key: &str, version: Option<&str>) -> Result<()> {
    granted("objects:delete", |data| {
        data.bucket(bucket)?;
        if version.is_none() {
            data.objects.remove(&(bucket.into(), key.into()));
        }
        Ok(())
    })
}
