//! The stages after classification. Each takes a packet, and says where it goes [next](crate::next::Next).
//!
//! A stage whose work has to wait freezes the packet in the scheduler, and resumes it when its turn
//! comes. No stage calls another.

mod actions;
mod blocklists;
mod inspection;
mod upcalls;

pub(crate) use self::actions::Actions;
pub(crate) use self::blocklists::Blocklists;
pub(crate) use self::inspection::Inspection;
pub(crate) use self::upcalls::Upcalls;
