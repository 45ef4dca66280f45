//! Inspects traffic with a set of rules.
//!
//! An [`Engine`] is the compiled rules, shared by all workers. Each worker has an [`Inspector`], which
//! holds its connections. A frame becomes a [`Job`] with an estimated cost, so that the caller can
//! choose when to run it; a job that turns out to be costly yields and can be ranked again.
//!
//! ```
//! # use std::sync::Arc;
//! # use weir_detect::{Engine, Inspector, Mode, Settings, Verdict};
//! # use weir_measure::Timestamp;
//! # use weir_packet::{Link, build::Builder};
//! # use weir_rules::{RuleSet, Variables};
//! # use weir_text::Source;
//! let text = r#"drop udp any any -> any 7 (msg:"greeting"; content:"hello"; sid:1;)"#;
//! let set = RuleSet::parse(&Source::decode("local.rules", text), &Variables::default());
//! let engine = Arc::new(Engine::compile(set.rules, None, |_, _| {})?);
//! let mut inspector = Inspector::new(engine, Settings { mode: Mode::Ips, ..Settings::default() });
//!
//! let frame = Builder::new(([10, 0, 0, 1], 4000), ([10, 0, 0, 2], 7)).udp(b"hello");
//! let mut events = Vec::new();
//! let verdict = inspector.inspect(&frame, Link::Ethernet, Timestamp::from_secs(1), &mut events);
//! assert_ne!(verdict, Verdict::Forward);
//! assert_eq!(events[0].signature().map(|signature| signature.sid), Some(1));
//! # Ok::<(), weir_detect::CompileError>(())
//! ```

mod anomalies;
mod checksums;
mod context;
mod costs;
mod counts;
mod decision;
mod deprecated;
mod elephant;
mod engine;
mod event;
mod hosts;
mod inspector;
mod limit;
mod matching;
pub mod metrics;
mod options;
mod packet_context;
mod pending;
mod reject;
mod reload;
mod rule_map;
mod saved;
mod settings;
mod state;
mod variables;
mod verdict;

pub use checksums::Checksums;
pub use costs::RuleCost;
#[allow(deprecated)]
pub use deprecated::*;
pub use engine::{CompileError, Engine};
pub use event::{EveOptions, Event, EventSink, HttpOptions, Listed, Provenance, Xff};
pub use hosts::Hosts;
pub use inspector::{ConnectionSummary, Inspector, Job, Progress, Scope};
pub use limit::OverLimit;
pub use options::{Options, StoreFolder};
pub use reject::RejectFrames;
pub use saved::{BuildId, SavedConnections, SavedConnectionsError};
pub use settings::{Mode, Settings};
pub use verdict::{Disposition, Verdict};
pub use weir_packet::DropReason;
pub use weir_protocols::{EveFormat, Log};
pub use weir_stream::Guest;
