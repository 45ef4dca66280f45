//! What drivers do not report, and only their source tells. This is of DPDK 22.11 and 24.11.

/// How the frames that arrive come to be in one receive queue or another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spreading {
    /// By RSS. Without it, all are in the first.
    Rss,
    /// By RSS, or else by the device's own choice among the queues that are open.
    RssOrOwn,
    /// By the far end, which does not know how many are open.
    FarEnd,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Quirks {
    /// It only copies frames, of any length and in any number of buffers, and is never reset.
    pub is_software: bool,
    pub spreading: Spreading,
    /// The most queues that work, where that is fewer than it reports.
    pub max_queues: u16,
    pub needs_power_of_two_queues: bool,
    /// It may hash TCP's ports though it was asked for addresses alone.
    pub hashes_ports: bool,
    /// The buffers that it takes for each receive descriptor.
    pub rx_buffers: u16,
    /// The same when it scatters frames.
    pub scattered_rx_buffers: u16,
    /// It may lose a frame that needs several buffers, though it offers to scatter.
    pub loses_scattered_frames: bool,
    /// No counter that it offers shows the frames that it drops as too long.
    pub hides_oversized_frames: bool,
    /// The ends of the names of extended counters whose sum has errors that `ierrors` lacks.
    pub error_xstats: &'static [&'static str],
    /// If it has no promiscuous mode, it has no filter either.
    pub may_lack_a_filter: bool,
}

const NONE: Quirks = Quirks {
    is_software: false,
    spreading: Spreading::Rss,
    max_queues: u16::MAX,
    needs_power_of_two_queues: false,
    hashes_ports: false,
    rx_buffers: 1,
    scattered_rx_buffers: 1,
    loses_scattered_frames: false,
    hides_oversized_frames: false,
    error_xstats: &[],
    may_lack_a_filter: false,
};

const IGB_ERRORS: &[&str] = &["rx_crc_errors", "rx_align_errors", "rx_oversize_errors"];

pub(crate) const VHOST: &str = "net_vhost";

#[rustfmt::skip]
const DRIVERS: &[(&[&str], Quirks)] = &[
    // It reports two queues, but all its chips have one context for sending.
    (&["net_e1000_em"], Quirks { max_queues: 1, hides_oversized_frames: true, ..NONE }),
    // QEMU's model of it drops frames that are too long without raising their counter.
    (&["net_e1000_igb"], Quirks { hides_oversized_frames: true, error_xstats: IGB_ERRORS, ..NONE }),
    (&["net_igc"], Quirks { error_xstats: IGB_ERRORS, ..NONE }),
    // Before the X550, an entry of the redirection table has four bits.
    (&["net_ixgbe"], Quirks { max_queues: 16, ..NONE }),
    // It counts in the queues of VMDq pools.
    (&["net_i40e"], Quirks { max_queues: 64, ..NONE }),
    // More queues take a physical function that offers large VFs. That also chooses what is hashed.
    (&["net_iavf"], Quirks { max_queues: 16, hashes_ports: true, ..NONE }),
    // Scattering adds an aggregation ring of four times the size.
    (&["net_bnxt"], Quirks { scattered_rx_buffers: 5, ..NONE }),
    (&["net_mlx4"], Quirks { needs_power_of_two_queues: true, ..NONE }),
    (&["net_gve"], Quirks { spreading: Spreading::RssOrOwn, ..NONE }),
    (&["net_virtio", "net_virtio_user"], Quirks { spreading: Spreading::RssOrOwn, may_lack_a_filter: true, ..NONE }),
    // Each receive queue has two rings. The driver states no number of buffers for a frame, which
    // QEMU's model takes for one.
    (&["net_vmxnet3"], Quirks {
        needs_power_of_two_queues: true,
        hashes_ports: true,
        rx_buffers: 2,
        loses_scattered_frames: true,
        error_xstats: &["_drop_err"],
        ..NONE
    }),
    (&["net_af_packet", "net_af_xdp"], Quirks { spreading: Spreading::FarEnd, ..NONE }),
    (&[VHOST], Quirks { is_software: true, spreading: Spreading::FarEnd, ..NONE }),
    // memif reports 1,518 bytes as its longest frame, and null and pcap report no chains.
    (&["net_memif", "net_null", "net_pcap", "net_ring"], Quirks { is_software: true, ..NONE }),
];

impl Quirks {
    pub fn of(driver: &str) -> Self {
        let known = DRIVERS.iter().find(|(names, _)| names.contains(&driver));
        known.map_or(NONE, |&(_, quirks)| quirks)
    }
}
