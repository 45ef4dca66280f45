//! A firewall and NAT on two workers, with the real kernel at both ends.
//!
//! ```text
//! client ---- weir ---- router ----(MTU 1300)---- server
//! ```
//!
//! The server has no route to the client's own addresses, so only translated packets are answered.

use std::thread;

use nix::sys::signal::Signal;

use crate::harness::{
    Appliance, Namespace, Process, Scratch, Wire, eventually, is_root, stdout_of,
};
use crate::inline::noise;

const PEER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/nat_peer.py");

/// The addresses of one version of IP.
struct Family {
    /// That of the flows, which is also the end of `tcp6`.
    suffix: &'static str,
    client: &'static str,
    public: &'static str,
    /// On the server's side.
    router: &'static str,
    server: &'static str,
}

const FAMILIES: [Family; 2] = [
    Family {
        suffix: "",
        client: "10.0.0.1",
        public: "203.0.113.200",
        router: "198.51.100.1",
        server: "198.51.100.2",
    },
    Family {
        suffix: "6",
        client: "fd00::1",
        public: "2001:db8:1::200",
        router: "2001:db8:2::1",
        server: "2001:db8:2::2",
    },
];

/// As it stands before a port.
fn host(address: &str) -> String {
    match address.contains(':') {
        true => format!("[{address}]"),
        false => address.to_owned(),
    }
}

/// The client may open any connection, and the server only one to the client's FTP port, as port 2121.
fn flows() -> String {
    let of_family = |Family {
                         suffix,
                         client,
                         public,
                         ..
                     }: &Family| {
        let ip = if suffix.is_empty() { "ip" } else { "ipv6" };
        let (new, snat) = (
            "table=1,ct_state=+trk+new-rel",
            format!("nat(src={}:20000-29999,random)", host(public)),
        );
        let dnat = format!("nat(dst={}:21)", host(client));
        format!(
            "priority=1,{ip} actions=ct(nat,table=1)
            {new},priority=3,in_port=1,tcp{suffix},tp_dst=21 actions=ct(commit,alg=ftp,{snat}),2
            {new},priority=3,in_port=1,udp{suffix},tp_dst=69 actions=ct(commit,alg=tftp,{snat}),2
            {new},priority=2,in_port=1,{ip} actions=ct(commit,{snat}),2
            {new},priority=2,in_port=2,tcp{suffix},tp_dst=2121 actions=ct(commit,alg=ftp,{dnat}),1
            table=1,priority=2,ct_state=+trk+new+rel,{ip} actions=ct(commit,nat),flood
            table=1,priority=1,ct_state=+trk-new-inv,{ip} actions=flood\n"
        )
    };
    "arp actions=flood
    icmp6,icmp_type=135 actions=flood
    icmp6,icmp_type=136 actions=flood\n"
        .to_owned()
        + &String::from_iter(FAMILIES.iter().map(of_family))
}

const RULES: &str = r#"alert http $HOME_NET any -> any 80 (http.uri; content:"/marked"; flowbits:set,asked; flowbits:noalert; sid:1;)
alert tcp any 80 -> $HOME_NET any (flow:established,to_client; flowbits:isset,asked; content:"ANSWER"; sid:2;)
rejectboth ip any any -> any any (content:"unwelcome"; sid:3;)
"#;

struct Site {
    client: Namespace,
    middle: Namespace,
    router: Namespace,
    server: Namespace,
    /// What the servers serve, and weir's files.
    files: Scratch,
}

impl Site {
    fn new() -> Self {
        let Wire {
            client,
            middle,
            server: router,
        } = Wire::new();
        let server = Namespace::new();
        router.link("eth1", &server, "eth0");
        router.run("ip link set eth1 mtu 1300");
        server.run("ip link set eth0 mtu 1300");
        router.run("sysctl net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1");
        for host in [&router, &server] {
            host.run("sysctl net.ipv4.icmp_ratemask=0 net.ipv6.icmp.ratelimit=0");
        }
        let networks = [("10.0.0.2", "24"), ("fd00::2", "64 nodad")];
        for (it, (gateway, prefix)) in FAMILIES.iter().zip(networks) {
            router.run(&format!("ip address add {}/{prefix} dev eth1", it.router));
            server.run(&format!("ip address add {}/{prefix} dev eth0", it.server));
            client.run(&format!("ip route add default via {gateway}"));
            router.run(&format!("ip route add {} via {}", it.public, it.client));
            // Otherwise its segment size would spare the client finding the path's MTU.
            server.run(&format!(
                "ip route add {} via {} advmss 1440",
                it.public, it.router
            ));
        }
        let files = Scratch::new();
        files.write("flows", flows());
        files.write("rules", RULES);
        Self {
            client,
            middle,
            router,
            server,
            files,
        }
    }

