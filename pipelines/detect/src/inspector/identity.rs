//! Which connection each of a frame's packets belongs to.

use weir_measure::Timestamp;
use weir_packet::{Decoder, FlowKey, Tenant};
use weir_stream::{Locator, Packet, Tuple};

use super::job::Headers;
use super::{Inspector, Job};

/// The answers to this many forms of one frame are expected.
const MAX_REWRITES: usize = 4;

/// A packet's flow, and its two outermost VLAN ids.
type TaggedFlow = (FlowKey, [u16; 2]);

pub(super) fn tuple_of((flow, vlans): TaggedFlow) -> Tuple {
    Tuple {
        src: flow.src().ip(),
        dst: flow.dst().ip(),
        src_port: flow.src().port(),
        dst_port: flow.dst().port(),
        protocol: flow.proto(),
        vlans,
    }
}

impl Inspector {
    /// Chooses which tunnels are opened, and what tells connections apart. Call it before the first frame.
    pub fn set_decoder(&mut self, decoder: Decoder) {
        self.decoder = decoder;
    }

    /// Puts a new job in its connection, where the caller rewrites that connection's packets: this frame
    /// has come in by `port` as `arrival`, and leaves as each of `rewrites`.
    pub fn note_rewrites(
        &mut self,
        job: &mut Job,
        port: u32,
        arrival: TaggedFlow,
        rewrites: impl Iterator<Item = TaggedFlow>,
    ) {
        // A first fragment has no connection yet, but shows the ports of its datagram.
        let locate = |flow| self.locate_flow(flow, job.scope.id);
        let arrival = job.locator.unwrap_or_else(|| locate(arrival));
        let located = rewrites.map(locate);
        let (mut changed, mut count) = ([arrival; MAX_REWRITES], 0);
        for rewritten in located
            .filter(|it| !it.is_same_connection(&arrival))
            .take(MAX_REWRITES)
        {
            (changed[count], count) = (rewritten, count + 1);
        }
        let rewrites = &changed[..count];
        let connection = (self.translations).follow(&self.table, arrival, port, rewrites, job.time);
        job.locator = job.locator.and(Some(connection));
    }

    /// The same where the caller's NAT knows the connection: in its `zone`, the frame is of `flow`. For a
    /// fragment, that is the connection of its datagram.
    pub fn note_untranslated(&self, job: &mut Job, flow: FlowKey, zone: u16) {
        // A guest's network outlasts its zone, which a control plane may number anew.
        let tenant = match &job.scope.guests {
            Some([sender, _]) if sender.network != 0 => Tenant::NONE,
            _ => Tenant::of_zone(zone),
        };
        let tenant = tenant.in_scope(job.scope.id);
        let locator = (self.table).locate_in(&tuple_of((flow, [0; 2])), tenant);
        job.locator = Some(locator.translated());
    }

    /// The same for a frame that leaves as it came. It may yet answer one that did not.
    #[inline]
    pub fn note_no_rewrite(&mut self, job: &mut Job) {
        if !self.translations.is_empty()
            && let Some(arrival) = &mut job.locator
        {
            *arrival = (self.translations).follow(&self.table, *arrival, 0, &[], job.time);
        }
    }

    fn locate_flow(&self, flow: TaggedFlow, scope: u64) -> Locator {
        let tenant = self.decoder.tenant_of_vlans(flow.1).in_scope(scope);
        self.table.locate_in(&tuple_of(flow), tenant)
    }

    /// The connection of a packet that was in a tunnel or in fragments, if it is a whole IP packet.
    pub(super) fn locate(
        &self,
        outermost: &[u8],
        headers: &Headers,
        time: Timestamp,
    ) -> Option<Locator> {
        let packet = Packet::new(headers.offsets.frame.of(outermost), &headers.layers)?;
        Some(self.locate_as(&packet.tuple, headers, time))
    }

    /// The connection in which a packet with these headers is sent as `tuple`.
    pub(super) fn locate_as(&self, tuple: &Tuple, headers: &Headers, time: Timestamp) -> Locator {
        let locator = self.table.locate_in(tuple, headers.tenant);
        match headers.offsets.depth {
            0 if !self.translations.is_empty() => {
                (self.translations).connection_of(&self.table, locator, time)
            }
            _ => locator,
        }
    }
}
