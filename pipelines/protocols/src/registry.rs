//! Joins what each protocol's folder says about itself into the crate's enums and tables.
//!
//! A folder calls [`describe!`] once, and the crate root lists the folders in [`register!`]. Protocols,
//! buffers, events, frames and logs are plain enums, so that parsers name them and sets of them are a few bits.
//! A variant's number is its row in the table, since both follow the order of that list.

/// Says what a folder adds. Each section may be left out.
///
/// | Section | Holds |
/// |---|---|
/// | `protocol` | a variant of `AppProto`, and those fields of its `Descriptor` that are not the default |
/// | `buffers` | for each: variant of `Buffer` and keyword, protocols, directions, `Progress` and `Shape` |
/// | `keywords` | for each besides the buffers' own: name, buffer and `Syntax`, and perhaps `only` a scope |
/// | `events` | for each: variant of `Event` and name, and perhaps a buffer that it `needs` |
/// | `frames` | the protocols that have them, and for each a variant of `FrameType` and its name |
/// | `record` | a variant of `Log`, its description, and those fields of its `Record` that are not the default |
macro_rules! describe {
    (
        $(protocol $protocol:ident { $($field:ident: $value:expr,)* })*
        $(buffers {
            $($buffer:ident $buffer_name:literal, $protocols:expr, $directions:ident, $progress:ident, $shape:ident;)*
        })?
        $(keywords { $($keyword:literal, $read:ident, $syntax:expr $(, only $only:expr)?;)* })?
        $(events $raiser:ident { $($event:ident $event_name:literal $(, needs $needs:ident)?;)* })*
        $(frames $framed:tt { $($frame:ident $frame_name:literal;)* })*
        $(record $log:ident $description:literal { $($record_field:ident: $record_value:expr,)* })*
    ) => {
        pub(crate) const PROTOCOLS: &[$crate::descriptor::Descriptor] = &[$(
            $crate::descriptor::Descriptor {
                $($field: $value,)*
                ..$crate::descriptor::Descriptor::DEFAULT
            },
        )*];

        pub(crate) const BUFFERS: &[$crate::buffer::BufferRow] = &[$($(
            $crate::buffer::BufferRow {
                name: $buffer_name,
                protocols: $protocols,
                directions: $crate::buffer::$directions,
                final_at: $crate::Progress::$progress,
                shape: $crate::buffer::Shape::$shape,
            },
        )*)?];

        pub(crate) const KEYWORDS: &[$crate::Keyword] = &[$($({
            use $crate::Syntax::*;
            $crate::Keyword {
                name: $keyword,
                buffer: $crate::Buffer::$read,
                syntax: $syntax,
                only: $crate::registry::optional!($($only)?),
            }
        },)*)?];

        pub(crate) const EVENTS: &[$crate::event::EventRow] = &[$($(
            $crate::event::EventRow {
                name: $event_name,
                protocol: $crate::AppProto::$raiser,
                needs: $crate::registry::optional!($($crate::Buffer::$needs)?),
            },
        )*)*];

        pub(crate) const FRAMES: &[$crate::frames::FrameRow] = &[$($(
            $crate::frames::FrameRow {
                name: $frame_name,
                protocols: $crate::registry::protocols!($framed),
            },
        )*)*];

        pub(crate) const RECORDS: &[$crate::record::Record] = &[$(
            $crate::record::Record {
                description: $description,
                $($record_field: $record_value,)*
                ..$crate::record::Record::DEFAULT
            },
        )*];

        /// An enum must be written in one place, so its variants are handed to `register!`.
        macro_rules! variants {
            ($folders:tt $gathered:tt) => {
                $crate::registry::register! { @add $folders $gathered {
                    [$($protocol)*]
                    [$($($buffer $buffer_name)*)?]
                    [$($($event $event_name)*)*]
                    [$($($frame $frame_name)*)*]
                    [$($log $description)*]
                } }
            };
        }
        pub(crate) use variants;
    };
}

