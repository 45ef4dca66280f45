//! How a stage shows its counts without knowing Prometheus.
//!
//! A stage counts in plain integers of its own. When asked, between bursts, it copies them into
//! [`Stats`], and the appliance adds up the stats of all workers.

/// How a metric's values behave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Only grows. Its name ends in `_total`.
    Counter,
    /// Goes up and down.
    Gauge,
    /// The series of a [`Delays`](crate::Delays).
    Histogram,
}

/// A metric's name and meaning, declared as a `static` beside the code that counts it.
#[derive(Debug, PartialEq, Eq)]
pub struct Metric {
    /// The full Prometheus name.
    pub name: &'static str,
    /// One sentence for the `HELP` line.
    pub help: &'static str,
    /// How its values behave.
    pub kind: Kind,
}

impl Metric {
    /// A metric that only grows.
    pub const fn counter(name: &'static str, help: &'static str) -> Self {
        Self {
            name,
            help,
            kind: Kind::Counter,
        }
    }

    /// A metric that [`Delays`](crate::Delays) reports. Its name ends in `_seconds`.
    pub const fn histogram(name: &'static str, help: &'static str) -> Self {
        Self {
            name,
            help,
            kind: Kind::Histogram,
        }
    }

    /// A metric that goes up and down.
    pub const fn gauge(name: &'static str, help: &'static str) -> Self {
        Self {
            name,
            help,
            kind: Kind::Gauge,
        }
    }
}

/// A label's name and value. Both are static, so no label can have unbounded values.
pub type Label = (&'static str, &'static str);

/// The value of one series.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stat {
    /// What was measured.
    pub metric: &'static Metric,
    /// Which series of the metric this is.
    pub labels: Vec<Label>,
    /// The count.
    pub value: u64,
}

/// The values of many series, each of which appears once.
#[derive(Clone, Debug, Default)]
pub struct Stats(Vec<Stat>);

impl Stats {
    /// Adds `value` to a series, which is created if it is new.
    pub fn add(&mut self, metric: &'static Metric, labels: &[Label], value: u64) {
        let known = |r: &&mut Stat| r.metric.name == metric.name && r.labels == labels;
        match self.0.iter_mut().find(known) {
            Some(stat) => stat.value += value,
            None => self.0.push(Stat {
                metric,
                labels: labels.to_vec(),
                value,
            }),
        }
    }

    /// Adds every series of `other`.
    pub fn merge(&mut self, other: &Self) {
        for stat in other.iter() {
            self.add(stat.metric, &stat.labels, stat.value);
        }
    }

    /// The sum of the series of `metric` that carry all of `labels`.
    pub fn sum(&self, metric: &Metric, labels: &[Label]) -> u64 {
        self.total(metric.name, labels)
    }

    /// The series of `metric`.
    pub fn series(&self, metric: &Metric) -> impl Iterator<Item = &Stat> {
        self.iter().filter(|stat| stat.metric.name == metric.name)
    }

    /// For a caller that has only the metric's name: the sum of the series called `name` that carry all of `labels`.
    pub fn total(&self, name: &str, labels: &[Label]) -> u64 {
        self.iter()
            .filter(|r| r.metric.name == name && labels.iter().all(|l| r.labels.contains(l)))
            .map(|r| r.value)
            .sum()
    }

    /// Every series, in the order of first appearance.
    pub fn iter(&self) -> impl Iterator<Item = &Stat> {
        self.0.iter()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    static DROPS: Metric = Metric::counter("drops_total", "Drops.");

    #[test]
    fn merging_adds_equal_series_and_keeps_others_apart() {
        let (mut first, mut second) = (Stats::default(), Stats::default());
        first.add(&DROPS, &[("reason", "flow")], 2);
        second.add(&DROPS, &[("reason", "flow")], 3);
        second.add(&DROPS, &[("reason", "shed")], 7);
        first.merge(&second);
        assert_eq!(first.iter().count(), 2);
        assert_eq!(first.total("drops_total", &[("reason", "flow")]), 5);
        assert_eq!(first.total("drops_total", &[]), 12);
    }
}
