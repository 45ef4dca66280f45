//! Finds DPDK with pkg-config, compiles the shim and generates the bindings.

use std::env;
use std::error::Error;
use std::path::PathBuf;
use std::process::Command;

const FUNCTIONS: &[&str] = &[
    "weir_.*",
    "rte_dev_probe",
    "rte_devargs_(parse|reset)",
    "rte_eal_(init|cleanup)",
    "rte_eth_dev_(adjust_nb_rx_tx_desc|close|configure|get_port_by_name|info_get)",
    "rte_eth_dev_(rss_reta_update|set_mtu|socket_id|start|stop)",
    "rte_eth_(macaddr_get|promiscuous_enable|rx_queue_setup|stats_get|tx_queue_setup)",
    "rte_mbuf_dynfield_register",
    "rte_mempool_in_use_count",
    "rte_pktmbuf_(copy|free_bulk|pool_create)",
    "rte_strerror",
    "rte_thread_(un)?register",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src/shim.h");
    println!("cargo::rerun-if-changed=src/shim.c");
    pkg_config::Config::new()
        .atleast_version("21.11")
        .probe("libdpdk")
        .inspect_err(|_| {
            eprintln!("DPDK 21.11 or later was not found: install libdpdk-dev, or run `make build` in a checkout")
        })?;

    // The crate above drops flags that DPDK's headers need, such as `-include rte_config.h`.
    let cflags = Command::new("pkg-config")
        .args(["--cflags", "libdpdk"])
        .output()?
        .stdout;
    let cflags = String::from_utf8(cflags)?;

    cc::Build::new()
        .file("src/shim.c")
        .opt_level(3)
        .flags(cflags.split_whitespace())
        .try_compile("weir_dpdk_shim")?;
    bindgen::builder()
        .header("src/shim.h")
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
