//! An object of a record that is written while its message is read, and costs nothing if nobody asks for it.

use crate::json::{Name, Object, Value};

/// Takes fields, and keeps them only if it is recorded.
#[derive(Debug)]
pub(crate) struct Draft(Option<Object>);

impl Draft {
    pub(crate) fn new(is_recorded: bool) -> Self {
        Self(is_recorded.then(Object::default))
    }

    /// An empty one, to go inside this one.
    pub(crate) fn inner(&self) -> Self {
        Self::new(self.0.is_some())
    }

    /// Has `write` add to the object, if there is one.
    pub(crate) fn write(&mut self, write: impl FnOnce(&mut Object)) {
        if let Some(object) = &mut self.0 {
            write(object);
        }
    }

    pub(crate) fn set(&mut self, name: impl Into<Name>, value: impl Into<Value>) {
        self.write(|object| object.set(name, value));
    }

    pub(crate) fn push(&mut self, name: &'static str, item: impl Into<Value>) {
        self.write(|object| object.push(name, item));
    }

    /// Makes it a field of `outer`, if it has any of its own.
    pub(crate) fn set_in(self, outer: &mut Object, name: &'static str) {
        if let Some(object) = self.0.filter(|object| !object.is_empty()) {
            outer.set(name, object);
        }
    }
}

impl From<Draft> for Value {
    fn from(draft: Draft) -> Self {
        draft.0.unwrap_or_default().into()
    }
}
