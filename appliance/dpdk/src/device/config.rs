//! What is asked of a device. Its [`DevicePlan`](crate::DevicePlan) tells what it gives.

/// How a device is to be set up.
#[derive(Clone, Copy, Debug)]
pub struct DeviceConfig {
    /// The receive queues wanted. The device may have fewer, and has one if it cannot do `rss`.
    /// One that fills its queues as it likes, such as a vhost device, has all of them.
    pub rx_queues: u16,
    /// The send queues wanted. The device has as many as it has receive queues.
    pub tx_queues: u16,
    /// The buffers that each queue should hold.
    pub descriptors: u16,
    /// The largest IP packet to accept, if not the device's default.
    pub mtu: Option<u16>,
    /// Whether chains will be sent even if the MTU needs none. NICs send faster without.
    pub chains: bool,
    /// How to spread frames over the receive queues, if that is weir's to say.
    pub rss: Option<Rss>,
}

/// Receive-side scaling on IP addresses.
#[derive(Clone, Copy, Debug)]
pub struct Rss {
    /// The Toeplitz key is these bytes over and over.
    pub key: [u8; 2],
    /// The queue for an entry of the redirection table, given the entry and the number of queues.
    pub queue_of: fn(usize, usize) -> usize,
}

/// The work that a device is asked to do, or has agreed to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offloads {
    /// It says whether a received frame's TCP or UDP checksum is right. A virtual device may then
    /// hand over a frame whose checksum is unfinished.
    pub rx_checksum: bool,
    /// It gives a received frame's hash, by [`Rss::key`] and of the two addresses alone.
    pub rss_hash: bool,
    /// It finishes TCP and UDP checksums.
    pub tx_checksum: bool,
    /// It cuts TCP frames into segments. This takes `tx_checksum`, and chains.
    pub tso: bool,
}
