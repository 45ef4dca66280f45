//! The JSON objects that describe transactions in events.

use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};

use crate::Buffer;
use crate::transaction::Half;

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
enum Value {
    Word(&'static str),
    Text(String),
    Number(u64),
    Flag(bool),
    Object(Object),
    List(Vec<Object>),
}

/// A JSON object whose fields keep their order, and are left out when they have no value.
#[derive(Clone, Debug, Default)]
pub(crate) struct Object(Vec<(&'static str, Value)>);

impl Serialize for Object {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(self.0.len()))?;
        self.0
            .iter()
            .try_for_each(|(name, value)| map.serialize_entry(name, value))?;
        map.end()
    }
}

impl Object {
    pub(crate) fn with_capacity(fields: usize) -> Self {
        Self(Vec::with_capacity(fields))
    }

    pub(crate) fn word(&mut self, name: &'static str, word: &'static str) {
        self.0.push((name, Value::Word(word)));
    }

    pub(crate) fn string(&mut self, name: &'static str, text: Option<String>) {
        self.0.extend(text.map(|text| (name, Value::Text(text))));
    }

    pub(crate) fn text(&mut self, name: &'static str, text: Option<impl AsRef<[u8]>>) {
        self.string(name, text.map(|text| lossy(text.as_ref())));
    }

    pub(crate) fn number(&mut self, name: &'static str, number: Option<u64>) {
        self.0
            .extend(number.map(|number| (name, Value::Number(number))));
    }

    /// Adds `true` if it is set.
    pub(crate) fn flag(&mut self, name: &'static str, is_set: bool) {
        self.0.extend(is_set.then_some((name, Value::Flag(true))));
    }

    pub(crate) fn object(&mut self, name: &'static str, object: Self) {
        self.0.push((name, Value::Object(object)));
    }

    pub(crate) fn list(&mut self, name: &'static str, objects: Option<Vec<Self>>) {
        self.0
            .extend(objects.map(|objects| (name, Value::List(objects))));
    }

    /// Adds an object of those of `buffers` that `half` has, unless it has none.
    pub(crate) fn group(
        &mut self,
        name: &'static str,
        half: &Half,
        buffers: [(&'static str, Buffer); 2],
    ) {
        let mut group = Self::default();
        for (name, buffer) in buffers {
            group.text(name, half.get(buffer));
        }
        if !group.0.is_empty() {
            self.object(name, group);
        }
    }
}

/// Bytes that are not UTF-8 are written as `\xNN`, so that nothing is lost.
pub(crate) fn lossy(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}
