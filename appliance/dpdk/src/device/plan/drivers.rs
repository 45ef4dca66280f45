//! What real drivers report, from the `dev_infos_get` of each in DPDK 22.11 and 24.11.
//!
//! Where a figure comes from the firmware or the hypervisor, as most numbers of queues do, it is
//! a plausible one.

use dpdk_sys::{
    WEIR_RSS_ANY_IP as ANY_IP, WEIR_RSS_IP as IP, WEIR_RSS_SCTP as SCTP, WEIR_RSS_TCP as TCP,
    WEIR_RSS_UDP as UDP, WEIR_RX_IPV4_CKSUM as RX_IPV4, WEIR_RX_L4_CKSUM as RX_L4,
    WEIR_RX_RSS_HASH as HASH, WEIR_RX_SCATTER as SCATTER, WEIR_TX_IPV4_CKSUM as TX_IPV4,
    WEIR_TX_L4_CKSUM as TX_L4, WEIR_TX_MULTI_SEGS as CHAINS, WEIR_TX_TSO as TSO,
};

use crate::device::info::DeviceInfo;

/// What ethdev fills in for a driver that says nothing.
const ANY: u16 = u16::MAX;
const LEAST: u16 = 46;
/// `RTE_ETH_RSS_IPV6_EX` and its TCP and UDP variants, which are part of the sets above.
const EX: u64 = 0b111 << 15;
const V4_V6: u64 = (ANY_IP | TCP | UDP) & !EX;
const I40E_TYPES: u64 = (IP | TCP | UDP | SCTP) & !(ANY_IP | EX);
const E810_TYPES: u64 = I40E_TYPES | ANY_IP;
const RX: u64 = SCATTER | RX_IPV4 | RX_L4 | HASH;
const TX: u64 = CHAINS | TX_IPV4 | TX_L4 | TSO;
const VIRTIO: [u64; 2] = [SCATTER | RX_L4, TX & !TX_IPV4];

struct Row {
    device: &'static str,
    driver: &'static str,
    /// Receive and send.
    queues: [u16; 2],
    /// The least and the most.
    mtu: [u16; 2],
    frame: u32,
    offloads: [u64; 2],
    /// The types, and the length of the key.
    rss: (u64, u8),
    /// Without TSO and with it.
    segments: [u16; 2],
}

