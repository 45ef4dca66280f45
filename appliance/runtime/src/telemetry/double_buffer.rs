//! Passes tables from the workers to the control side and back, so that no worker clears or copies one.

use std::iter;
use std::sync::Arc;

use crossbeam::queue::ArrayQueue;

/// Two tables for each worker, or none if they are not wanted. Either queue has room for all.
pub struct DoubleBuffer<T> {
    empty: ArrayQueue<T>,
    used: ArrayQueue<T>,
}

/// One worker's table. It is handed in when the worker ends.
pub struct ActiveTable<T> {
    pub table: Option<T>,
    buffers: Arc<DoubleBuffer<T>>,
}

impl<T> DoubleBuffer<T> {
    pub fn new(workers: usize, make: impl FnMut() -> Option<T>) -> Arc<Self> {
        let [empty, used] = [2 * workers; 2].map(ArrayQueue::new);
        (iter::from_fn(make).take(empty.capacity())).for_each(|table| _ = empty.push(table));
        Arc::new(Self { empty, used })
    }

    pub fn activate(self: &Arc<Self>) -> ActiveTable<T> {
        ActiveTable {
            table: self.empty.pop(),
            buffers: self.clone(),
        }
    }

    /// Shows `empty_out` each table that has been handed in, and makes it available again.
    pub fn read(&self, mut empty_out: impl FnMut(&mut T)) {
        while let Some(mut table) = self.used.pop() {
            empty_out(&mut table);
            self.empty.push(table).ok();
        }
    }
}

impl<T> ActiveTable<T> {
    /// Trades the table for an empty one. If there is none just now, it goes on with the same.
    pub fn swap(&mut self) {
        if let Some(empty) = self.buffers.empty.pop() {
            self.replace(Some(empty));
        }
    }

    fn replace(&mut self, next: Option<T>) {
        if let Some(used) = std::mem::replace(&mut self.table, next) {
            self.buffers.used.push(used).ok();
        }
    }
}

impl<T> Drop for ActiveTable<T> {
    fn drop(&mut self) {
        self.replace(None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_count_is_lost_to_a_late_reader_or_to_the_end_of_a_worker() {
        let buffers = DoubleBuffer::new(1, || Some(0));
        let (mut active, mut read) = (buffers.activate(), Vec::new());
        for count in [1, 10, 100] {
            *active.table.as_mut().unwrap() += count;
            active.swap();
        }
        drop(active);
        buffers.read(|table| read.push(std::mem::take(table)));
        assert_eq!(read, [1, 110]);
    }
}
