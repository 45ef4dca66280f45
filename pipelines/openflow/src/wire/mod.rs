//! OpenFlow 1.3 on the wire. Numbers are big-endian, and most structures are padded to 8 bytes.

pub mod actions;
mod error_code;
pub mod features;
mod numbers;
pub mod oxm;
mod reader;
pub mod reply;
pub mod request;
mod writer;

pub use self::error_code::ErrorCode;
pub use self::numbers::*;
pub use self::reader::{Decoded, Message, Reader};
pub use self::writer::{put_item, put_message, put_unpadded_item, with_length};