    fn start(&self, flags: &str) -> Appliance<'_> {
        let flows = self.files.path("flows");
        let flags =
            format!("--port iface:left --port iface:right --cores 0,1 --flows {flows} {flags}");
        Appliance::start(Some(&self.middle), &flags)
    }

    /// A first neighbour solicitation may be lost while the router's link-local addresses are tentative.
    fn start_and_reach(&self, flags: &str) -> Appliance<'_> {
        let weir = self.start(flags);
        FAMILIES
            .iter()
            .for_each(|it| self.client.reaches(it.server));
        weir
    }

    fn ips_flags(&self) -> String {
        let rules = self.files.path("rules");
        format!("--mode ips --rules {rules} --var HOME_NET=[10.0.0.0/24,fd00::/64]")
    }

    fn echo_server(&self) -> Process {
        listening(&self.server, &format!("python3 {PEER} serve"), "-t sport 7")
    }

    fn ftp_server(&self, host: &Namespace, address: &str) -> Process {
        // Debian's own Python, for which its package is.
        let folder = self.files.path("");
        let line = format!("/usr/bin/python3 -m pyftpdlib -i {address} -p 21 -w -d {folder}");
        listening(host, &line, &format!("-t src {}:21", self::host(address)))
    }

    fn tftp_server(&self) -> Process {
        let line = format!(
            "dnsmasq --no-daemon --conf-file=/dev/null --port=0 --enable-tftp --tftp-mtu=1300 --tftp-root={}",
            self.files.path("")
        );
        listening(&self.server, &line, "-u sport 69")
    }

    fn ask(&self, request: &str) -> String {
        let answer = self.client.run(&format!("python3 {PEER} {request}"));
        answer.trim().to_owned()
    }

    fn forget_path_mtu(&self) {
        self.client.run("ip -4 route flush cache");
        self.client.run("ip -6 route flush cache");
    }

    fn knows_path_mtu(&self, server: &str) -> bool {
        let route = self.client.run(&format!("ip route get {server}"));
        route.contains("mtu 1300")
    }
}

/// Starts a server, and waits for the socket that these arguments of `ss` select.
fn listening(host: &Namespace, line: &str, socket: &str) -> Process {
    let server = Process::quiet(&mut host.command(line));
    eventually(&format!("this listens: {line}"), || {
        (!host.run(&format!("ss -Hln {socket}")).is_empty()).then_some(())
    });
    server
}

fn carries_tcp_udp_and_icmp(site: &Site) {
    let (large, _servers) = (
        noise(2 << 20),
        [site.echo_server(), site.server.serve_files(&site.files)],
    );
    site.files.write("large", &large);
    for Family { public, server, .. } in FAMILIES {
        assert_eq!(site.ask(&format!("tcp {server} hello")), public);
        assert_eq!(site.ask(&format!("udp {server} hello 1")), public);
        let url = format!("http://{}/large", host(server));
        assert!(
            site.client.fetch(&url, "") == (true, large.clone()),
            "{url}"
        );

        // Both answers are errors: the router's that time is up, and the server's that the port is closed.
        for probe in ["", "--icmp", "--tcp"] {
            let route = site.client.run(&format!(
                "traceroute -n -q 1 -N 1 -m 2 -w 20,0,0 {probe} {server}"
            ));
            let hops = Vec::from_iter(
                route
                    .lines()
                    .skip(1)
                    .filter_map(|it| it.split_whitespace().nth(1)),
            );
            assert!(
                matches!(hops[..], [first, last] if first != "*" && last == server),
                "{route}"
            );
        }

        assert!(!site.knows_path_mtu(server));
        assert!(
            !site
                .client
                .succeeds(&format!("ping -c 1 -W 20 -M do -s 1400 {server}"))
        );
        assert!(site.knows_path_mtu(server));
        site.client
            .run(&format!("ping -c 1 -W 20 -s 5000 {server}"));
        assert_eq!(site.ask(&format!("udp {server} hello 4000")), public);

        assert!(!site.server.succeeds(&format!("ping -c 1 -W 0.2 {public}")));
    }
}

