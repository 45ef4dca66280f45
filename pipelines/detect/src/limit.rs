//! The limits at which inspection of a connection ends, wholly or in part.

use weir_protocols::Limit as ParserLimit;

/// What IPS mode does with a connection once a limit keeps rules from seeing all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OverLimit {
    /// Fail open.
    #[default]
    Forward,
    /// Fail closed.
    Drop,
}

macro_rules! limits {
    ($($limit:ident = $name:literal, $description:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Limit {
            $($limit,)*
        }

        impl Limit {
            /// Each at the place that `as usize` gives.
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$limit),*];

            /// In events, and as a metric's label.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$limit => $name,)*
                }
            }

            pub const fn description(self) -> &'static str {
                match self {
                    $(Self::$limit => $description,)*
                }
            }
        }
    };
}

limits! {
    Body = "body_limit", "a body or file was inspected only up to its limit";
    Header = "header_limit", "a message's head was inspected only up to its limit";
    Parts = "parts_limit", "a message had more parts than are inspected";
    Encoding = "content_encoding", "a body was in an encoding that is not undone";
    Parser = "parser_error", "a parser lost its place, which leaves the connection to rules on raw bytes";
    Urgent = "urgent_data", "a segment had urgent data, which receivers read in two ways";
    Memory = "inspection_memory", "a connection was forgotten for want of --inspection-memory";
    Connections = "max_connections", "a connection was forgotten at --max-connections";
    Fragments = "fragment_memory", "a datagram's fragments were forgotten for want of --inspection-memory";
}

impl From<ParserLimit> for Limit {
    fn from(limit: ParserLimit) -> Self {
        match limit {
            ParserLimit::Body => Self::Body,
            ParserLimit::Header => Self::Header,
            ParserLimit::Parts => Self::Parts,
            ParserLimit::Encoding => Self::Encoding,
        }
    }
}
