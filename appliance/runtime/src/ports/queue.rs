//! What a worker sees of a port: its rx queues and its tx queues.

use std::io;
use std::ops::{AddAssign, Index, IndexMut};
use std::os::fd::BorrowedFd;
use std::sync::LazyLock;

use arrayvec::ArrayVec;
use nix::errno::Errno;
use weir_dpdk::Mbuf;
use weir_switch::PortId;

use weir_datapath::{DropCounts, Now};

/// A source of frames, polled by one worker.
pub trait RxQueue: Send {
    /// Fills the empty `burst`, up to its capacity, with frames that know their port, and counts them.
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts);

    /// For a capture that has no more to give, whether it was read without fault. It is asked until it answers.
    fn end(&mut self) -> Option<anyhow::Result<()>> {
        None
    }

    /// Whether it holds no frame, and one of its [`descriptors`](Self::descriptors) would tell of the next.
    fn can_park(&self) -> bool {
        false
    }

    /// They stay the same while it is not polled.
    fn descriptors(&self) -> Descriptors<'_> {
        Descriptors::new()
    }

    /// Whether it shares a socket that no other queue reads any more.
    fn has_orphan(&self) -> bool {
        false
    }
}

/// A tunnel has one for each version of IP.
pub type Descriptors<'a> = ArrayVec<BorrowedFd<'a>, 2>;

/// A sink for frames, used by one worker.
pub trait TxQueue: Send {
    /// Takes frames from the front. If any are left, the error says why the first of them was.
    fn send(&mut self, frames: &mut Vec<Mbuf>, now: Now) -> Result<(), TxError>;

    /// Whether it can be given this unfinished frame as it is. Any other is cut and summed first.
    fn takes(&mut self, _frame: &Mbuf) -> bool {
        false
    }

    /// Sends what the control side has left with the port, such as a bond's LACP frames.
    fn tend(&mut self, _now: Now) {}
}

/// Why a [`TxQueue`] did not take a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TxError {
    /// There is no room now, or nobody at the other end.
    Full,
    LinkDown,
    /// This frame is too long or too short for the port. Those behind it may pass.
    BadLength,
    /// This frame has to be cut, and there are no buffers for its segments.
    NoBuffer,
    /// The host cannot reach the far end of this frame's tunnel.
    NoRoute,
    /// The port is a mirror.
    ReceiveOnly,
    NoSuchPort,
}

impl From<io::Error> for TxError {
    fn from(error: io::Error) -> Self {
        match error.raw_os_error().map(Errno::from_raw) {
            Some(Errno::EMSGSIZE | Errno::EINVAL) => Self::BadLength,
            Some(Errno::EAGAIN | Errno::ENOBUFS | Errno::ENOMEM) => Self::Full,
            _ => Self::LinkDown,
        }
    }
}

/// A number of packets and their bytes, as they are on a wire.
#[derive(Clone, Copy, Debug, Default)]
pub struct Volume {
    pub packets: u64,
    pub bytes: u64,
}

impl Volume {
    #[inline]
    pub fn of(frames: &[Mbuf]) -> Self {
        if let Some(bytes) = Mbuf::bytes_of_singles(frames) {
            let packets = frames.len() as u64;
            return Self { packets, bytes };
        }
        let mut volume = Self::default();
        frames.iter().for_each(|frame| volume.add(frame));
        volume
    }

    #[inline]
    pub fn add(&mut self, frame: &Mbuf) {
        self.packets += frame.packets() as u64;
        self.bytes += frame.wire_len() as u64;
    }
}

impl AddAssign for Volume {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
    }
}

/// What has passed through one port.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortCount {
    pub rx: Volume,
    pub tx: Volume,
    /// Frames that arrived and were lost before they were received.
    pub rx_missed: u64,
    /// Frames that the port refused.
    pub tx_dropped: u64,
    /// For a tunnel, the frames that have come out of it.
    pub tunnel_rx: Volume,
    /// And those that have gone into it.
    pub tunnel_tx: Volume,
}

impl PortCount {
    /// The same as people and controllers count a tunnel: by its frames, whichever way their packets went.
    pub fn as_tunnel(self) -> Self {
        Self {
            rx: self.tunnel_rx,
            tx: self.tunnel_tx,
            ..self
        }
    }
}

impl AddAssign for PortCount {
    fn add_assign(&mut self, other: Self) {
        self.rx += other.rx;
        self.tx += other.tx;
        self.rx_missed += other.rx_missed;
        self.tx_dropped += other.tx_dropped;
        self.tunnel_rx += other.tunnel_rx;
        self.tunnel_tx += other.tunnel_tx;
    }
}

/// A [`PortCount`] for every id.
#[derive(Clone, Debug, Default)]
pub struct PortCounts {
    /// As far as the highest id that has counted anything.
    by_port: Vec<PortCount>,
    /// Frames that an rx queue has received and kept from the switch. They are not merged.
    pub drops: DropCounts,
}

impl PortCounts {
    /// Marks the frames as having come in on `port`, and counts them.
    #[inline]
    pub fn count_rx(&mut self, port: PortId, frames: &mut [Mbuf]) {
        let mut volume = Volume::default();
        for frame in frames {
            frame.set_port(port.0);
            volume.add(frame);
        }
        self[port].rx += volume;
    }

    #[cold]
    fn grow(&mut self, ports: usize) {
        (self.by_port).resize(ports.max(self.by_port.len()), PortCount::default());
    }

    pub fn merge(&mut self, other: &Self) {
        self.grow(other.by_port.len());
        for (sum, part) in self.by_port.iter_mut().zip(&other.by_port) {
            *sum += *part;
        }
    }
}

impl Index<PortId> for PortCounts {
    type Output = PortCount;

    #[inline]
    fn index(&self, port: PortId) -> &PortCount {
        static NOTHING: LazyLock<PortCount> = LazyLock::new(PortCount::default);
        self.by_port.get(port.index()).unwrap_or(&NOTHING)
    }
}

impl IndexMut<PortId> for PortCounts {
    #[inline]
    fn index_mut(&mut self, port: PortId) -> &mut PortCount {
        if port.index() >= self.by_port.len() {
            self.grow(port.index() + 1);
        }
        &mut self.by_port[port.index()]
    }
}

/// Discards what it is sent.
pub struct Discard;

impl TxQueue for Discard {
    fn send(&mut self, frames: &mut Vec<Mbuf>, _: Now) -> Result<(), TxError> {
        Mbuf::free_all(frames);
        Ok(())
    }

    fn takes(&mut self, _: &Mbuf) -> bool {
        true
    }
}

/// Stands in for every tx queue of a mirror, so that no fault elsewhere can make it send.
pub struct ReceiveOnly;

impl TxQueue for ReceiveOnly {
    fn send(&mut self, _: &mut Vec<Mbuf>, _: Now) -> Result<(), TxError> {
        Err(TxError::ReceiveOnly)
    }

    fn takes(&mut self, _: &Mbuf) -> bool {
        true
    }
}

/// Stands in for the tx queue of a port that has been deleted.
pub struct Vacant;

impl TxQueue for Vacant {
    fn send(&mut self, _: &mut Vec<Mbuf>, _: Now) -> Result<(), TxError> {
        Err(TxError::NoSuchPort)
    }
}
