//! A metrics page.

pub struct Metrics(pub String);

impl Metrics {
    /// The sum of the series that match a selector such as `name` or `name{label="value"}`.
    #[track_caller]
    pub fn get(&self, selector: &str) -> u64 {
        let (name, label) = selector
            .trim_end_matches('}')
            .split_once('{')
            .unwrap_or((selector, ""));
        let is_selected =
            |line: &&str| line.split(['{', ' ']).next() == Some(name) && line.contains(label);
        let values = self
            .0
            .lines()
            .filter(is_selected)
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap() as u64);
        values
            .reduce(|sum, value| sum + value)
            .unwrap_or_else(|| panic!("there is no {selector} in\n{}", self.0))
    }

    #[track_caller]
    pub fn assert_all_are_in_the_manual(&self) {
        let names = self
            .0
            .lines()
            .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
        let names: Vec<_> = names.filter(|name| name.starts_with("weir_")).collect();
        assert!(names.contains(&"weir_alerts_total"));
        for name in names {
            assert!(
                include_str!("../../docs/metrics.md").contains(&format!("`{name}`")),
                "{name}"
            );
        }
    }

    #[track_caller]
    pub fn assert_every_packet_is_accounted_for(&self) {
        let sum = |names: &[&str]| names.iter().map(|name| self.get(name)).sum::<u64>();
        assert_eq!(
            sum(&["weir_port_rx_packets_total", "weir_created_packets_total"]),
            sum(&[
                "weir_port_tx_packets_total",
                "weir_drops_total",
                "weir_queued_packets"
            ]),
            "{}",
            self.0
        );
    }
}
