//! Raw bindings to the system's DPDK. Use them through the `weir-dpdk` crate.
//!
//! `build.rs` lists what is bound. Names that start with `weir_` come from `shim.h` and `ethdev.h`.

#![allow(
    missing_docs,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unnecessary_transmutes,
    unsafe_code,
    unsafe_op_in_unsafe_fn,
    clippy::all,
    clippy::pedantic,
    clippy::undocumented_unsafe_blocks,
    reason = "the code is generated"
)]

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
