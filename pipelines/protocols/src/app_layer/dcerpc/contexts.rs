//! The interfaces that a client has offered, by the numbers that its calls refer to.

use std::collections::VecDeque;

use super::pdu::{Interface, Pdu};
use crate::json::Object;
use crate::recent::remember;

/// Two binds of the greatest size. The oldest make way.
const MAX_CONTEXTS: usize = 512;
const ACCEPTED: u16 = 0;
/// A UUID and its version.
const SYNTAX_LEN: usize = 20;

/// A presentation context.
#[derive(Clone, Copy, Debug)]
pub(super) struct Context {
    id: u16,
    pub(super) interface: Interface,
    /// The call that offered it.
    bind: u32,
    /// The server's result and reason.
    answer: Option<(u16, u16)>,
}

impl Context {
    pub(super) fn is_rejected(&self) -> bool {
        self.answer.is_some_and(|(result, _)| result != ACCEPTED)
    }

    pub(super) fn describe(&self, with_result: bool, with_reason: bool) -> Object {
        let Interface { uuid, major, minor } = self.interface;
        let mut object = Object::with_capacity(4).with("uuid", uuid.text());
        object.put("version", format!("{major}.{minor}"));
        let (result, reason) = self.answer.unzip();
        object.put_some("ack_result", result.filter(|_| with_result));
        object.put_some("ack_reason", reason.filter(|_| with_reason));
        object
    }
}

#[derive(Debug, Default)]
pub(super) struct Contexts(VecDeque<Context>);

impl Contexts {
    /// Reads a bind or an `alter_context`, and shows `visit` each context in it.
    pub(super) fn offer(
        &mut self,
        bind: u32,
        pdu: Pdu<'_>,
        mut visit: impl FnMut(&Context),
    ) -> Option<()> {
        let mut at = 28;
        for _ in 0..pdu.u8(24)? {
            let context = Context {
                id: pdu.u16(at)?,
                interface: pdu.interface(at + 4, at + 20)?,
                bind,
                answer: None,
            };
            visit(&context);
            remember(&mut self.0, context, MAX_CONTEXTS);
            let transfer_syntaxes = usize::from(pdu.u8(at + 2)?);
            at += 4 + SYNTAX_LEN * (1 + transfer_syntaxes);
        }
        Some(())
    }

    /// Reads the answer to one, whose results are in the order of the offer.
    pub(super) fn settle(
        &mut self,
        bind: u32,
        pdu: Pdu<'_>,
        mut visit: impl FnMut(&Context),
    ) -> Option<()> {
        let address_len = usize::from(pdu.u16(24)?);
        let list = (26 + address_len).next_multiple_of(4);
        let places = (list + 4..).step_by(4 + SYNTAX_LEN);
        let mut answers = (places.take(pdu.u8(list)?.into()))
            .map_while(|at| Some((pdu.u16(at)?, pdu.u16(at + 2)?)));
        for context in (self.0.iter_mut()).filter(|it| it.bind == bind && it.answer.is_none()) {
            context.answer = answers.next();
            visit(context);
        }
        Some(())
    }

    /// Forgets what a bind offered that has been refused as a whole.
    pub(super) fn withdraw(&mut self, bind: u32) {
        self.0.retain(|it| it.bind != bind || it.answer.is_some());
    }

    /// An offer that the server rejects does not hide an earlier one of the same number.
    pub(super) fn find(&self, id: u16) -> Option<Context> {
        let mut offers = self.0.iter().filter(|it| it.id == id);
        let standing = offers.clone().rfind(|it| !it.is_rejected());
        standing.or_else(|| offers.next_back()).copied()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.0.capacity() * size_of::<Context>()
    }
}