fn carries_ftp_and_tftp(site: &Site) {
    let (file, _tftp) = (noise(200_000), site.tftp_server());
    let path = site.files.write("file", &file);
    let fetches = |host: &Namespace, url: &str, options: &str| {
        let is_intact = host.fetch(url, options) == (true, file.clone());
        assert!(is_intact, "{url} {options}");
    };
    for it in FAMILIES {
        let _servers = [(&site.server, it.server), (&site.client, it.client)]
            .map(|(host, address)| site.ftp_server(host, address));
        let [outward, inward] = [
            format!("ftp://{}", host(it.server)),
            format!("ftp://{}:2121", host(it.public)),
        ];
        // EPSV, EPRT, and over IPv4 also PASV and PORT.
        let modes = [
            "",
            "--ftp-port -",
            "--disable-epsv --no-ftp-skip-pasv-ip",
            "--ftp-port - --disable-eprt",
        ];
        for mode in &modes[..if it.suffix.is_empty() { 4 } else { 2 }] {
            fetches(&site.client, &format!("{outward}/file"), mode);
            fetches(&site.server, &format!("{inward}/file"), mode);
        }
        fetches(
            &site.client,
            &format!("tftp://{}/file", host(it.server)),
            "",
        );

        site.forget_path_mtu();
        let name = format!("copy{}", it.suffix);
        assert!(
            site.client
                .fetch(
                    &format!("{outward}/{name}"),
                    &format!("--ftp-port - -T {path}")
                )
                .0
        );
        assert!(std::fs::read(site.files.path(&name)).unwrap() == file);
        assert!(site.knows_path_mtu(it.server));
    }
}

#[test]
fn tcp_udp_fragments_ping_traceroute_and_path_mtu_discovery_work() {
    if is_root() {
        let site = Site::new();
        let weir = site.start_and_reach("");
        carries_tcp_udp_and_icmp(&site);
        weir.stop();
    }
}

#[test]
fn ftp_works_in_each_mode_and_direction_and_so_does_tftp() {
    if is_root() {
        let site = Site::new();
        let weir = site.start_and_reach("");
        carries_ftp_and_tftp(&site);
        assert!(weir.stop().metrics.get("weir_conntrack_expectations_total") >= 16);
    }
}

#[test]
fn all_that_works_through_an_ips_too() {
    if is_root() {
        let site = Site::new();
        let weir = site.start_and_reach(&site.ips_flags());
        carries_tcp_udp_and_icmp(&site);
        carries_ftp_and_tftp(&site);
        let run = weir.stop();
        // A busy machine may shed a packet, but no drop or anomaly is due.
        let unexpected = run.events.iter().find(|it| it["event_type"] != "shed");
        assert_eq!(unexpected, None);
        assert_eq!(run.metrics.get("weir_uninspected_packets_total"), 0);
    }
}

#[test]
fn an_answer_meets_its_request_on_either_worker_and_its_alert_has_both_addresses() {
    if !is_root() {
        return;
    }
    let site = Site::new();
    let _server = site.server.serve_files(&site.files);
    site.files.write("marked", "ANSWER");
    site.files.write("plain", "ANSWER");
    let (weir, mut expected) = (site.start_and_reach(&site.ips_flags()), Vec::new());
    // The answers to all of them arrive at one worker, and the requests at both.
    for number in 11..17 {
        let clients = [
            (format!("10.0.0.{number}"), "24"),
            (format!("fd00::{number}"), "64 nodad"),
        ];
        for (it, (client, prefix)) in FAMILIES.iter().zip(clients) {
            site.client
                .run(&format!("ip address add {client}/{prefix} dev eth0"));
            for page in ["plain", "marked"] {
                let url = format!("http://{}/{page}", host(it.server));
                assert!(site.client.fetch(&url, &format!("--interface {client}")).0);
            }
            expected.push([it.server, &client, it.server, it.public].map(ip));
        }
    }
    let run = weir.stop();
    let addresses = |alert: &serde_json::Value| {
        let nat = &alert["nat"];
        assert!(
            (20000..30000).contains(&nat["dest_port"].as_u64().unwrap()),
            "{alert}"
        );
        [
            &alert["src_ip"],
            &alert["dest_ip"],
            &nat["src_ip"],
            &nat["dest_ip"],
        ]
        .map(|it| ip(it.as_str().unwrap()))
    };
    let mut seen = Vec::from_iter(run.alerts.iter().map(addresses));
    seen.sort();
    expected.sort();
    assert_eq!((seen, run.sids()), (expected, vec![2; 12]));
}

fn ip(text: &str) -> std::net::IpAddr {
    text.parse().unwrap()
}

#[test]
fn both_ends_take_the_notices_of_a_reject_rule() {
    if !is_root() {
        return;
    }
    let site = Site::new();
    let (weir, _server) = (site.start_and_reach(&site.ips_flags()), site.echo_server());
    for (Family { server, .. }, prohibited) in FAMILIES.iter().zip(["EHOSTUNREACH", "EACCES"]) {
        assert_eq!(site.ask(&format!("tcp {server} unwelcome")), "ECONNRESET");
        assert_eq!(site.ask(&format!("udp {server} unwelcome 1")), prohibited);
    }
    // All else of those connections is blocked, so only weir's resets can end them there.
    eventually("the server's connections are reset", || {
        site.server
            .run("ss -Htn state connected")
            .is_empty()
            .then_some(())
    });
    assert_eq!(weir.stop().sids(), [3; 4]);
}

