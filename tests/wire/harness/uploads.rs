//! Multipart uploads.

use super::{Client, Request};

pub struct Upload {
    client: Client,
    /// The object's path with the upload's id.
    pub target: String,
    pub id: String,
}

impl Client {
    pub fn start_upload(&self, path: &str) -> Upload {
        self.post(&format!("{path}?uploads")).start_upload()
    }
}

impl Request {
    /// Sends this `POST …?uploads`.
    pub fn start_upload(&self) -> Upload {
        let id = self.ok().first("UploadId").unwrap();
        Upload {
            client: self.client.clone(),
            target: self.target.replace("?uploads", &format!("?uploadId={id}")),
            id,
        }
    }
}

impl Upload {
    pub fn part(&self, number: usize) -> Request {
        self.client.put(&format!("{}&partNumber={number}", self.target))
    }

    /// Uploads a part, and gives what names it in a completion.
    pub fn add(&self, number: usize, body: impl AsRef<[u8]>) -> (usize, String) {
        (number, self.part(number).body(body).ok().header("etag").unwrap().into())
    }

    pub fn complete(&self, parts: &[(usize, String)]) -> Request {
        let part = |(number, etag): &(usize, String)| {
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
        };
        let parts: String = parts.iter().map(part).collect();
        self.client
            .post(&self.target)
            .body(format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>"))
    }
}
