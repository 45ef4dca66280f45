//! The sessions as metrics, and as text in the form that Open vSwitch's operators know.

use std::fmt::Write;
use std::time::Instant;

use anyhow::{Result, ensure};
use weir_bfd::{ControlPacket, State};
use weir_measure::Metric;

use super::Session;
use crate::control::Control;
use crate::telemetry::Series;

static SESSION_METRICS: [Metric; 5] = [
    Metric::gauge("weir_bfd_up", "Whether the port's BFD session is up."),
    Metric::gauge(
        "weir_bfd_forwarding",
        "Whether BFD finds the port fit for traffic.",
    ),
    Metric::counter("weir_bfd_flaps_total", "How often that has changed."),
    Metric::counter(
        "weir_bfd_rx_packets_total",
        "Control packets that the session has accepted.",
    ),
    Metric::counter(
        "weir_bfd_tx_packets_total",
        "Control packets that it has made.",
    ),
];
static LOST: Metric = Metric::counter(
    "weir_bfd_packets_lost_total",
    "Control packets for which there was no room on the way to their sessions.",
);

pub fn series(control: &Control) -> Vec<Series> {
    let mut all = Vec::new();
    for session in control.bfd.all() {
        let status = session.monitor.status();
        let (is_up, is_forwarding) = (status.state == State::Up, status.is_forwarding);
        let values = [
            is_up.into(),
            is_forwarding.into(),
            status.flaps,
            session.received,
            session.sent,
        ];
        all.extend(
            (SESSION_METRICS.iter().zip(values)).map(|(metric, value)| Series {
                metric,
                labels: vec![("name", session.name.clone())],
                value,
            }),
        );
    }
    all.push(Series {
        metric: &LOST,
        labels: Vec::new(),
        value: control.workers.bfd.lost(),
    });
    all
}

/// The session of the port with this name, or else each under a heading.
pub fn text(control: &Control, name: Option<&str>) -> Result<String> {
    let mut text = String::new();
    for session in control.bfd.all() {
        match name {
            None => writeln!(text, "---- {} ----", weir_text::Printable(&session.name))?,
            Some(name) if name != session.name => continue,
            Some(_) => {}
        }
        describe(&mut text, &session)?;
    }
    if let Some(name) = name {
        ensure!(!text.is_empty(), "there is no port {name} with BFD");
    }
    Ok(text)
}

fn describe(text: &mut String, Session { monitor, .. }: &Session) -> std::fmt::Result {
    let (config, session, now) = (monitor.config(), monitor.session(), Instant::now());
    // What lies ahead has a minus: the time is so much short of it.
    let when = |at: Option<Instant>| match at {
        None => "never".to_owned(),
        Some(at) if at > now => format!("now -{}ms", (at - now).as_millis()),
        Some(at) => format!("now +{}ms", (now - at).as_millis()),
    };
    writeln!(text, "  Forwarding: {}", monitor.status().is_forwarding)?;
    writeln!(text, "  Detect Multiplier: {}", config.mult)?;
    writeln!(text, "  Concatenated Path Down: {}", config.cpath_down)?;
    writeln!(
        text,
        "  TX Interval: Approx {}ms",
        session.tx_interval().as_millis()
    )?;
    writeln!(
        text,
        "  RX Interval: Approx {}ms",
        session.rx_interval().as_millis()
    )?;
    writeln!(text, "  Detect Time: {}", when(session.expires_at()))?;
    writeln!(text, "  Next TX Time: {}", when(session.next_tx()))?;
    writeln!(text, "  Last TX Time: {}", when(session.sent_at()))?;
    describe_end(text, "Local", session.local())?;
    describe_end(text, "Remote", session.remote())?;
    writeln!(
        text,
        "  Remote Detect Multiplier: {}",
        session.remote().mult
    )
}

fn describe_end(text: &mut String, end: &str, said: &ControlPacket) -> std::fmt::Result {
    let flags = [
        (said.is_demand, "demand"),
        (said.is_final, "final"),
        (said.is_poll, "poll"),
    ];
    let flags = Vec::from_iter(flags.iter().filter(|it| it.0).map(|it| it.1)).join(" ");
    writeln!(
        text,
        "\n  {end} Flags: {}",
        if flags.is_empty() { "none" } else { &flags }
    )?;
    writeln!(text, "  {end} Session State: {}", said.state)?;
    writeln!(text, "  {end} Diagnostic: {}", said.diagnostic)?;
    writeln!(text, "  {end} Discriminator: {:#x}", said.my_discriminator)?;
    writeln!(
        text,
        "  {end} Minimum TX Interval: {}ms",
        said.min_tx.as_millis()
    )?;
    writeln!(
        text,
        "  {end} Minimum RX Interval: {}ms",
        said.min_rx.as_millis()
    )
}
