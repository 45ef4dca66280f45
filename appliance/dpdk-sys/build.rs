//! Finds DPDK with pkg-config, compiles the shim and generates the bindings.

use std::env;
use std::error::Error;
use std::path::PathBuf;
use std::process::Command;

const FUNCTIONS: &[&str] = &[
    "weir_.*",
    "rte_dev_(event_callback_register|name|probe|remove)",
    "rte_devargs_(parse|reset)",
    "rte_eal_(init|cleanup)",
    "rte_eth_(allmulticast|promiscuous)_enable",
    "rte_eth_dev_(adjust_nb_rx_tx_desc|callback_register|close|configure|get_port_by_name)",
    "rte_eth_dev_(info_get|is_removed|reset|rss_reta_update|socket_id|start|stop)",
    "rte_eth_dev_set_(link_down|link_up|mtu)",
    "rte_eth_(find_next_of|iterator_init|iterator_next|macaddr_get|[rt]x_queue_setup)",
    "rte_eth_(stats_get|xstats_get|xstats_get_names)",
    "rte_eth_vhost_get_(queue_event|vid_from_port_id)",
    "rte_mbuf_dynfield_register",
    "rte_mempool_(in_use_count|lookup)",
    "rte_pktmbuf_(copy|free_bulk|pool_create)",
    "rte_strerror",
    "rte_thread_(un)?register",
    "rte_vhost_get_negotiated_features",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src");
    // Before 22.11, the vhost driver leaves a guest's checksums unfinished and does not say so.
    pkg_config::Config::new()
        .atleast_version("22.11")
        .probe("libdpdk")
        .inspect_err(|_| {
            eprintln!("DPDK 22.11 or later was not found: install libdpdk-dev, or run `make build` in a checkout")
        })?;
    // pkg-config lists no drivers, and only this one can tell which queues a guest has enabled.
    println!("cargo::rustc-link-lib=rte_net_vhost");

    // The crate above drops flags that DPDK's headers need, such as `-include rte_config.h`.
    let cflags = Command::new("pkg-config")
        .args(["--cflags", "libdpdk"])
        .output()?
        .stdout;
    let cflags = String::from_utf8(cflags)?;

    cc::Build::new()
        .files(["src/shim.c", "src/ethdev.c"])
        .opt_level(3)
        .flags(cflags.split_whitespace())
        .try_compile("weir_dpdk_shim")?;
    bindgen::builder()
        .headers(["src/shim.h", "src/ethdev.h"])
        .clang_args(cflags.split_whitespace())
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_var("WEIR_.*|RTE_PKTMBUF_HEADROOM|RTE_ETH_RETA_GROUP_SIZE")
        .opaque_type("rte_mbuf|rte_mempool")
        .prepend_enum_name(false)
        .derive_default(true)
        .generate_comments(false)
        .generate()?
        .write_to_file(PathBuf::from(env::var("OUT_DIR")?).join("bindings.rs"))?;
    Ok(())
}
