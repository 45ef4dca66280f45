//! Which buckets of a group are live, by the ports and groups that they watch.

use crate::record::{Dependency, Recorder};
use crate::{Bucket, Tables};

/// Groups can watch each other in a circle. A bucket beyond either limit is not live.
const MAX_DEPTH: usize = 32;
const MAX_BUCKETS: usize = 4096;

/// For one upcall.
#[derive(Default)]
pub(super) struct Liveness {
    /// Those of watched groups that have been looked at.
    buckets: usize,
}

impl Liveness {
    pub fn is_live(&mut self, bucket: &Bucket, tables: &Tables, record: &mut Recorder) -> bool {
        self.is_live_within(bucket, MAX_DEPTH, tables, record)
    }

    fn is_live_within(
        &mut self,
        bucket: &Bucket,
        depth: usize,
        tables: &Tables,
        record: &mut Recorder,
    ) -> bool {
        let (port, group) = (bucket.watched_port(), bucket.watched_group());
        let watched = [port.map(Dependency::Link), group.map(Dependency::Group)];
        (watched.into_iter().flatten()).for_each(|it| record.depend_on(it));
        if port.map_or(group.is_none(), |port| tables.ports().is_live(port)) {
            return true;
        }
        let watched = (group.filter(|_| depth > 0)).and_then(|id| tables.group(id));
        for bucket in watched.iter().flat_map(|entry| &entry.group.buckets) {
            self.buckets += 1;
            if self.buckets > MAX_BUCKETS {
                break;
            } else if self.is_live_within(bucket, depth - 1, tables, record) {
                return true;
            }
        }
        false
    }
}
