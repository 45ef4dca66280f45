//! The classic BPF program with which several packet sockets share the frames of one interface.
//!
//! It computes the workers' own hash, as a NIC does, so a plain IP frame arrives at the worker of its
//! connection. Every socket computes the same number, and only one keeps the frame.
//!
//! `PACKET_FANOUT` would run the program once and not once for each socket. But a socket of a fanout
//! group cannot be bound again when its interface is deleted and returns, and before Linux 6.2 such a
//! group cannot ignore what the host sends.

use std::io;
use std::os::fd::AsRawFd;

use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_H, BPF_IMM, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_LD, BPF_LDX, BPF_LEN,
    BPF_MEM, BPF_MISC, BPF_MOD, BPF_MUL, BPF_RET, BPF_RSH, BPF_ST, BPF_TAX, BPF_X, BPF_XOR,
    sock_filter,
};
use weir_datapath::rss;
use weir_packet::header::{Ethernet, Ipv4, Ipv6, ether_type};

use super::syscall::set_option;

const KEEP_X: sock_filter = step(BPF_MISC | BPF_TAX, 0);
const XOR_X: sock_filter = step(BPF_ALU | BPF_XOR | BPF_X, 0);

/// Has `socket` keep the Ethernet frames of `worker`, out of `workers`. Those that are not plain IP go
/// to the first.
pub(super) fn attach(socket: &impl AsRawFd, worker: usize, workers: usize) -> io::Result<()> {
    let mut program = for_worker(worker, workers);
    let description = libc::sock_fprog {
        len: program.len() as u16,
        filter: program.as_mut_ptr(),
    };
    set_option(
        socket,
        libc::SOL_SOCKET,
        libc::SO_ATTACH_FILTER,
        description,
    )
}

fn for_worker(worker: usize, workers: usize) -> Vec<sock_filter> {
    let clear_x = step(BPF_LDX | BPF_IMM, 0);
    let mut program = vec![clear_x, step(BPF_LD | BPF_IMM, 0), step(BPF_ST, 0)];
    program.extend(fold_addresses(ether_type::IPV4, Ipv4::SRC..Ipv4::LEN));
    program.extend(fold_addresses(ether_type::IPV6, Ipv6::SRC..Ipv6::LEN));
    program.push(clear_x);
    // The hash is linear, so it is the exclusive-or of what each bit gives alone.
    for bit in 0..u16::BITS {
        program.extend([
            step(BPF_LD | BPF_MEM, 0),
            step(BPF_ALU | BPF_RSH, bit),
            step(BPF_ALU | BPF_AND, 1),
            step(BPF_ALU | BPF_MUL, rss::hash(1 << bit).into()),
            XOR_X,
            KEEP_X,
        ]);
    }
    program.extend([
        step(BPF_ALU | BPF_MOD, workers as u32),
        skip_unless(BPF_JEQ, worker as u32, 1),
        step(BPF_RET, u32::MAX),
        step(BPF_RET, 0),
    ]);
    program
}

/// For a frame of this type, stores the exclusive-or of the 16-bit words at `addresses` of its IP header.
fn fold_addresses(ether_type: u16, addresses: std::ops::Range<usize>) -> Vec<sock_filter> {
    let load = |at: usize| step(BPF_LD | BPF_H | BPF_ABS, at as u32);
    let frame_len = (Ethernet::LEN + addresses.end) as u32;
    let words = addresses.step_by(2).map(|at| load(Ethernet::LEN + at));
    let mut fold = Vec::from_iter(words.flat_map(|load| [load, XOR_X, KEEP_X]));
    fold.push(step(BPF_ST, 0));
    let checks = [
        // A load beyond the frame's end would have every socket refuse it.
        step(BPF_LD | BPF_LEN, 0),
        skip_unless(BPF_JGE, frame_len, fold.len() + 2),
        load(Ethernet::ETHER_TYPE),
        skip_unless(BPF_JEQ, ether_type.into(), fold.len()),
    ];
    [&checks[..], &fold].concat()
}

const fn step(code: u32, k: u32) -> sock_filter {
    sock_filter {
        code: code as u16,
        jt: 0,
        jf: 0,
        k,
    }
}

fn skip_unless(comparison: u32, k: u32, steps: usize) -> sock_filter {
    sock_filter {
        jf: steps as u8,
        ..step(BPF_JMP | comparison, k)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixDatagram;

    use weir_packet::build::Builder;

    use super::*;

    /// The workers whose program the kernel lets `frame` pass. A Unix socket needs no privilege.
    fn keepers(frame: &[u8], workers: usize) -> Vec<usize> {
        let keeps = |&worker: &usize| {
            let (sender, receiver) = UnixDatagram::pair().unwrap();
            receiver.set_nonblocking(true).unwrap();
            attach(&receiver, worker, workers).unwrap();
            sender.send(frame).unwrap();
            receiver
                .recv(&mut [0; 200])
                .is_ok_and(|len| len == frame.len())
        };
        (0..workers).filter(keeps).collect()
    }

    #[test]
    fn each_frame_is_kept_by_the_one_worker_that_steering_gives_it_to() {
        for (host, workers) in (1..200u16).zip((2..7).cycle()) {
            let [high, low] = (host * 311).to_be_bytes();
            let v4 = Builder::new(([10, high, 0, low], 1), ([192, 0, low, 9], 2));
            let v6 = Builder::new(([host; 8], 1), ([0xfd00, host * 7, 0, 0, 0, 0, 0, host], 2));
            for (frame, addresses) in [(v4.udp(b"x"), 26..34), (v6.udp(b"x"), 22..54)] {
                let owner = rss::worker_of(&frame[addresses.clone()], workers);
                assert_eq!(keepers(&frame, workers), [owner]);
                assert_eq!(keepers(&frame[..addresses.end - 1], workers), [0]);
            }
        }
    }
}
