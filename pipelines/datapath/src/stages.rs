//! The stages after classification. Each is shown a packet, and says where it goes [next](crate::next::Next).
//!
//! No stage calls another. One whose work has to wait has the packet frozen, and is asked to resume
//! it when its turn comes.

mod actions;
mod blocklists;
mod guests;
mod inspection;
mod upcalls;

pub(crate) use self::actions::Actions;
pub(crate) use self::blocklists::Blocklists;
pub(crate) use self::guests::Guests;
pub(crate) use self::inspection::Inspection;
pub(crate) use self::upcalls::Upcalls;
