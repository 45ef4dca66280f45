//! What a device has lost.

use std::ffi::CStr;
use std::ptr;

use dpdk_sys as sys;

/// A device's counts since it was opened, whatever resets it has had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceStats {
    /// Frames that arrived when there was no room for them.
    pub rx_missed: u64,
    /// Frames that arrived damaged, too long or too short.
    pub rx_errors: u64,
    /// The times that the driver found the pool empty. The frame then waits, so it may not be lost.
    pub rx_no_buffer: u64,
    /// Frames that it took and could not send.
    pub tx_errors: u64,
    /// The times that it was started again after a reset.
    pub resets: u64,
}

/// Adds up counters that some drivers clear at a reset, and others keep.
#[derive(Debug, Default)]
pub(super) struct Totals {
    pub sums: DeviceStats,
    last: [u64; 4],
}

impl Totals {
    /// A driver that cannot answer leaves the totals as they are.
    pub fn read(&mut self, id: u16, error_xstats: &[&str]) {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: the port exists, and `stats` outlives the call.
        if unsafe { sys::rte_eth_stats_get(id, &mut stats) } == 0
            && let Some(extended) = sum_of_xstats(id, error_xstats)
        {
            // The two overlap by how much the hardware likes, and neither counts a frame twice.
            let errors = stats.ierrors.max(extended);
            self.add([stats.imissed, errors, stats.rx_nombuf, stats.oerrors]);
        }
    }

    fn add(&mut self, readings: [u64; 4]) {
        let DeviceStats {
            rx_missed,
            rx_errors,
            rx_no_buffer,
            tx_errors,
            resets: _,
        } = &mut self.sums;
        let sums = [rx_missed, rx_errors, rx_no_buffer, tx_errors];
        for ((sum, last), reading) in sums.into_iter().zip(self.last).zip(readings) {
            *sum += reading.checked_sub(last).unwrap_or(reading);
        }
        self.last = readings;
    }
}

/// Of the extended counters whose names have one of these endings.
fn sum_of_xstats(id: u16, endings: &[&str]) -> Option<u64> {
    if endings.is_empty() {
        return Some(0);
    }
    // SAFETY: the port exists, each table has room for `count` entries, and DPDK ends each name.
    unsafe {
        let status = sys::rte_eth_xstats_get_names(id, ptr::null_mut(), 0);
        let count = u32::try_from(status).ok()?;
        let mut names = vec![sys::rte_eth_xstat_name::default(); count as usize];
        let mut values = vec![sys::rte_eth_xstat::default(); count as usize];
        if sys::rte_eth_xstats_get_names(id, names.as_mut_ptr(), count) != status
            || sys::rte_eth_xstats_get(id, values.as_mut_ptr(), count) != status
        {
            return None;
        }
        let is_wanted = |entry: &sys::rte_eth_xstat_name| {
            let name = CStr::from_ptr(entry.name.as_ptr()).to_bytes();
            endings.iter().any(|end| name.ends_with(end.as_bytes()))
        };
        let wanted = names.iter().zip(values).filter(|(name, _)| is_wanted(name));
        Some(wanted.map(|(_, counter)| counter.value).sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_total_goes_on_whether_a_reset_clears_its_counter_or_not() {
        let mut totals = Totals::default();
        for readings in [[5, 7, 0, 0], [9, 8, 0, 0], [2, 8, 0, 0], [3, 10, 0, 0]] {
            totals.add(readings);
        }
        assert_eq!((totals.sums.rx_missed, totals.sums.rx_errors), (12, 10));
    }
}
