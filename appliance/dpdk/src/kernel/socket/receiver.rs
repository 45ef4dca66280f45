//! Receives from a packet socket, a batch at a time.
//!
//! A frame's length is known only once it has been read. So frames are read into slots, and copied from
//! there. While they are large, they are read into [`LargeBuffers`], and only a small one is copied.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::{mem, ptr};

use weir_packet::offload::Offloads;

use super::slots::{Auxiliary, SLOT_BYTES, Slots};
use super::{BATCH, PacketSocket, empty_messages, vector};
use crate::kernel::syscall::check;
use crate::kernel::virtio_net::VirtioHeader;
use crate::mbuf::LargeBuffer;
use crate::{LargeBuffers, Mbuf, Pool};

/// The frames of one system call while they are large.
const LARGE_BATCH: usize = 4;
/// A shorter frame is not worth a large buffer.
const LARGE_FRAME_BYTES: usize = 16 << 10;

/// A frame as the kernel holds it.
#[derive(Debug)]
pub struct Received<'a> {
    /// Its bytes.
    pub frame: &'a mut [u8],
    /// What is left to do.
    pub offloads: Offloads,
    /// Whether it was too long, and `frame` is only its start.
    pub truncated: bool,
}

/// The receiving end of a socket.
pub struct Receiver {
    socket: Arc<PacketSocket>,
    /// From a read that finds frames until the next that finds none.
    slots: Option<Slots>,
    /// The slots that hold a frame not yet handed out.
    filled: std::ops::Range<usize>,
    undescribed: u64,
    large_buffers: Option<LargeBuffers>,
    /// What holds the frames of the first slots in their place.
    large: [Option<LargeBuffer>; LARGE_BATCH],
    /// Whether the last batch had a large frame.
    expects_large: bool,
}

impl Receiver {
    /// A receiver on `socket`.
    pub fn new(socket: Arc<PacketSocket>) -> Self {
        Self {
            socket,
            slots: None,
            filled: 0..0,
            undescribed: 0,
            large_buffers: None,
            large: Default::default(),
            expects_large: false,
        }
    }

    /// The same, which can [leave large frames where they are](Self::receive_in_place).
    #[must_use]
    pub fn with_large_buffers(self, large_buffers: Option<LargeBuffers>) -> Self {
        Self {
            large_buffers,
            ..self
        }
    }

    /// Waits for no frame, but tells whether one has come.
    pub fn has_frame(&mut self) -> bool {
        if self.filled.is_empty() {
            self.filled = 0..self.fill();
        }
        !self.filled.is_empty()
    }

    /// Whether it has handed out all that it has read, so that the socket is readable if more waits.
    pub fn is_drained(&self) -> bool {
        self.slots.is_none()
    }

    /// The frame that [has come](Self::has_frame), as one of `pool`, if that takes no copy. It has no tag
    /// to be put back.
    pub fn receive_in_place(&mut self, pool: Pool) -> Option<(Mbuf, Offloads)> {
        let (slot, slots) = (self.filled.clone().next()?, self.slots.as_ref()?);
        let data = slots.auxiliary[slot].data;
        let offloads = VirtioHeader(*slots.bytes[slot * SLOT_BYTES..].first_chunk()?).offloads();
        let is_untagged = data.tp_status & libc::TP_STATUS_VLAN_VALID == 0;
        let (len, is_gso) = (data.tp_len as usize, offloads.segmentation.is_some());
        let is_worth_it = |_: &mut _| is_untagged && is_gso && len >= LARGE_FRAME_BYTES;
        let buffer = self.large.get_mut(slot)?.take_if(is_worth_it)?;
        let frame = buffer.into_frame(len, pool);
        let frame = frame
            .map_err(|buffer| self.large[slot] = Some(buffer))
            .ok()?;
        self.filled.next();
        Some((frame, offloads))
    }

