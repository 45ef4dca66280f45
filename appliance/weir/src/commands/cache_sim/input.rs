//! Makes a trace of a file, which is a capture or text according to its first bytes.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;
use weir_capture::{CaptureError, Reader};
use weir_delayed::simulator::{Trace, TraceBuilder};
use weir_packet::FlowKey;
use weir_reputation::HomeNet;
use weir_rules::Variables;
use weir_text::{Printable, Source};

use super::flags::{Flags, Key, Unit};

/// A request takes about 100 bytes under the offline policies.
const MAX_REQUESTS: usize = 20_000_000;
/// Enough for a capture's header, even in the largest block that a compressor makes.
const OPENING_BYTES: u64 = 9 << 20;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

pub fn read(flags: &Flags, unit: Unit) -> Result<Trace> {
    let name = flags.trace.to_string_lossy();
    let shown = Printable(&name);
    let (opening, input) = open(&flags.trace).with_context(|| format!("cannot read {shown}"))?;
    let wanted = flags
        .requests
        .map_or(usize::MAX, |requests| requests as usize)
        .min(MAX_REQUESTS + 1);

    let mut trace = if Reader::new(Cursor::new(opening.clone())).is_ok() {
        from_capture(input, flags, unit, wanted).with_context(|| shown.to_string())?
    } else if unit == Unit::Microsecond {
        bail!(
            "{shown} is not a capture, so it has no clock; give --z in steps, which are its lines"
        );
    } else if opening.starts_with(&GZIP_MAGIC) {
        Trace::parse(&Source::from_reader(&*name, MultiGzDecoder::new(input))?)?
    } else {
        Trace::parse(&Source::from_reader(&*name, input)?)?
    };
    trace.truncate(wanted);
    ensure!(
        trace.len() <= MAX_REQUESTS,
        "{shown} has more than {MAX_REQUESTS} requests; take the first of them with --requests"
    );
    ensure!(!trace.is_empty(), "{shown} has no requests");
    Ok(trace)
}

/// The first bytes, and all of the input with them. A pipe cannot be opened twice.
fn open(path: &Path) -> io::Result<(Vec<u8>, impl Read + Send + 'static)> {
    let mut input: Box<dyn Read + Send> = match path == Path::new("-") {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path)?),
    };
    let mut opening = Vec::new();
    input
        .by_ref()
        .take(OPENING_BYTES)
        .read_to_end(&mut opening)?;
    Ok((opening.clone(), Cursor::new(opening).chain(input)))
}

fn from_capture(
    input: impl Read + Send + 'static,
    flags: &Flags,
    unit: Unit,
    wanted: usize,
) -> Result<Trace> {
    let home = HomeNet::new(&Variables::with(&flags.variables)?);
    let (mut reader, mut trace) = (Reader::new(input)?, TraceBuilder::default());
    let (mut step, mut latest, mut requests) = (0u64, None, 0);
    while requests < wanted {
        let packet = match reader.next_packet() {
            Ok(Some(packet)) => packet,
            Ok(None) => break,
            Err(cut @ CaptureError::CutShort { .. }) => {
                tracing::warn!("{cut}");
                break;
            }
            Err(error) => return Err(error.into()),
        };
        // By the gaps between packets, so that a clock that is set back loses none of what follows.
        let micros = packet.time.as_nanos() / 1000;
        step = step.saturating_add(match unit {
            Unit::Step => 1,
            Unit::Microsecond => micros.saturating_sub(latest.replace(micros).unwrap_or(micros)),
        });
        let keys =
            FlowKey::of(packet.frame, packet.link).map(|flow| keys_of(flow, flags.key, &home));
        for key in keys.into_iter().flatten().flatten() {
            trace.push(step, key);
            requests += 1;
        }
    }
    Ok(trace.finish())
}

/// An address stands as a flow from itself to itself.
fn keys_of(flow: FlowKey, key: Key, home: &HomeNet) -> [Option<FlowKey>; 2] {
    let addresses = match key {
        Key::Connection => return [Some(flow.both_ways()), None],
        Key::Remote => home.remote_ends(&flow).map(|end| end.map(Into::into)),
        Key::Source => [Some(flow.src().ip()), None],
        Key::Destination => [Some(flow.dst().ip()), None],
    };
    addresses.map(|address| Some(FlowKey::new((address?, 0).into(), (address?, 0).into(), 0)))
}