#[rustfmt::skip]
const ROWS: &[Row] = &[
    Row { device: "igb", driver: "net_e1000_igb", queues: [16, 16], mtu: [68, 16361], frame: 16383, offloads: [RX, TX], rss: (V4_V6 | EX, 40), segments: [255, 255] },
    Row { device: "e1000e", driver: "net_e1000_em", queues: [2, 2], mtu: [LEAST, ANY], frame: 9234, offloads: [RX & !HASH, TX & !TSO], rss: (0, 0), segments: [255, 255] },
    Row { device: "ixgbe", driver: "net_ixgbe", queues: [128, 64], mtu: [68, 15854], frame: 15872, offloads: [RX, TX], rss: (V4_V6 | EX, 40), segments: [40, 40] },
    Row { device: "i40e", driver: "net_i40e", queues: [320, 320], mtu: [68, 9702], frame: 9728, offloads: [RX, TX], rss: (I40E_TYPES, 52), segments: [8, 255] },
    Row { device: "ice", driver: "net_ice", queues: [64, 64], mtu: [68, 9702], frame: 9728, offloads: [RX, TX], rss: (E810_TYPES, 52), segments: [8, 4096] },
    Row { device: "ice in safe mode", driver: "net_ice", queues: [64, 64], mtu: [68, 9702], frame: 9728, offloads: [SCATTER, CHAINS | TSO], rss: (0, 52), segments: [8, 4096] },
    Row { device: "iavf", driver: "net_iavf", queues: [256, 256], mtu: [68, 9702], frame: 9728, offloads: [RX, TX], rss: (E810_TYPES, 52), segments: [8, 4096] },
    Row { device: "bnxt", driver: "net_bnxt", queues: [64, 64], mtu: [68, 9574], frame: 9600, offloads: [RX, TX], rss: (V4_V6, 40), segments: [ANY, ANY] },
    Row { device: "mlx4", driver: "net_mlx4", queues: [1024, 1024], mtu: [LEAST, ANY], frame: 65536, offloads: [RX, TX], rss: (IP | TCP | UDP, 40), segments: [ANY, ANY] },
    Row { device: "mlx5", driver: "mlx5_pci", queues: [1024, 1024], mtu: [68, 9978], frame: 10000, offloads: [RX, TX], rss: (IP | TCP | UDP, 40), segments: [40, 40] },
    Row { device: "nfp", driver: "net_nfp_pf", queues: [32, 32], mtu: [68, 9532], frame: 10048, offloads: [RX & !SCATTER, TX], rss: (V4_V6, 40), segments: [8, 255] },
    Row { device: "cxgbe", driver: "net_cxgbe", queues: [32, 32], mtu: [LEAST, ANY], frame: 9018, offloads: [RX, TX], rss: (IP | TCP | UDP, 40), segments: [0, 0] },
    Row { device: "ena", driver: "net_ena", queues: [8, 8], mtu: [128, 9216], frame: 9234, offloads: [RX, TX], rss: (V4_V6 & !ANY_IP, 40), segments: [17, 17] },
    Row { device: "gve in 22.11", driver: "net_gve", queues: [8, 8], mtu: [68, 1460], frame: 1474, offloads: [0, TX & !TX_IPV4], rss: (0, 0), segments: [0, 0] },
    Row { device: "virtio", driver: "net_virtio", queues: [1, 1], mtu: [LEAST, 9698], frame: 9728, offloads: VIRTIO, rss: (0, 0), segments: [ANY, ANY] },
    Row { device: "virtio with mq", driver: "net_virtio", queues: [4, 4], mtu: [LEAST, 9698], frame: 9728, offloads: VIRTIO, rss: (0, 0), segments: [ANY, ANY] },
    Row { device: "virtio with rss", driver: "net_virtio", queues: [4, 4], mtu: [LEAST, 9698], frame: 9728, offloads: VIRTIO, rss: (V4_V6 | EX, 40), segments: [ANY, ANY] },
    Row { device: "virtio without mrg_rxbuf", driver: "net_virtio", queues: [1, 1], mtu: [LEAST, 9698], frame: 9728, offloads: [0, CHAINS], rss: (0, 0), segments: [ANY, ANY] },
    Row { device: "vmxnet3", driver: "net_vmxnet3", queues: [16, 8], mtu: [60, 9000], frame: 16384, offloads: [RX & !RX_IPV4, TX & !TX_IPV4], rss: (V4_V6, 0), segments: [16, 255] },
    Row { device: "af_xdp", driver: "net_af_xdp", queues: [4, 4], mtu: [68, 3502], frame: 3520, offloads: [0, 0], rss: (0, 0), segments: [ANY, ANY] },
    Row { device: "vhost", driver: "net_vhost", queues: [128, 128], mtu: [LEAST, ANY], frame: u32::MAX, offloads: [RX_L4, CHAINS | TX_L4], rss: (0, 0), segments: [ANY, ANY] },
    Row { device: "memif", driver: "net_memif", queues: [255, 255], mtu: [LEAST, ANY], frame: 1518, offloads: [0, CHAINS], rss: (0, 0), segments: [ANY, ANY] },
    Row { device: "pcap", driver: "net_pcap", queues: [1, 1], mtu: [LEAST, ANY], frame: u32::MAX, offloads: [0, 0], rss: (0, 0), segments: [ANY, ANY] },
];

pub fn all() -> impl Iterator<Item = (&'static str, DeviceInfo)> {
    ROWS.iter().map(|row| {
        let info = DeviceInfo {
            driver: row.driver.to_owned(),
            max_rx_queues: row.queues[0],
            max_tx_queues: row.queues[1],
            min_mtu: row.mtu[0],
            max_mtu: row.mtu[1],
            max_rx_frame: row.frame,
            rx_offloads: row.offloads[0],
            tx_offloads: row.offloads[1],
            rss_types: row.rss.0,
            rss_key_len: row.rss.1,
            max_tx_segments: row.segments[0],
            max_tso_segments: row.segments[1],
            reports_removal: false,
        };
        (row.device, info)
    })
}