    /// The next frame, if one waits.
    pub fn receive(&mut self) -> Option<Received<'_>> {
        let slot = self.has_frame().then(|| self.filled.next())??;
        let slots = self.slots.as_mut()?;
        let data = slots.auxiliary[slot].data;
        let (header, room) =
            slots.bytes[slot * SLOT_BYTES..][..SLOT_BYTES].split_first_chunk_mut()?;
        let len = room.len().min(data.tp_len as usize);
        if let Some(mut buffer) = self.large.get_mut(slot).and_then(Option::take) {
            let held = len.min(LargeBuffer::BYTES);
            room[..held].copy_from_slice(&buffer.room()[..held]);
        }
        let tag = u32::from(data.tp_vlan_tpid) << 16 | u32::from(data.tp_vlan_tci);
        Some(Received {
            frame: &mut room[..len],
            offloads: Offloads {
                vlan: (data.tp_status & libc::TP_STATUS_VLAN_VALID != 0).then(|| tag.to_be_bytes()),
                ..VirtioHeader(*header).offloads()
            },
            truncated: len < data.tp_len as usize,
        })
    }

    /// Where the network header starts in the frame that is received next, if one waits.
    pub fn next_network_offset(&mut self) -> Option<usize> {
        let slot = self.has_frame().then_some(self.filled.start)?;
        Some(self.slots.as_ref()?.auxiliary[slot].data.tp_net.into())
    }

    /// The frames that the kernel has discarded since the last call, because it has no virtio-net
    /// header for their kind of GSO. Before Linux 6.2, UDP's is such a kind.
    pub fn take_undescribed(&mut self) -> u64 {
        mem::take(&mut self.undescribed)
    }

    fn fill(&mut self) -> usize {
        let large_buffers = self.large_buffers.filter(|_| self.expects_large);
        self.large.fill_with(|| large_buffers?.take());
        self.slots.take().into_iter().for_each(Slots::give_back);
        let mut slots = Slots::borrow();
        let count = match large_buffers {
            _ if !slots.is_batch() => self.read::<1>(&mut slots),
            Some(_) => self.read::<LARGE_BATCH>(&mut slots),
            None => self.read::<BATCH>(&mut slots),
        };
        self.large.iter_mut().skip(count).for_each(|it| *it = None);
        if count > 0 {
            let is_large = |it: &Auxiliary| it.data.tp_len as usize >= LARGE_FRAME_BYTES;
            self.expects_large = slots.auxiliary[..count].iter().any(is_large);
            self.slots = Some(slots);
        } else {
            slots.give_back();
        }
        count
    }

    /// Reads up to `FRAMES` frames, and tells how many.
    fn read<const FRAMES: usize>(&mut self, slots: &mut Slots) -> usize {
        let mut vectors = [[vector(&mut []); 3]; FRAMES];
        let mut messages = empty_messages::<FRAMES>();
        let rooms = slots.bytes.chunks_exact_mut(SLOT_BYTES);
        for (place, (slot, message)) in rooms.zip(&mut messages).enumerate() {
            let (parts, header) = (&mut vectors[place], &mut message.msg_hdr);
            if let Some(Some(buffer)) = self.large.get_mut(place) {
                let (virtio, room) = slot.split_at_mut(VirtioHeader::LEN);
                let overflow = &mut room[LargeBuffer::BYTES..];
                *parts = [vector(virtio), vector(buffer.room()), vector(overflow)];
                header.msg_iovlen = parts.len();
            } else {
                (parts[0], header.msg_iovlen) = (vector(slot), 1);
            }
            header.msg_iov = parts.as_mut_ptr();
            header.msg_control = ptr::from_mut(&mut slots.auxiliary[place]).cast();
            header.msg_controllen = size_of::<Auxiliary>();
        }
        // SAFETY: each message points at room and a control buffer of its own, with their lengths.
        let count = unsafe {
            libc::recvmmsg(
                self.socket.0.as_raw_fd(),
                messages.as_mut_ptr(),
                FRAMES as u32,
                0,
                ptr::null_mut(),
            )
        };
        // An error that follows some frames is reported by the next call. Any other than this one
        // means that nothing waits or that the interface is down, and neither needs an answer.
        let outcome = check(count).map_err(|error| error.raw_os_error());
        self.undescribed += u64::from(outcome == Err(Some(libc::EINVAL)));
        outcome.unwrap_or(0) as usize
    }
}

impl AsFd for Receiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.0.as_fd()
    }
}
