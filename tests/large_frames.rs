//! Frames that travel with their checksums unfinished, and stand for several TCP segments.

use weir_packet::build::Builder;
use weir_packet::checksum::Sum;
use weir_packet::header::ip_proto;
use weir_packet::header::tcp_flag::{ACK, FIN, PSH};
use weir_packet::offload::{self, Checksum, Offloads, Segmentation};
use weir_packet::{Layers, Link};

use crate::harness::{
    Appliance, Finished, Namespace, Process, Scratch, Wire, eventually, frames_of, is_root,
    stdout_of,
};
use crate::inline::noise;

const BOTH: &str = "--port iface:left --port iface:right";
const RECEIVED: &str = "weir_port_rx_packets_total";
const SEGMENT_SIZE: usize = 1401;
/// However slow the machine, no packet is dropped for having waited.
const PATIENT: &str = "--queue-target 0 --queue-deadline 600";

/// A frame, and what its sender has left for a device to do.
struct Unfinished(Vec<u8>, Offloads);

impl Unfinished {
    fn new(mut frame: Vec<u8>, segment_size: Option<usize>) -> Self {
        let ip = Layers::decode(&frame, Link::Ethernet).unwrap().ip.unwrap();
        let start = ip.payload.start as usize;
        let offset = if ip.proto == ip_proto::TCP { 16 } else { 6 };
        let sum = Sum::pseudo_header(ip.src, ip.dst, ip.proto, frame.len() - start);
        frame[start + offset..][..2].copy_from_slice(&sum.folded().to_be_bytes());
        let offloads = Offloads {
            checksum: Some(Checksum { start, offset }),
            segmentation: segment_size.map(Segmentation::Tcp),
            vlan: None,
        };
        Self(frame, offloads)
    }

    fn finished(&self) -> Vec<Self> {
        let mut packets = Vec::new();
        let keep = |parts: &[&[u8]]| packets.push(Self(parts.concat(), Offloads::default()));
        offload::finish(&mut self.0.clone(), self.1, keep).unwrap();
        packets
    }

    /// Behind a `virtio_net_hdr`.
    fn described(&self) -> Vec<u8> {
        let Checksum { start, offset } = self.1.checksum.unwrap_or(Checksum {
            start: 0,
            offset: 0,
        });
        let is_ipv6 = Layers::decode(&self.0, Link::Ethernet)
            .unwrap()
            .ip
            .unwrap()
            .src
            .is_ipv6();
        let (kind, size) = match self.1.segmentation {
            Some(Segmentation::Tcp(size)) => (if is_ipv6 { 4 } else { 1 }, size),
            // Fragmentation offload, for which no kernel has a header towards a packet socket.
            Some(Segmentation::Udp(size)) => (3, size),
            None => (0, 0),
        };
        let words = [0, size, start, offset].map(|it| (it as u16).to_ne_bytes());
        let flags = self.1.checksum.is_some().into();
        [&[flags, kind], words.as_flattened(), &self.0].concat()
    }
}

/// Runs `script`, which defines `send`, on each of the frames.
fn send_by(script: &str, host: &Namespace, frames: &[Unfinished]) {
    const EACH: &str = "for line in open(sys.argv[1]): send(bytes.fromhex(line))";
    let hex = |frame: &Unfinished| {
        let digits = frame
            .described()
            .into_iter()
            .map(|byte| format!("{byte:02x}"));
        digits.chain(["\n".into()]).collect::<String>()
    };
    let scratch = Scratch::new();
    let file = scratch.write("frames", frames.iter().map(hex).collect::<String>());
    let script = format!("import sys\n{script}\n{EACH}");
    stdout_of(host.command("python3 -c").args([script, file]));
}

/// Sends them as a container's kernel would. 263 and 15 are SOL_PACKET and PACKET_VNET_HDR.
fn send(host: &Namespace, frames: &[Unfinished]) {
    const SCRIPT: &str = "import socket; s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
s.setsockopt(263, 15, 1); s.bind(('eth0', 0)); send = s.send";
    send_by(SCRIPT, host, frames);
}

/// Hosts that send nothing by themselves.
fn silent_wire() -> Wire {
    let [client, middle, server] = [(); 3].map(|()| Namespace::new());
    for host in [&client, &middle, &server] {
        host.run("sysctl net.ipv6.conf.default.disable_ipv6=1");
    }
    middle.link("left", &client, "eth0");
    middle.link("right", &server, "eth0");
    Wire {
        client,
        middle,
        server,
    }
}