#[test]
fn downloads_keep_their_translations_through_a_restart_a_takeover_and_a_crash() {
    if !is_root() {
        return;
    }
    const SENT: &str = "weir_port_tx_bytes_total";
    let (site, file) = (Site::new(), noise(4 << 20));
    site.files.write("file", &file);
    let _server = site.server.serve_files(&site.files);
    let state = site.files.path("state");
    let flags = format!("--state-dir {state} --conntrack-checkpoint 3600");
    let first = site.start_and_reach(&flags);
    site.router
        .run("tc qdisc add dev eth0 root tbf rate 1mbit burst 16k limit 64k");

    thread::scope(|scope| {
        let downloads = FAMILIES.map(|it| {
            let (url, client) = (format!("http://{}/file", host(it.server)), &site.client);
            scope.spawn(move || client.fetch(&url, "--max-time 120"))
        });
        eventually("both have begun", || {
            (site.client.run("ss -Htn state established").lines().count() == 2).then_some(())
        });
        first.counts(SENT, 50_000);
        first.stop();
        let second = site.start(&flags);
        second.counts(SENT, 50_000);
        let third = site.start(&format!("{flags} --takeover"));
        second.wait().successfully();
        // Its one checkpoint is from its start, and the downloads go far beyond that.
        third.counts(SENT, 200_000);
        third.process.signal(Signal::SIGKILL);
        third.wait();
        let fourth = site.start(&flags);
        site.router.run("tc qdisc del dev eth0 root");
        for download in downloads {
            assert!(download.join().unwrap() == (true, file.clone()));
        }
        let log = fourth.stop().log;
        assert!(log.contains("tracked connections go on"), "{log}");
    });

    let saved = std::fs::read(site.files.path("state/saved-conntrack")).unwrap();
    site.files
        .write("state/saved-conntrack", &saved[..saved.len() - 9]);
    let run = site.start(&flags).stop();
    assert!(
        run.log
            .contains("saved-conntrack: it is damaged or cut short"),
        "{}",
        run.log
    );
    assert_eq!(run.metrics.get("weir_conntrack_connections"), 0);
}

#[test]
fn ctl_shows_and_removes_connections_of_which_a_flood_evicts_no_established_one() {
    if !is_root() {
        return;
    }
    let (site, [v4, v6]) = (Site::new(), FAMILIES);
    let _server = site.echo_server();
    let timeouts = "--conntrack-timeout udp_multiple=900 --conntrack-timeout icmp_reply=900";
    let weir = site.start_and_reach(&format!("--conntrack-zone-limit 0:20 {timeouts}"));
    let ctl = |request: &str| stdout_of(&mut weir.ctl(request));
    ctl("conntrack flush");
    for it in [&v4, &v6] {
        assert_eq!(site.ask(&format!("udp {} hello 1", it.server)), it.public);
    }
    let dump = ctl("conntrack --address 203.0.113.200");
    let parts = [
        "udp,orig=(src=10.0.0.1,dst=198.51.100.2,",
        "reply=(src=198.51.100.2,dst=203.0.113.200,",
        "state=udp_multiple",
    ];
    assert!(
        dump.lines().count() == 1 && parts.iter().all(|it| dump.contains(it)),
        "{dump}"
    );

    let port = dump
        .rsplit("dport=")
        .next()
        .unwrap()
        .split(')')
        .next()
        .unwrap();
    let answer = format!(
        "trace in_port=2,udp,nw_src=198.51.100.2,nw_dst=203.0.113.200,tp_src=7,tp_dst={port}"
    );
    let trace = ctl(&answer);
    assert!(
        trace.contains("Sent to 1: udp,nw_src=198.51.100.2,nw_dst=10.0.0.1,"),
        "{trace}"
    );

    site.ask("flood 198.51.100.2 500");
    weir.counts(r#"weir_conntrack_removed_total{reason="evicted"}"#, 1);
    assert_eq!(ctl("conntrack zones"), "zone=0,limit=20,count=20\n");
    assert_eq!(ctl("conntrack").matches("state=udp_multiple").count(), 2);

    assert_eq!(ctl("conntrack flush --zone 1"), "flushed 0 connections\n");
    assert_eq!(
        ctl("conntrack flush --address fd00::1"),
        "flushed 1 connection\n"
    );
    ctl("conntrack flush");
    assert!(ctl(&answer).contains("Dropped: table_miss"));
    weir.stop();
}
