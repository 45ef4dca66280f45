//! Packets on their way to the controllers and back, with all that the tables have given them.

use std::sync::Arc;

use crate::bits::Context;
use crate::extract::extension::with_key;
use crate::field::Storage;
use crate::metadata::TranslatedConnection;
use crate::recirculation::Frozen;
use crate::{Action, BridgeId, Field, Frame, MeterEntry, PacketIn, PacketInReason, Pattern};

/// All that controllers are told of a packet besides its bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PacketInDetails {
    /// Why it is shown.
    pub why: PacketIn,
    /// The reason as OpenFlow 1.4 has it, which tells where the action stood.
    pub exact_reason: PacketInReason,
    /// Its input port, and each other [field of the pipeline](Field::is_pipeline) that is not zero.
    /// A tracked packet has its EtherType too, which says what the addresses of its connection are.
    pub fields: Pattern,
    /// It is for the controllers that have this id.
    pub controller: u16,
    /// As the action has it.
    pub userdata: Vec<u8>,
    /// It is shown because no flow matched it.
    pub is_unmatched: bool,
    /// Its reason is [`NoMatch`](crate::PacketInReason::NoMatch) only because its flow is a
    /// table-miss flow.
    pub is_of_table_miss_flow: bool,
    /// What the tables have left undone, if they have paused.
    pub continuation: Option<Continuation>,
}

impl From<PacketIn> for PacketInDetails {
    fn from(why: PacketIn) -> Self {
        let mut fields = Pattern::ANY;
        fields.set(Field::InPort, why.in_port.0.into(), u128::MAX);
        if why.metadata != 0 {
            fields.set(Field::Metadata, why.metadata.into(), u128::MAX);
        }
        Self {
            why,
            exact_reason: why.reason,
            fields,
            controller: 0,
            userdata: Vec::new(),
            is_unmatched: false,
            is_of_table_miss_flow: false,
            continuation: None,
        }
    }
}

/// A step that shows packets to the controllers. It serves every frame of a megaflow, and so leaves
/// the fields of connections and tunnels to each frame.
#[derive(Debug, PartialEq, Eq)]
pub struct ControllerOp {
    pub(crate) bridge: BridgeId,
    /// With only those fields that `why` has.
    pub(crate) details: PacketInDetails,
    /// The bits of the pipeline's fields that are the same for every frame.
    pub(crate) known: Pattern,
    pub(crate) meter: Option<Arc<MeterEntry>>,
}

impl ControllerOp {
    /// The bridge whose controllers are meant.
    pub fn bridge(&self) -> BridgeId {
        self.bridge
    }

    /// Why it shows them.
    pub fn why(&self) -> PacketIn {
        self.details.why
    }

    /// What to tell of one frame, or of a copy of it. This allocates, and is best left to another thread.
    pub fn details(&self, frame: &impl Frame) -> PacketInDetails {
        let packet = with_key(frame, Context::of) & !self.known.mask() | self.known.value();
        let mut details = self.details.clone();
        let is_tracked = Field::CtState.get(&packet) != 0;
        for &field in Field::ALL {
            let value = field.get(&packet);
            let is_told = match field {
                Field::InPort => true,
                Field::EthType => is_tracked,
                _ if !field.is_pipeline() || field.storage() == Storage::Derived => false,
                _ => value != 0 && field.needs().is_met(&mut |it| it.get(&packet)),
            };
            if is_told {
                details.fields.set(field, value, u128::MAX);
            }
        }
        if let Some(continuation) = details.continuation.as_mut().filter(|_| is_tracked) {
            continuation.connection = frame.metadata().and_then(|it| it.translated_connection());
        }
        details
    }
}

/// The rest of a paused pipeline: the actions that are left, the action set and the stack. The
/// packet's fields are no part of it, since they travel with the packet and a controller may change them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Continuation {
    pub(crate) state: Arc<Frozen>,
    pub(crate) connection: Option<TranslatedConnection>,
}

impl Continuation {
    /// A measure of its memory, in actions.
    pub fn size(&self) -> usize {
        self.state.size()
    }
}

impl Frozen {
    pub(crate) fn size(&self) -> usize {
        let lists = self.rest.iter().map(|list| &list.actions);
        let sizes = (lists.chain([&self.action_set])).map(|list| 1 + Action::size_of(list));
        sizes.sum::<usize>() + self.stack.len()
    }
}

/// What a controller asks for a packet that it hands to the switch.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PacketOut {
    /// Where it starts, if not in the first bridge.
    pub bridge: Option<BridgeId>,
    /// Its input port, and any other fields of the pipeline. Those that are not given are zero.
    pub fields: Pattern,
    /// What runs first.
    pub actions: Vec<Action>,
    /// What runs then.
    pub continuation: Option<Continuation>,
    /// It is no controller's, but a BFD session's.
    pub(crate) is_bfd: bool,
}

impl PacketOut {
    /// Applies actions to the packet.
    pub fn new(fields: Pattern, actions: Vec<Action>) -> Self {
        Self {
            bridge: None,
            fields,
            actions,
            continuation: None,
            is_bfd: false,
        }
    }

    /// Lets the pipeline go on from where it paused.
    pub fn resuming(fields: Pattern, continuation: Continuation) -> Self {
        Self {
            continuation: Some(continuation),
            ..Self::new(fields, Vec::new())
        }
    }
}

impl Field {
    /// Whether it is something that the switch knows of a packet, and no part of its headers.
    pub fn is_pipeline(self) -> bool {
        use Storage::*;
        matches!(self.storage(), Pipeline | Derived | Conntrack)
    }
}
