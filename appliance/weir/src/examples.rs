//! The examples that end each command's `--help`.

pub const WEIR: &str = "\
Examples:
  weir scan traffic.pcap --rules rules/        # alerts from a capture
  weir run --port iface:eth1 --rules rules/    # alerts from an interface
  weir top                                     # watch the weir that runs

`weir COMMAND --help` explains each flag and its values.
The exit status is 0 when done, 1 on a failure and 2 for bad usage.";

pub const RUN: &str = "\
Examples:
  # Watch a mirror port
  weir run --port iface:eth1 --rules rules/ --eve eve.json
  # Stand between two interfaces, and drop what the rules say
  weir run --mode ips --port iface:eth1 --port iface:eth2 --rules rules/
  # Switch between an interface and a virtual machine
  weir run --port iface:eth1 --port vm=vhost:/run/vm.sock --flows br0.flows

SIGHUP reloads the rules and flows. SIGINT or SIGTERM stops weir, which then prints a summary.";

pub const CHECK: &str = "\
Examples:
  weir check --rules emerging.rules.tar.gz --rules local.rules
  weir check --flows br0.flows --port lan --port wan";

pub const SCAN: &str = "\
Examples:
  weir scan monday.pcap --rules rules/ --var 'HOME_NET=[10.0.0.0/8]'
  weir scan monday.pcap --events dns,tls --eve names.json";

pub const TRACE: &str = "\
Example:
  weir trace --flows br0.flows in_port=1,tcp,nw_dst=192.0.2.1,tp_dst=443";

pub const TOP: &str = "\
Examples:
  weir top --state-dir /var/lib/weir
  weir top --capture monday.pcap --by packets --count 20";

pub const CACHE_SIM: &str = "\
Example:
  weir cache-sim uplink.pcap --key remote --size 5%,100% --z 1ms,100ms --policy lru,lru-mad";

pub const DOCTOR: &str = "\
Example:
  weir doctor --cores 2 --port pci:0000:3b:00.0 --port iface:eth1";
