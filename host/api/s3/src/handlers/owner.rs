//! Users as replies show them.

use weirgate_api::Result;
use weirgate_api::xml::Xml;
use weirgate_engine::Engine;
use weirgate_model::UserId;

pub struct Owner {
    pub id: UserId,
    /// `None` for a user who has been deleted.
    display_name: Option<String>,
}

impl Owner {
    pub async fn find(engine: &Engine, id: &UserId) -> Result<Self> {
        Ok(Self {
            id: id.clone(),
            display_name: engine.accounts().user(id).await?.map(|user| user.display_name.clone()),
        })
    }

    /// Writes the user `id`, with a name if that is this user.
    pub fn write_id(&self, xml: &mut Xml, id: &str) {
        xml.text("ID", id);
        if let Some(name) = self.display_name.as_ref().filter(|_| id == self.id.as_str()) {
            xml.text("DisplayName", name);
        }
    }

    pub fn write(&self, xml: &mut Xml, element: &'static str) {
        xml.group(element, |xml| self.write_id(xml, &self.id));
    }
}