/// One direction of a connection, in large and small frames.
fn transfer(builder: Builder) -> Vec<Unfinished> {
    let (mut seq, data) = (1000, noise(60_000));
    let frames = [
        (ACK, 60_000),
        (ACK | PSH, 77),
        (ACK | PSH, 9001),
        (ACK | FIN, 3000),
    ]
    .map(|(flags, len)| {
        let frame = builder.tcp(seq, 1, flags, &data[..len]);
        seq += len as u32;
        Unfinished::new(frame, Some(SEGMENT_SIZE).filter(|&size| len > size))
    });
    let datagram = Unfinished::new(builder.udp(&data[..333]), None);
    frames.into_iter().chain([datagram]).collect()
}

fn ipv4() -> Builder {
    Builder::new(([10, 0, 0, 1], 4000), ([10, 0, 0, 2], 5000))
}

#[test]
fn whole_or_cut_beforehand_the_same_traffic_gives_the_same_frames_alerts_and_counts() {
    const FLOWS: &str = "\
priority=3,dl_vlan=5,actions=strip_vlan,mod_tp_src:7,2,3
priority=2,ip,actions=mod_nw_src:10.9.9.9,mod_tp_dst:81,dec_ttl,mod_vlan_vid:7,2,3
priority=1,ipv6,actions=set_field:fd00::9->ipv6_dst,2,3";
    const RULES: &str = "\
alert tcp any any -> any any (dsize:1401; threshold:type threshold,track by_src,count 7,seconds 600; sid:1;)
alert tcp any any -> any any (flags:PA; sid:2;)
alert udp any any -> any any (dsize:333; sid:3;)
drop tcp any any -> any any (seq:5203; sid:4;)";
    if !is_root() {
        return;
    }
    let ipv6 = Builder::new(
        ([0xfd00, 0, 0, 0, 0, 0, 0, 1], 4000),
        ([0xfd00, 0, 0, 0, 0, 0, 0, 2], 5000),
    );
    let tagged = Builder {
        vlan: Some(5),
        ..Builder::new(([10, 5, 0, 1], 4000), ([10, 5, 0, 2], 5000))
    };
    let whole = Vec::from_iter([ipv4(), ipv6, tagged].into_iter().flat_map(transfer));
    let cut = Vec::from_iter(whole.iter().flat_map(Unfinished::finished));
    let outcome = |frames: &[Unfinished]| {
        let (wire, scratch) = (silent_wire(), Scratch::new());
        // The kernel then finishes what weir leaves to it, by what weir says.
        wire.middle.run("ethtool -K right tx off");
        let [flows, rules] =
            [("flows", FLOWS), ("rules", RULES)].map(|it| scratch.write(it.0, it.1));
        let (recorded, arrived) = (scratch.path("recorded"), scratch.path("arrived"));
        let flags = format!(
            "{BOTH} --port pcap:out={recorded} --flows {flows} --rules {rules} --mode ips --checksums verify {PATIENT}"
        );
        let weir = Appliance::start(Some(&wire.middle), &flags);
        let _tcpdump = wire.server.record(&scratch, "arrived", "");
        send(&wire.client, frames);
        weir.shows(RECEIVED, cut.len() as u64);
        eventually("the frames arrive", || {
            (frames_of(&arrived).len() == cut.len() - 3).then_some(())
        });
        let run = weir.stop();
        // Connections may pass each other in the surge queue.
        let [recorded, arrived] = [recorded, arrived].map(|path| sorted(frames_of(&path)));
        assert!(
            recorded == arrived,
            "weir and the kernel finish frames differently"
        );
        (arrived, sorted(run.sids()), counts(&run))
    };
    let (whole, cut) = (outcome(&whole), outcome(&cut));
    assert!(whole.0 == cut.0, "the frames differ");
    assert_eq!((&whole.1, &whole.2), (&cut.1, &cut.2));
    assert!((1..=4).all(|sid| whole.1.contains(&sid)), "{:?}", whole.1);
}

fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort_unstable();
    items
}