/// Makes the enums and their tables from these folders of `app_layer`.
macro_rules! register {
    ($first:ident, $($rest:ident,)*) => {
        $crate::registry::register! { @tables $first $($rest)* }
        $crate::app_layer::$first::variants! { [$($rest)*] [] }
    };

    (@tables $($folder:ident)*) => {
        static PROTOCOLS: [$crate::descriptor::Descriptor; AppProto::ALL.len()] =
            $crate::registry::concat(&[$($crate::app_layer::$folder::PROTOCOLS),*]);
        static BUFFERS: [$crate::buffer::BufferRow; Buffer::ALL.len()] =
            $crate::registry::concat(&[$($crate::app_layer::$folder::BUFFERS),*]);
        static EVENTS: [$crate::event::EventRow; Event::ALL.len()] =
            $crate::registry::concat(&[$($crate::app_layer::$folder::EVENTS),*]);
        static FRAMES: [$crate::frames::FrameRow; FrameType::ALL.len()] =
            $crate::registry::concat(&[$($crate::app_layer::$folder::FRAMES),*]);
        /// `Log::Flow` has none.
        static RECORDS: [$crate::record::Record; Log::ALL.len() - 1] =
            $crate::registry::concat(&[$($crate::app_layer::$folder::RECORDS),*]);
        static KEYWORDS: &[&[$crate::Keyword]] = &[$($crate::app_layer::$folder::KEYWORDS),*];
    };

    (@add [$next:ident $($rest:ident)*] [$($gathered:tt)*] $new:tt) => {
        $crate::app_layer::$next::variants! { [$($rest)*] [$($gathered)* $new] }
    };

    (@add [] [$($gathered:tt)*] $last:tt) => {
        $crate::registry::register! { @enums $($gathered)* $last }
    };

    (@enums $({
        [$($protocol:ident)*]
        [$($buffer:ident $buffer_name:literal)*]
        [$($event:ident $event_name:literal)*]
        [$($frame:ident $frame_name:literal)*]
        [$($log:ident $description:literal)*]
    })*) => {
        /// A protocol that weir recognises and parses.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[allow(missing_docs, reason = "each is named after its protocol")]
        pub enum AppProto {
            $($($protocol,)*)*
        }

        impl AppProto {
            /// Every protocol, in the order of `as usize`.
            pub const ALL: &[Self] = &[$($(Self::$protocol,)*)*];
        }

        /// An inspection buffer, holding what Suricata's sticky buffer of the same name does.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Buffer {
            $($(#[doc = concat!("`", $buffer_name, "`")] $buffer,)*)*
        }

        impl Buffer {
            /// Every buffer, in the order of [`Buffer::index`].
            pub const ALL: &[Self] = &[$($(Self::$buffer,)*)*];
        }

        /// Something odd in a transaction. The names are Suricata's.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Event {
            $($(#[doc = concat!("`", $event_name, "`")] $event,)*)*
        }

        impl Event {
            /// Every event that a parser can raise, in the order of `as usize`.
            pub const ALL: &[Self] = &[$($(Self::$event,)*)*];
        }

        /// A kind of frame, as the `frame` keyword names it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum FrameType {
            $($(#[doc = concat!("`", $frame_name, "`")] $frame,)*)*
        }

        impl FrameType {
            /// Every kind, in the order of `as usize`.
            pub const ALL: &[Self] = &[$($(Self::$frame,)*)*];
        }

        /// A kind of EVE record that is written only on request.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Log {
            /// Each connection, when it ends
            Flow,
            $($(#[doc = $description] $log,)*)*
        }

        impl Log {
            /// Every kind, in the order of `as usize`.
            pub const ALL: &[Self] = &[Self::Flow, $($(Self::$log,)*)*];
        }
    };
}

macro_rules! optional {
    () => {
        None
    };
    ($value:expr) => {
        Some($value)
    };
}

macro_rules! protocols {
    ([$($protocol:ident),*]) => {
        &[$($crate::AppProto::$protocol),*]
    };
}

pub(crate) use {describe, optional, protocols, register};

/// The rows of all `tables`, of which there must be `N`.
pub(crate) const fn concat<T: Copy, const N: usize>(tables: &[&[T]]) -> [T; N] {
    let mut first = 0;
    while tables[first].is_empty() {
        first += 1;
    }
    let mut rows = [tables[first][0]; N];
    let (mut free, mut at) = (rows.as_mut_slice(), 0);
    while at < tables.len() {
        let part;
        (part, free) = free.split_at_mut(tables[at].len());
        part.copy_from_slice(tables[at]);
        at += 1;
    }
    assert!(free.is_empty());
    rows
}
