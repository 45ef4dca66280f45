//! Working memory that a worker's parsers reuse from one message to the next.

use std::any::Any;

/// One value of each type that has been asked for.
#[derive(Debug, Default)]
pub(crate) struct Scratch(Vec<Box<dyn Any + Send + Sync>>);

impl Scratch {
    /// The worker's `T`, as the last parser to use it left it.
    #[inline]
    pub(crate) fn get<T: Any + Default + Send + Sync>(&mut self) -> &mut T {
        let known = self.0.iter().position(|value| value.is::<T>());
        let at = known.unwrap_or_else(|| {
            self.0.push(Box::<T>::default());
            self.0.len() - 1
        });
        self.0[at]
            .downcast_mut()
            .expect("it was chosen by its type")
    }
}
