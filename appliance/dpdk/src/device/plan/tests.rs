use super::*;
use crate::Rss;

const EVERY_OFFLOAD: Offloads = Offloads {
    rx_checksum: true,
    rss_hash: true,
    tx_checksum: true,
    tso: true,
};

fn nic(workers: u16, mtu: Option<u16>) -> DeviceConfig {
    DeviceConfig {
        rx_queues: workers,
        tx_queues: workers,
        descriptors: 2048,
        mtu,
        chains: false,
        rss: Some(Rss {
            key: [0x6d, 0x5a],
            queue_of: |entry, queues| entry % queues,
        }),
    }
}

fn plan_with(device: &str, config: DeviceConfig, offloads: Offloads) -> Result<DevicePlan, Error> {
    let (_, info) = drivers::all().find(|(name, _)| *name == device).unwrap();
    DevicePlan::new(&info, config, offloads)
}

fn plan(device: &str, workers: u16, mtu: Option<u16>) -> DevicePlan {
    plan_with(device, nic(workers, mtu), Offloads::default()).unwrap()
}

/// The checks of `rte_eth_dev_configure`, as of 24.11.
fn assert_ethdev_accepts(info: &DeviceInfo, plan: &DevicePlan) {
    let what = format!("{}: {plan:?}", info.driver);
    let queues = 1..=info.max_rx_queues.min(info.max_tx_queues);
    assert!(queues.contains(&plan.queue_pairs), "{what}");
    assert_eq!(plan.rx_flags & !info.rx_offloads, 0, "{what}");
    assert_eq!(plan.tx_flags & !info.tx_offloads, 0, "{what}");
    if let Some(mtu) = plan.mtu {
        let overhead = match info.max_rx_frame.checked_sub(info.max_mtu.into()) {
            Some(overhead @ 1..) if info.max_mtu != u16::MAX => overhead,
            _ => 18,
        };
        assert!((info.min_mtu..=info.max_mtu).contains(&mtu), "{what}");
        assert!(u32::from(mtu) + overhead <= info.max_rx_frame, "{what}");
    }
    match plan.rss {
        Some(rss) => {
            assert_eq!(rss.types & !info.rss_types, 0, "{what}");
            assert_eq!(rss.key_len, info.rss_key_len, "{what}");
        }
        None => assert_eq!(plan.rx_flags & sys::WEIR_RX_RSS_HASH, 0, "{what}"),
    }
}

#[test]
fn ethdev_accepts_every_plan_and_only_an_mtu_is_ever_refused() {
    let mtus = [68, 1500, 2026, 2027, 9000, 9710, 16000, u16::MAX];
    for (device, info) in drivers::all() {
        for workers in [1, 2, 3, 8, 100] {
            for offloads in [Offloads::default(), EVERY_OFFLOAD] {
                let plan = |mtu| DevicePlan::new(&info, nic(workers, mtu), offloads);
                assert_ethdev_accepts(&info, &plan(None).expect(device));
                for mtu in mtus {
                    match plan(Some(mtu)) {
                        Ok(plan) => assert_ethdev_accepts(&info, &plan),
                        Err(error) => assert!(error.to_string().ends_with(&format!("not {mtu}"))),
                    }
                }
            }
        }
    }
}

#[test]
fn each_device_gets_the_queues_that_work_on_it() {
    for (device, for_1_3_and_100_workers) in [
        ("igb", [1, 3, 16]),
        ("e1000e", [1, 1, 1]),
        ("ixgbe", [1, 3, 16]),
        ("i40e", [1, 3, 64]),
        ("ice", [1, 3, 64]),
        ("ice in safe mode", [1, 1, 1]),
        ("iavf", [1, 3, 16]),
        ("mlx4", [1, 2, 64]),
        ("mlx5", [1, 3, 100]),
        ("ena", [1, 3, 8]),
        ("gve in 22.11", [1, 3, 8]),
        ("virtio", [1, 1, 1]),
        ("virtio with mq", [1, 3, 4]),
        ("virtio with rss", [1, 3, 4]),
        ("vmxnet3", [1, 2, 8]),
        ("af_xdp", [4, 4, 4]),
        ("vhost", [128, 128, 128]),
    ] {
        let pairs = [1, 3, 100].map(|workers| plan(device, workers, None).queue_pairs);
        assert_eq!(pairs, for_1_3_and_100_workers, "{device}");
    }
}

#[test]
fn ports_are_hashed_only_where_tcp_and_udp_would_else_stay_on_one_queue() {
    let hashes_ports = |(device, _): &(&str, DeviceInfo)| {
        let types = plan(device, 2, None).rss.map_or(0, |rss| rss.types);
        types & sys::WEIR_RSS_TCP != 0 && types & sys::WEIR_RSS_UDP != 0
    };
    let devices = drivers::all().filter(hashes_ports).map(|(name, _)| name);
    assert_eq!(Vec::from_iter(devices), ["i40e", "ena"]);
}

#[test]
fn fragments_are_spread_wherever_the_device_has_a_type_for_them() {
    for (device, info) in drivers::all() {
        if let Some(rss) = plan(device, 2, None).rss {
            assert!(
                has(rss.types, info.rss_types & sys::WEIR_RSS_IP),
                "{device}"
            );
        }
    }
}

#[test]
fn rss_is_off_with_one_queue_and_where_the_device_spreads_by_itself() {
    assert_eq!(plan("vmxnet3", 1, None).rss, None);
    assert_eq!(plan("virtio with mq", 2, None).rss, None);
    assert!(plan("virtio with rss", 2, None).rss.is_some());
}