fn counts(run: &Finished) -> Vec<String> {
    let kinds = [
        "port_",
        "drops_",
        "created_",
        "inspected_",
        "uninspected_",
        "alerts_",
    ];
    let is_wanted = |line: &&str| {
        kinds
            .iter()
            .any(|kind| line.starts_with(&format!("weir_{kind}")))
    };
    run.metrics
        .0
        .lines()
        .filter(is_wanted)
        .map(str::to_owned)
        .collect()
}

#[test]
fn a_large_frame_leaves_whole_unless_its_segments_are_too_long_for_the_port() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (silent_wire(), Scratch::new());
    let rules = scratch.write(
        "rules",
        r#"drop tcp any any -> any any (content:"evil"; sid:1;)"#,
    );
    let weir = Appliance::start(
        Some(&wire.middle),
        &format!("{BOTH} --rules {rules} --mode ips {PATIENT}"),
    );
    let _tcpdump = wire.server.record(&scratch, "arrived", "");
    let lengths = |count| {
        let frames = || Some(frames_of(&scratch.path("arrived"))).filter(|it| it.len() >= count);
        Vec::from_iter(eventually("the frames arrive", frames).iter().map(Vec::len))
    };
    for (mtu, seq, arrived) in [(1441, 0, &[5054][..]), (1440, 5000, &[5054, 54 + 797])] {
        wire.middle.run(&format!("ip link set right mtu {mtu}"));
        let frame = ipv4().tcp(seq, 1, ACK, &[0; 5000]);
        send(&wire.client, &[Unfinished::new(frame, Some(SEGMENT_SIZE))]);
        assert_eq!(lengths(arrived.len()), arrived);
    }
    let metrics = weir.stop().metrics;
    assert_eq!(metrics.get(RECEIVED), 8);
    assert_eq!(metrics.get(r#"weir_drops_total{reason="bad_length"}"#), 3);
}

#[test]
fn frames_that_the_kernel_cannot_describe_are_counted_as_missed_and_reported_once() {
    // TUNSETIFF, for a tap with virtio-net headers.
    const SCRIPT: &str = "import fcntl, struct; tap = open('/dev/net/tun', 'r+b', 0)
fcntl.ioctl(tap, 0x400454ca, struct.pack('16sH22x', b'tap0', 0x5002)); send = tap.write";
    if !is_root() {
        return;
    }
    let host = silent_wire().middle;
    host.run("ip tuntap add tap0 mode tap");
    let weir = Appliance::start(Some(&host), "--port iface:tap0 --port null");
    let frames = [3000, 3000, 10, 3000, 10].map(|len| {
        let mut frame = Unfinished::new(ipv4().udp(&vec![0; len]), None);
        frame.1.segmentation = (len > 1000).then_some(Segmentation::Udp(1000));
        frame
    });
    send_by(SCRIPT, &host, &frames);
    weir.shows(RECEIVED, 2);
    weir.shows("weir_port_rx_missed_total", 3);
    let log = weir.stop().log;
    assert_eq!(log.matches("tx-udp-segmentation off").count(), 1, "{log}");
}

#[test]
fn a_download_between_a_tap_and_an_interface_is_intact_with_a_queue_for_each_worker() {
    if !is_root() {
        return;
    }
    let persistent = [("", 2), ("mode tap", 1), ("mode tap multi_queue", 2)];
    for (made_as, queues) in persistent {
        let (wire, site) = (Wire::new(), Scratch::new());
        if !made_as.is_empty() {
            wire.middle.run(&format!("ip tuntap add host0 {made_as}"));
        }
        // The host would otherwise answer for its address on `right` itself.
        wire.middle.run("ip link set right arp off");
        let weir = Appliance::start(
            Some(&wire.middle),
            "--port tap:host0 --port iface:right --cores 0,1",
        );
        wire.middle.run("ip address add 10.0.0.9/24 dev host0");
        let listed = wire.middle.run("ls /sys/class/net/host0/queues");
        assert_eq!(listed.matches("tx-").count(), queues);
        assert_eq!(
            wire.middle.run("ss -H --packet").matches("*:right").count(),
            2
        );

        site.write("file", noise(1 << 20));
        for (from, to, address) in [
            (&wire.server, &wire.middle, 2),
            (&wire.middle, &wire.server, 9),
        ] {
            let _server = from.serve_files(&site);
            assert!(
                to.fetch(&format!("http://10.0.0.{address}/file"), "") == (true, noise(1 << 20))
            );
        }
        // The kernel counts a large frame once, and weir as its segments.
        let metrics = weir.metrics();
        for (theirs, ours) in [("rx", "tx"), ("tx", "rx")] {
            let frames = wire.middle.run(&format!(
                "cat /sys/class/net/host0/statistics/{theirs}_packets"
            ));
            let packets = metrics.get(&format!(
                r#"weir_port_{ours}_packets_total{{name="host0"}}"#
            ));
            assert!(
                2 * frames.trim().parse::<u64>().unwrap() < packets,
                "{frames} of {packets}"
            );
        }
        assert_eq!(weir.stop().metrics.get("weir_port_rx_missed_total"), 0);
        if !made_as.is_empty() {
            let offloads = wire.middle.run("ethtool --show-offload host0");
            assert!(offloads.contains("tx-tcp-segmentation: off"), "{offloads}");
        }
    }
}

#[test]
fn a_download_crosses_a_virtio_device_and_a_vhost_port_in_large_frames() {
    if !is_root() {
        return;
    }
    let (wire, site) = (Wire::new(), Scratch::new());
    site.write("file", noise(1 << 20));
    let socket = site.path("vhost");
    let rules = site.write(
        "rules",
        r#"drop tcp any any -> any any (content:"not in the file"; sid:1;)"#,
    );
    let flags = format!(
        "--port iface:left --port vhost:{socket} --rules {rules} --mode ips --checksums verify {PATIENT}"
    );
    let host = Appliance::start(Some(&wire.middle), &flags);
    // A second weir is the guest. Its driver sends large frames, and does not ask to receive any.
    let flags =
        format!("--port iface:right --port dpdk:net_virtio_user0,path={socket},queue_size=1024");
    let guest = Appliance::start(Some(&wire.middle), &flags);
    for (from, to, address) in [
        (&wire.client, &wire.server, "10.0.0.1"),
        (&wire.server, &wire.client, "[fd00::2]"),
    ] {
        let _server = from.serve_files(&site);
        assert!(to.fetch(&format!("http://{address}/file"), "--globoff") == (true, noise(1 << 20)));
    }
    let segments = (1 << 20) / 1448;
    let frames = wire
        .client
        .run("cat /sys/class/net/eth0/statistics/rx_packets");
    assert!(frames.trim().parse::<u64>().unwrap() < segments, "{frames}");
    for run in [guest.stop(), host.stop()] {
        for reason in ["bad_checksum", "bad_length", "no_buffer"] {
            assert_eq!(
                run.metrics
                    .get(&format!(r#"weir_drops_total{{reason="{reason}"}}"#)),
                0
            );
        }
        assert_eq!(run.metrics.get("weir_port_rx_missed_total"), 0);
    }
}

#[test]
fn a_guest_that_takes_large_frames_gets_them_as_a_kernel_would_have_left_them() {
    const COMMANDS: &str = "\
port config 0 rx_offload tcp_cksum on
port config 0 rx_offload tcp_lro on
port config 0 rx_offload scatter on
port start all
";
    if !is_root() {
        return;
    }
    let (wire, scratch) = (silent_wire(), Scratch::new());
    let (socket, recorded) = (scratch.path("vhost"), scratch.path("recorded"));
    let weir = Appliance::start(
        Some(&wire.middle),
        &format!("--port iface:left --port vm=vhost:{socket}"),
    );
    let line = format!(
        "nice dpdk-testpmd --no-huge -m 256 --no-shconf --no-telemetry --no-pci --lcores (0,1)@(0,1) \
         --vdev net_virtio_user0,path={socket} --vdev net_pcap0,tx_pcap={recorded} -- --disable-device-start \
         --total-num-mbufs 8192 --no-mlockall --stats-period 1 --no-flush-rx --cmdline-file {}",
        scratch.write("commands", COMMANDS)
    );
    let _guest = Process::quiet(&mut wire.middle.command(&line));
    weir.shows(r#"weir_port_up{name="vm"}"#, 1);
    let frame = || Unfinished::new(ipv4().tcp(1, 1, ACK, &noise(10_000)), Some(SEGMENT_SIZE));
    let arrived = eventually("the guest has a frame", || {
        send(&wire.client, &[frame()]);
        frames_of(&recorded).into_iter().next()
    });
    // With the length in its pseudo-header's sum, which a guest that forwards the frame relies on.
    assert_eq!(arrived[..54], frame().0[..54]);
    assert!(arrived == frame().0);
    weir.stop();
}
