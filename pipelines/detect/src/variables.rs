//! What `pcre` captures and `entropy` measures, under the names that rules give it.

use std::sync::Arc;

use weir_rules::VariableScope;

/// How much of a captured group is kept.
const MAX_VALUE: usize = 4096;

/// They are about as many as the rules name. Copies share their bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Variables {
    /// In the order in which they were first set.
    captured: Vec<(VariableScope, Arc<str>, Arc<[u8]>)>,
    /// The latest for each buffer.
    entropies: Vec<(&'static str, f64)>,
}

impl Variables {
    pub fn is_empty(&self) -> bool {
        self.captured.is_empty() && self.entropies.is_empty()
    }

    pub fn of(&self, scope: VariableScope) -> impl Iterator<Item = (&Arc<str>, &Arc<[u8]>)> {
        let own = self.captured.iter().filter(move |it| it.0 == scope);
        own.map(|(_, name, value)| (name, value))
    }

    pub fn entropies(&self) -> &[(&'static str, f64)] {
        &self.entropies
    }

    pub fn capture(&mut self, scope: VariableScope, name: Arc<str>, value: &[u8]) {
        self.set(scope, name, value[..value.len().min(MAX_VALUE)].into());
    }

    fn set(&mut self, scope: VariableScope, name: Arc<str>, value: Arc<[u8]>) {
        let known = (self.captured.iter()).position(|it| it.0 == scope && it.1 == name);
        match known {
            Some(at) => self.captured[at].2 = value,
            None => self.captured.push((scope, name, value)),
        }
    }

    pub fn measure(&mut self, label: &'static str, bits: f64) {
        match self.entropies.iter_mut().find(|it| it.0 == label) {
            Some(known) => known.1 = bits,
            None => self.entropies.push((label, bits)),
        }
    }

    /// Takes over the variables that `other` has in `scope`.
    pub fn adopt(&mut self, other: &Self, scope: VariableScope) {
        for (name, value) in other.of(scope) {
            self.set(scope, name.clone(), value.clone());
        }
    }

    pub fn forget(&mut self, scope: VariableScope) {
        self.captured.retain(|it| it.0 != scope);
    }

    pub fn heap_bytes(&self) -> usize {
        let bytes = self.captured.iter().map(|it| it.1.len() + it.2.len());
        size_of_val(&self.captured[..]) + size_of_val(&self.entropies[..]) + bytes.sum::<usize>()
    }
}