#[test]
fn chains_are_used_from_the_first_mtu_that_one_buffer_cannot_hold() {
    for device in ["ixgbe", "i40e", "bnxt", "mlx5", "ena", "virtio"] {
        let (plain, jumbo) = (plan(device, 1, Some(2026)), plan(device, 1, Some(2027)));
        assert_eq!((plain.rx_flags, plain.tx_flags), (0, 0), "{device}");
        assert_eq!(plain.tx_limits.max_segments, 1, "{device}");
        assert_eq!(jumbo.rx_flags, sys::WEIR_RX_SCATTER, "{device}");
        assert_eq!(jumbo.tx_flags, sys::WEIR_TX_MULTI_SEGS, "{device}");
    }
}

#[test]
fn a_device_that_loses_scattered_frames_gets_buffers_for_whole_ones() {
    let (plain, jumbo) = (
        plan("vmxnet3", 1, Some(2026)),
        plan("vmxnet3", 1, Some(9000)),
    );
    assert_eq!(plain.long_rx_buffer, None);
    assert_eq!((jumbo.long_rx_buffer, jumbo.rx_flags), (Some(9026), 0));
    assert_eq!(jumbo.tx_flags, sys::WEIR_TX_MULTI_SEGS);
    assert_eq!(plan("ixgbe", 1, Some(9000)).long_rx_buffer, None);
}

#[test]
fn an_mtu_that_a_device_cannot_have_is_refused_with_its_limit() {
    for (device, mtu, cause) in [
        ("vmxnet3", 9001, "net_vmxnet3 takes 60 to 9000"),
        ("e1000e", 9217, "46 to 9216"),
        ("cxgbe", 9001, "46 to 9000"),
        ("ena", 100, "128 to 9216"),
        ("gve in 22.11", 1500, "68 to 1460"),
        ("memif", 60000, "46 to 16110"),
        ("nfp", 9000, "cannot chain buffers"),
        ("virtio without mrg_rxbuf", 9000, "at most 2026"),
    ] {
        let refusal = plan_with(device, nic(1, Some(mtu)), Offloads::default()).unwrap_err();
        assert!(refusal.to_string().contains(cause), "{device}: {refusal}");
    }
}

#[test]
fn a_device_that_only_copies_frames_takes_a_jumbo_mtu_and_any_frame() {
    let config = DeviceConfig {
        chains: true,
        rss: None,
        ..nic(1, Some(9000))
    };
    for device in ["vhost", "memif", "pcap"] {
        let plan = plan_with(device, config, Offloads::default()).unwrap();
        assert_eq!((plan.mtu, plan.tx_limits), (None, TxLimits::NONE));
    }
}

#[test]
fn a_nic_is_sent_nothing_beyond_its_mtu_and_its_segments() {
    for (device, mtu, limits) in [
        ("i40e", None, (17, 1522, 1)),
        ("i40e", Some(9000), (17, 9022, 8)),
        ("cxgbe", Some(9000), (17, 9022, u16::MAX)),
        ("e1000e", None, (17, 1522, 1)),
        ("gve in 22.11", None, (17, 1482, 1)),
        ("af_xdp", None, (17, 1522, 1)),
    ] {
        let planned = plan(device, 1, mtu).tx_limits;
        let planned = (planned.min_len, planned.max_len, planned.max_segments);
        assert_eq!(planned, limits, "{device}");
    }
}

#[test]
fn e1000e_and_igb_let_in_the_long_frames_that_they_would_drop_uncounted() {
    for device in ["e1000e", "igb"] {
        let plan = plan(device, 1, None);
        assert!(plan.mtu.is_some_and(|mtu| mtu > 9000), "{device}");
        assert_eq!(plan.rx_flags, sys::WEIR_RX_SCATTER, "{device}");
        assert_eq!(plan.tx_limits.max_len, 1522, "{device}");
    }
    assert_eq!(plan("e1000e", 1, None).mtu, Some(9216));
}

#[test]
fn a_queue_with_several_rings_holds_no_more_buffers_than_another() {
    let descriptors = |device, mtu| plan(device, 1, mtu).rx_descriptors;
    assert_eq!(descriptors("igb", Some(9000)), 2048);
    assert_eq!(descriptors("vmxnet3", None), 1024);
    assert_eq!(descriptors("bnxt", None), 2048);
    assert_eq!(descriptors("bnxt", Some(9000)), 256);
}

#[test]
fn offloads_are_granted_as_far_as_the_device_has_them() {
    for (device, expected) in [
        ("igb", "rx hash tx ipv4 tso"),
        ("e1000e", "rx tx ipv4"),
        ("i40e", "rx tx ipv4 tso"),
        ("ice", "rx hash tx ipv4 tso"),
        ("ice in safe mode", ""),
        ("iavf", "rx tx ipv4 tso"),
        ("ena", "rx tx ipv4 tso"),
        ("virtio with rss", "rx tx tso"),
        ("vmxnet3", "rx tx tso"),
        ("vhost", "rx tx"),
        ("af_xdp", ""),
    ] {
        let granted = plan_with(device, nic(2, None), EVERY_OFFLOAD).unwrap();
        let names = [
            (granted.offloads.rx_checksum, "rx"),
            (granted.offloads.rss_hash, "hash"),
            (granted.offloads.tx_checksum, "tx"),
            (granted.tx_ipv4_checksum, "ipv4"),
            (granted.offloads.tso, "tso"),
        ];
        let names = Vec::from_iter(names.iter().filter(|it| it.0).map(|it| it.1));
        assert_eq!(names.join(" "), expected, "{device}");
        assert_eq!(granted.offloads.tso, granted.tx_limits.max_tso_segments > 1);
        assert_eq!(plan(device, 2, None).offloads, Offloads::default());
    }
}
