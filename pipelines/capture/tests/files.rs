//! Whole, cut and damaged captures in each format.

use std::io::{Cursor, Read, Write};

use flate2::{Compression, write::GzEncoder};
use weir_capture::{CaptureError, Reader, Writer};
use weir_measure::Timestamp;

type Packets = Vec<(Timestamp, Vec<u8>)>;

fn packets(sizes: &[usize]) -> Packets {
    let time = |i| Timestamp::from_nanos(1_700_000_000_000_000_000 + i as u64 * 1_001_000);
    sizes
        .iter()
        .enumerate()
        .map(|(i, &size)| (time(i), vec![i as u8; size]))
        .collect()
}

fn pcap(packets: &Packets) -> Vec<u8> {
    let mut file = Vec::new();
    let mut writer = Writer::new(&mut file).unwrap();
    packets
        .iter()
        .for_each(|(time, frame)| writer.write(*time, frame).unwrap());
    file
}

fn pcapng(packets: &Packets, link_type: u32) -> Vec<u8> {
    let block = |kind: u32, words: &[u32], data: &[u8]| {
        let mut body: Vec<u8> = words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .chain(data.iter().copied())
            .collect();
        body.resize(body.len().next_multiple_of(4), 0);
        let len = (body.len() as u32 + 12).to_le_bytes();
        [&kind.to_le_bytes()[..], &len, &body, &len].concat()
    };
    let mut file = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, !0, !0], &[]);
    let nanosecond_option = [1 << 16 | 9, 9];
    file.extend(block(1, &[[link_type, 0], nanosecond_option].concat(), &[]));
    for (time, frame) in packets {
        let (nanos, len) = (time.as_nanos(), frame.len() as u32);
        file.extend(block(
            6,
            &[0, (nanos >> 32) as u32, nanos as u32, len, len],
            frame,
        ));
    }
    file
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The file in each form of compression.
fn compressed(bytes: &[u8]) -> [Vec<u8>; 5] {
    let all = |mut encoder: Box<dyn Read + '_>| {
        let mut file = Vec::new();
        encoder.read_to_end(&mut file).unwrap();
        file
    };
    let mut lz4 = lz4_flex::frame::FrameEncoder::new(Vec::new());
    lz4.write_all(bytes).unwrap();
    [
        gzip(bytes),
        zstd::encode_all(bytes, 1).unwrap(),
        all(Box::new(liblzma::read::XzEncoder::new(bytes, 0))),
        all(Box::new(bzip2::read::BzEncoder::new(
            bytes,
            bzip2::Compression::fast(),
        ))),
        lz4.finish().unwrap(),
    ]
}

fn read(file: &[u8]) -> (Packets, Result<(), CaptureError>) {
    weir_seeds::keep("packets", [file]);
    let mut packets = Vec::new();
    let end = Reader::new(Cursor::new(file.to_vec())).and_then(|mut reader| {
        // Single packets and bursts take turns, so every test covers both.
        while let Some(packet) = reader.next_packet()? {
            packets.push((packet.time, packet.frame.to_vec()));
            let burst = reader.next_burst(5)?;
            assert!(burst.len() <= 5);
            packets.extend(burst.map(|packet| (packet.time, packet.frame.to_vec())));
        }
        Ok(())
    });
    (packets, end)
}

#[test]
fn every_format_gives_back_the_same_packets() {
    let packets = packets(&[60, 61, 0, 100_000, 200_001, 1514]);
    for file in [pcap(&packets), pcapng(&packets, 1), gzip(&pcap(&packets))] {
        let (read, end) = read(&file);
        assert!(read == packets && end.is_ok(), "{end:?}");
    }
}

#[test]
fn every_compression_is_undone_across_its_members_and_a_cut_is_noticed() {
    let packets = packets(&[60, 20_000, 1514]);
    let file = pcap(&packets);
    let members = [&file[..100], &[], &file[100..]].map(compressed);
    for form in 0..members[0].len() {
        let joined = members.each_ref().map(|member| &member[form][..]).concat();
        let (whole, end) = read(&joined);
        assert!(whole == packets && end.is_ok(), "{form}: {end:?}");
        let (_, end) = read(&joined[..joined.len() - 40]);
        assert!(
            matches!(end, Err(CaptureError::CutShort { .. })),
            "{form}: {end:?}"
        );
    }
}

#[test]
fn captures_that_were_joined_end_to_end_are_read_as_one() {
    let part = packets(&[60, 70]);
    let files = [
        pcap(&part),
        pcap(&part),
        pcapng(&part, 1),
        pcapng(&part, 1),
        pcap(&part),
    ];
    let (read, end) = read(&files.concat());
    assert!(read == vec![part; 5].concat() && end.is_ok(), "{end:?}");
}

#[test]
fn a_frame_check_sequence_that_the_header_declares_is_taken_off() {
    let mut file = pcap(&packets(&[64]));
    file[23] = 0x24;
    assert_eq!(read(&file).0, packets(&[60]));
}

#[test]
fn the_packet_blocks_of_early_pcapng_are_read() {
    let packets = packets(&[61]);
    let (mut file, first_packet) = (pcapng(&packets, 1), pcapng(&Vec::new(), 1).len());
    file[first_packet] = 2;
    assert_eq!(read(&file).0, packets);
}

#[test]
fn a_capture_cut_short_gives_the_packets_before_the_cut() {
    let packets = packets(&[60, 70, 80]);
    for file in [pcap(&packets), pcapng(&packets, 1)] {
        let (read, end) = read(&file[..file.len() - 9]);
        assert_eq!(read, packets[..2]);
        assert!(
            matches!(end, Err(CaptureError::CutShort { packets: 2 })),
            "{end:?}"
        );
    }
}

#[test]
fn an_impossible_length_is_damage_and_no_cut() {
    let (_, end) = read(&[pcap(&packets(&[60])), vec![0xee; 100]].concat());
    assert!(
        matches!(end, Err(CaptureError::Damaged { packets: 1, .. })),
        "{end:?}"
    );
}

#[test]
fn other_files_and_links_are_refused_by_name() {
    for file in [&b""[..], b"x", b"alert tcp any any -> any any (sid:1;)"] {
        assert!(matches!(read(file).1, Err(CaptureError::NotACapture)));
    }
    assert!(matches!(
        read(&pcapng(&packets(&[60]), 189)).1,
        Err(CaptureError::UnsupportedLink(189))
    ));
}

#[test]
fn damage_to_one_record_leaves_those_before_it() {
    let packets = packets(&[60, 70]);
    for write in [pcap, |packets: &Packets| pcapng(packets, 1)] {
        let (file, intact) = (write(&packets), write(&packets[..1].to_vec()).len());
        for (at, byte) in (0..file.len()).flat_map(|at| [(at, 0), (at, 0x80), (at, 0xff)]) {
            let mut damaged = file.clone();
            damaged[at] = byte;
            let (read, _) = read(&damaged);
            assert!(at < intact || read[0] == packets[0]);
        }
    }
}
