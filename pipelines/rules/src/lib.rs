//! Reads rules in Suricata's language.
//!
//! A rule is either understood in full or skipped with its place and the cause. Nothing here looks at
//! traffic: a [`Rule`] is plain data for `weir-detect` to compile.
//!
//! ```
//! use weir_rules::{RuleSet, Variables};
//! use weir_text::Source;
//!
//! let text = r#"alert tcp any any -> any 80 (msg:"x"; distance:4; sid:7;)"#;
//! let set = RuleSet::parse(&Source::decode("local.rules", text), &Variables::default());
//! assert_eq!(set.skipped[0].diagnostic.cause, "`distance` must follow a `content`");
//! ```

#![forbid(unsafe_code)]

mod builder;
mod capture;
mod classification;
mod datasets;
mod error;
mod files;
mod futile;
mod hooks;
mod keywords;
mod lists;
mod lookup;
mod options;
mod overrides;
mod packet_event;
mod parse;
mod protocol_test;
mod ranges;
mod references;
mod regex;
mod report;
mod rule;
mod search;
mod set;
mod statements;
mod threshold;
mod value;
mod variables;

pub use capture::{Capture, CaptureName, VariableScope};
pub use datasets::{ConfiguredSet, Datasets};
pub use files::LoadError;
pub use keywords::keywords;
pub use lookup::{Lookup, ReputationTest, SetCommand};
pub use options::LoadOptions;
pub use packet_event::{PacketEvent, PacketEvents};
pub use protocol_test::{ProtocolMode, ProtocolTest};
pub use ranges::{Addresses, Ports, Ranges, address_number};
pub use regex::{Effort, LimitReached, REGEX_STEP_LIMIT, Regex, Slice};
pub use report::{LoadReport, Warning};
pub use rule::{
    Action, Amount, BitChange, Bits, Check, Counted, Effect, End, Endpoint, Field, Form, Header,
    Name, NumberChange, Rate, Rule, Scope, SessionPhase, Signature, Streams, TagLimit, Track,
    VlanLayer, Xbit,
};
pub use search::{
    Arithmetic, Asn1, Base64Mode, Content, ENTROPY_SCALE, Instances, Layer, MAX_VALUES, Notation,
    Operand, Origin, Position, Read, Search, Step, Subject, Test, Transform,
};
pub use set::{RuleSet, Skipped};
pub use threshold::{Policy, Threshold};
pub use value::Comparison;
pub use variables::{VariableError, Variables};
