//! A small map from rules, which outlasts a reload of them.

use crate::engine::RuleRef;

/// Something for each of a few rules, in the order of their keys.
#[derive(Debug)]
pub(crate) struct RuleMap<T>(Vec<(RuleRef, T)>);

impl<T> Default for RuleMap<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> RuleMap<T> {
    fn search(&self, rule: RuleRef) -> Result<usize, usize> {
        self.0
            .binary_search_by_key(&rule.key, |stored| stored.0.key)
    }

    pub fn get(&self, rule: RuleRef) -> Option<T> {
        self.search(rule).ok().map(|at| self.0[at].1)
    }

    pub fn set(&mut self, rule: RuleRef, value: Option<T>) {
        match (self.search(rule), value) {
            (Ok(at), Some(value)) => self.0[at] = (rule, value),
            (Ok(at), None) => _ = self.0.remove(at),
            (Err(at), Some(value)) => self.0.insert(at, (rule, value)),
            (Err(_), None) => {}
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (RuleRef, T)> {
        self.0.iter().copied()
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        self.0.retain_mut(|stored| keep(&mut stored.1));
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn heap_bytes(&self) -> usize {
        self.0.capacity() * size_of::<(RuleRef, T)>()
    }
}
