//! The JSON objects that describe transactions in events.

use std::borrow::Cow;

use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};

/// The name of a field.
pub type Name = Cow<'static, str>;

/// The value of a field.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
#[allow(missing_docs, reason = "each is named as in JSON")]
pub enum Value {
    Text(Cow<'static, str>),
    Unsigned(u64),
    Signed(i64),
    Real(f64),
    Boolean(bool),
    Object(Object),
    List(Vec<Value>),
}

macro_rules! values_from {
    ($($variant:ident: $($source:ty),*;)*) => {$($(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*)*};
}

values_from! {
    Text: &'static str, String;
    Unsigned: u8, u16, u32, u64;
    Signed: i8, i16, i32, i64;
    Real: f64;
    Boolean: bool;
    Object: Object;
}

impl From<usize> for Value {
    fn from(value: usize) -> Self {
        Self::Unsigned(value as u64)
    }
}

impl From<&[u8]> for Value {
    fn from(bytes: &[u8]) -> Self {
        lossy(bytes).into()
    }
}

impl<T: Into<Self>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

impl Value {
    fn heap_bytes(&self) -> usize {
        match self {
            Self::Text(Cow::Owned(text)) => text.capacity(),
            Self::Object(object) => object.heap_bytes(),
            Self::List(items) => {
                size_of_val(&items[..]) + items.iter().map(Self::heap_bytes).sum::<usize>()
            }
            _ => 0,
        }
    }
}

/// A JSON object whose fields keep their order, and are left out when they have no value.
#[derive(Clone, Debug, Default)]
pub struct Object(Vec<(Name, Value)>);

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
    /// An object with room for so many fields.
    pub fn with_capacity(fields: usize) -> Self {
        Self(Vec::with_capacity(fields))
    }

    /// Whether it has no field.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its fields, in order.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(name, value)| (&**name, value))
    }

    /// Adds a field that it does not have yet.
    pub fn put(&mut self, name: impl Into<Name>, value: impl Into<Value>) {
        self.0.push((name.into(), value.into()));
    }

    /// The same, if there is a value.
    pub fn put_some(&mut self, name: impl Into<Name>, value: Option<impl Into<Value>>) {
        if let Some(value) = value {
            self.put(name, value);
        }
    }

    /// The object with one more field.
    #[must_use]
    pub fn with(mut self, name: impl Into<Name>, value: impl Into<Value>) -> Self {
        self.put(name, value);
        self
    }

    fn field(&mut self, name: &str) -> Option<&mut Value> {
        Some(&mut self.0.iter_mut().find(|field| field.0 == name)?.1)
    }

    /// Adds a field, or gives it a new value.
    pub fn set(&mut self, name: impl Into<Name>, value: impl Into<Value>) {
        let name = name.into();
        match self.field(&name) {
            Some(old) => *old = value.into(),
            None => self.put(name, value),
        }
    }

    /// Gives a field another name, if it has that field.
    pub(crate) fn rename(&mut self, from: &str, to: &'static str) {
        if let Some(field) = self.0.iter_mut().find(|field| field.0 == from) {
            field.0 = to.into();
        }
    }

    /// Adds an item to the list of this name, which the first item makes.
    pub fn push(&mut self, name: impl Into<Name>, item: impl Into<Value>) {
        let name = name.into();
        match self.field(&name) {
            Some(Value::List(items)) => items.push(item.into()),
            _ => self.set(name, vec![item.into()]),
        }
    }

    /// The object in the field of this name.
    pub(crate) fn inner(&mut self, name: &str) -> Option<&mut Self> {
        match self.field(name)? {
            Value::Object(inner) => Some(inner),
            _ => None,
        }
    }

    /// Keeps the fields whose names `is_kept` accepts.
    pub(crate) fn keep(&mut self, is_kept: impl Fn(&str) -> bool) {
        self.0.retain(|field| is_kept(&field.0));
    }

    /// Adds the fields of `other`, which has none of its names.
    pub fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub(crate) fn text(&mut self, name: impl Into<Name>, text: Option<impl AsRef<[u8]>>) {
        self.put_some(name, text.map(|text| lossy(text.as_ref())));
    }

    pub(crate) fn number(&mut self, name: impl Into<Name>, number: Option<u64>) {
        self.put_some(name, number);
    }

    /// Adds `true` if it is set.
    pub(crate) fn flag(&mut self, name: impl Into<Name>, is_set: bool) {
        self.put_some(name, is_set.then_some(true));
    }

    pub(crate) fn object(&mut self, name: impl Into<Name>, object: Self) {
        self.put(name, object);
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let values = self.0.iter().map(|(_, value)| value.heap_bytes());
        self.0.capacity() * size_of::<(Name, Value)>() + values.sum::<usize>()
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

/// With a dot for each byte that is neither visible ASCII nor a line's end.
pub fn printable(bytes: &[u8]) -> String {
    let shown = |&byte| match byte {
        b' '..=b'~' | b'\r' | b'\n' => char::from(byte),
        _ => '.',
    };
    bytes.iter().map(shown).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_keep_their_order_when_they_are_replaced_or_added_to() {
        let mut object = Object::default().with("a", -1).with("b", &b"\xff\""[..]);
        object.push(String::from("c"), true);
        object.push("c", Object::default());
        object.set("a", 2_u8);
        assert_eq!(
            serde_json::to_string(&object).unwrap(),
            r#"{"a":2,"b":"\\xff\"","c":[true,{}]}"#
        );
    }
}
