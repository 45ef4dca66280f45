//! Undoes a file's compression, which is told by its first bytes.
//!
//! Every format may have several members, as `cat` and the parallel compressors make them.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use liblzma::stream::{CONCATENATED, Stream};
use lz4_flex::frame::FrameDecoder;

pub(crate) type Input = Box<dyn Read + Send>;

/// The base-2 logarithm of the most memory that a file may ask its decompressor for.
const MAX_WINDOW_LOG: u32 = 30;
const MAGIC_BYTES: u64 = 8;

/// The plain bytes of `input`, and whether it was compressed.
pub(crate) fn undo(mut input: impl Read + Send + 'static) -> io::Result<(Input, bool)> {
    let mut magic = Vec::new();
    input.by_ref().take(MAGIC_BYTES).read_to_end(&mut magic)?;
    let input = Cursor::new(magic.clone()).chain(input);
    let refuse = |why: &str| Err(io::Error::new(ErrorKind::InvalidData, why));
    let plain: Input = match magic[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(input)),
        // pzstd starts with a frame that is to be skipped.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::new(input)?;
            decoder.window_log_max(MAX_WINDOW_LOG)?;
            Box::new(decoder)
        }
        // xz, or the lzma that came before it.
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] | [0x5d, 0, 0, ..] => {
            let stream = Stream::new_auto_decoder(1 << MAX_WINDOW_LOG, CONCATENATED)?;
            Box::new(liblzma::read::XzDecoder::new_stream(input, stream))
        }
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Box::new(bzip2::read::MultiBzDecoder::new(input)),
        [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => {
            Box::new(Lz4(FrameDecoder::new(BufReader::new(input))))
        }
        [b'P', b'K', 3, 4, ..] | [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', ..] => {
            return refuse("an archive, and not a pcap or pcapng capture; unpack it first");
        }
        [b's', b'n', b'o', b'o', b'p', 0, ..] | [b'G', b'M', b'B', b'U', ..] => {
            return refuse("not a pcap or pcapng capture; `editcap` can convert it to one");
        }
        _ => return Ok((Box::new(input), false)),
    };
    Ok((Box::new(Explained(plain)), true))
}

/// Says that an error is the decompressor's, whose own words seldom do.
struct Explained(Input);

impl Read for Explained {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let explain = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot decompress it: {error}"))
        };
        self.0.read(buffer).map_err(explain)
    }
}

/// Goes on after the end of a frame, where the library stops.
struct Lz4<R: Read>(FrameDecoder<BufReader<R>>);

impl<R: Read> Read for Lz4<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = self.0.read(buffer)?;
            if len > 0 || buffer.is_empty() || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(len);
            }
        }
    }
}
