//! Rules see, and block, what weir's own tunnels carry.

use super::{IPV4, NATIVE, Site, give_address};
use crate::harness::{Process, Scratch, eventually, is_root};
use crate::inline::noise;

#[test]
fn rules_see_both_directions_of_a_tunnelled_connection_once_and_without_the_tunnel() {
    const RULES: &str = r#"alert http any any -> any any (flow:established,to_server; http.uri; content:"/page"; flowbits:set,asked; sid:1;)
        rejectboth tcp any 80 -> any any (flow:established,to_client; flowbits:isset,asked; content:"FORBIDDEN"; sid:2;)"#;
    if !is_root() {
        return;
    }
    let (site, files) = (Site::new(), Scratch::new());
    site.kernel_vxlan(IPV4, 5);
    let rules = files.write("rules", RULES);
    files.write("page", "FORBIDDEN");
    let flags = format!(
        "{NATIVE} --port tun=vxlan:remote=192.0.2.2,key=5,tag=2 --mode ips --rules {rules} --cores 0,1"
    );
    let weir = site.start_natively(IPV4, &flags);
    let _server = site.peer.serve_files(&files);
    // These pairs of hosts do not all belong to the worker of their tunnel.
    for source in 3..9 {
        give_address(&site.guest, "eth0", &format!("10.0.0.{source}"));
        site.guest
            .reaches(&format!("-c 3 -i 0.1 -I 10.0.0.{source} 10.0.0.2"));
        assert!(
            !site
                .guest
                .fetch(
                    "http://10.0.0.2/page",
                    &format!("--interface 10.0.0.{source}")
                )
                .0
        );
    }
    eventually(
        "the server's side has been reset through the tunnel",
        || site.peer.run("ss -Htn").is_empty().then_some(()),
    );
    let finished = weir.stop();
    let mut sids = finished.sids();
    sids.sort_unstable();
    assert_eq!(sids, [[1; 6], [2; 6]].concat());
    assert!(
        finished
            .alerts
            .iter()
            .all(|alert| alert.get("tunnel").is_none())
    );
}

#[test]
fn an_ips_passes_large_frames_through_a_tunnel_and_blocks_what_a_rule_drops() {
    const RULES: &str = r#"drop tcp any any -> any any (flow:established; content:"FORBIDDEN"; sid:1;)
        alert icmp any any -> any any (itype:8; dsize:333; sid:2;)"#;
    for (cores, is_native) in [("", true), ("--cores 0,1", true), ("--cores 0,1", false)]
        .into_iter()
        .filter(|_| is_root())
    {
        let (site, files) = (Site::new(), Scratch::new());
        site.kernel_vxlan(IPV4, 5);
        let rules = files.write("rules", RULES);
        files.write("page", [noise(100_000), b"FORBIDDEN".to_vec()].concat());
        let flags =
            format!("--mode ips --rules {rules} {cores} --port tun=vxlan:remote=192.0.2.2,key=5");
        let weir = match is_native {
            true => site.start_natively(IPV4, &format!("{flags},tag=2 {NATIVE}")),
            false => site.start_on_kernel(IPV4, &format!("{flags} --port iface:vm")),
        };
        site.carries_files_of(200_000);
        for (client, server, address) in [
            (&site.guest, &site.peer, "10.0.0.2"),
            (&site.peer, &site.guest, "10.0.0.1"),
        ] {
            let _server = server.serve_files(&files);
            client.floods(&format!("-s 333 {address}"), 3);
            let blocked = weir.metrics().get("weir_blocked_connections_total");
            let url = format!("http://{address}/page");
            let _curl = Process::quiet(&mut client.command(&format!(
                "curl --noproxy * -o {} {url}",
                files.path("fetched")
            )));
            weir.counts("weir_blocked_connections_total", blocked + 1);
            assert!(
                !std::fs::read(files.path("fetched"))
                    .unwrap_or_default()
                    .ends_with(b"FORBIDDEN")
            );
        }
        let mut sids = weir.stop().sids();
        sids.sort_unstable();
        assert_eq!(sids, [1, 1, 2, 2, 2, 2, 2, 2]);
    }
}
