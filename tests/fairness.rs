//! Pings and fetches through the IPS, beside real bulk transfers that would fill its queue.

use crate::harness::{Appliance, Finished, Process, Scratch, Wire, eventually, is_root};

const CONGESTION: &str = r#"weir_drops_total{reason="congestion"}"#;
const MARKS: &str = "weir_ecn_marked_packets_total";
const EXCHANGES: u64 = 20;

const SINK: &str = "import socketserver
class Sink(socketserver.BaseRequestHandler):
    def handle(self):
        while self.request.recv(1 << 20): pass
socketserver.ThreadingTCPServer(('', 5001), Sink).serve_forever()";
/// Reno is in every kernel, and grows until it is signalled.
const SOURCE: &str = "import socket, sys, threading
def send():
    peer = socket.socket()
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b'reno')
    peer.connect(('10.0.0.2', 5001))
    for _ in range(100_000): peer.sendall(bytes(1 << 20))
for _ in range(int(sys.argv[1])): threading.Thread(target=send).start()";

/// Every ping and fetch must get through while the transfers are still under way. `signal` is the metric
/// which shows that they keep a queue.
fn beside_transfers(streams: u8, ecn: bool, signal: &str) -> Finished {
    let (wire, site) = (Wire::new(), Scratch::new());
    site.write("page", "hello");
    let rules = site.write(
        "rules",
        r#"drop tcp any any -> any any (content:"attack"; sid:1;)"#,
    );
    wire.client
        .run(&format!("sysctl net.ipv4.tcp_ecn={}", u8::from(ecn)));
    let _servers = [
        wire.server.serve_files(&site),
        Process::quiet(wire.server.command("python3 -c").arg(SINK)),
    ];
    // No deadline, which a busy machine could miss.
    let flags = "--mode ips --port iface:left --port iface:right --queue-deadline 600";
    let weir = Appliance::start(Some(&wire.middle), &format!("{flags} --rules {rules}"));
    wire.client.reaches("10.0.0.2");
    eventually("the sink listens", || {
        wire.server
            .run("ss -Hltn sport 5001")
            .contains(":5001")
            .then_some(())
    });

    let mut source = wire.client.command("python3 -c");
    let mut source = Process::quiet(source.args([SOURCE, &streams.to_string()]));
    weir.counts(signal, 2 * u64::from(streams));
    wire.client.floods("10.0.0.2", EXCHANGES);
    for _ in 0..EXCHANGES {
        assert_eq!(
            wire.client.fetch("http://10.0.0.2/page", ""),
            (true, b"hello".to_vec())
        );
    }
    assert!(source.status().is_none(), "the transfers have ended");
    let inspected = weir.metrics().get("weir_inspected_bytes_total");
    weir.counts("weir_inspected_bytes_total", inspected + (1 << 20));
    drop(source);

    let run = weir.stop();
    for loss in ["bad_checksum", "conflicting_overlap"] {
        assert_eq!(
            run.metrics
                .get(&format!("weir_drops_total{{reason=\"{loss}\"}}")),
            0
        );
    }
    let discarded = wire
        .server
        .run("nstat --ignore --noupdate IpInHdrErrors TcpInCsumErrors");
    assert_eq!(discarded.trim(), "#kernel");
    run
}

#[test]
fn transfers_are_slowed_by_drops_and_no_ping_or_fetch_is_lost() {
    if is_root() {
        assert_eq!(beside_transfers(4, false, CONGESTION).metrics.get(MARKS), 0);
    }
}

#[test]
fn a_transfer_that_uses_ecn_is_slowed_without_loss() {
    if is_root() {
        let run = beside_transfers(1, true, MARKS);
        assert_eq!(run.metrics.get("weir_surge_shed_packets_total"), 0);
    }
}
