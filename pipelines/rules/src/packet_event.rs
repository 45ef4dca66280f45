//! The events of the decoder, of TCP streams and of protocol detection, by Suricata's names.

/// Those that weir raises.
#[rustfmt::skip]
const RAISED: &[&str] = &[
    "app-layer.applayer_detect_protocol_only_one_direction", "app-layer.applayer_mismatch_protocol_both_directions",
    "app-layer.applayer_no_tls_after_starttls", "app-layer.applayer_proto_detection_skipped",
    "app-layer.applayer_unexpected_protocol", "app-layer.applayer_wrong_direction_first_data",
    "decoder.arp.invalid_hardware_size", "decoder.arp.invalid_protocol_size", "decoder.arp.pkt_too_small",
    "decoder.arp.unsupported_hardware", "decoder.arp.unsupported_opcode", "decoder.arp.unsupported_protocol",
    "decoder.chdlc.pkt_too_small", "decoder.dce.pkt_too_small", "decoder.erspan.header_too_small",
    "decoder.erspan.unsupported_version", "decoder.esp.pkt_too_small", "decoder.ethernet.pkt_too_small",
    "decoder.ethernet.unknown_ethertype", "decoder.gre.pkt_too_small", "decoder.gre.version0_flags",
    "decoder.gre.version0_hdr_too_big", "decoder.gre.version0_malformed_sre_hdr", "decoder.gre.version0_recur",
    "decoder.gre.version1_chksum", "decoder.gre.version1_flags", "decoder.gre.version1_hdr_too_big",
    "decoder.gre.version1_no_key", "decoder.gre.version1_recur", "decoder.gre.version1_route",
    "decoder.gre.version1_ssr", "decoder.gre.version1_wrong_protocol", "decoder.gre.wrong_version",
    "decoder.icmpv4.ipv4_emb_addr_mismatch", "decoder.icmpv4.ipv4_trunc_pkt", "decoder.icmpv4.ipv4_unknown_ver",
    "decoder.icmpv4.pkt_too_small", "decoder.icmpv4.unknown_code", "decoder.icmpv4.unknown_type",
    "decoder.icmpv6.experimentation_type", "decoder.icmpv6.ipv6_trunc_pkt", "decoder.icmpv6.ipv6_unknown_version",
    "decoder.icmpv6.mld_message_with_invalid_hl", "decoder.icmpv6.pkt_too_small", "decoder.icmpv6.unassigned_type",
    "decoder.icmpv6.unknown_code", "decoder.icmpv6.unknown_type", "decoder.ieee8021ah.header_too_small",
    "decoder.ipraw.invalid_ip_version", "decoder.ipv4.frag_overlap", "decoder.ipv4.frag_pkt_too_large",
    "decoder.ipv4.hlen_too_small", "decoder.ipv4.icmpv6", "decoder.ipv4.iplen_smaller_than_hlen",
    "decoder.ipv4.opt_duplicate", "decoder.ipv4.opt_eol_required", "decoder.ipv4.opt_invalid",
    "decoder.ipv4.opt_invalid_len", "decoder.ipv4.opt_malformed", "decoder.ipv4.pkt_too_small",
    "decoder.ipv4.trunc_pkt", "decoder.ipv4.wrong_ip_version", "decoder.ipv6.data_after_none_header",
    "decoder.ipv6.dstopts_only_padding", "decoder.ipv6.dstopts_unknown_opt", "decoder.ipv6.exthdr_ah_res_not_null",
    "decoder.ipv6.exthdr_dupl_ah", "decoder.ipv6.exthdr_dupl_dh", "decoder.ipv6.exthdr_dupl_fh",
    "decoder.ipv6.exthdr_dupl_hh", "decoder.ipv6.exthdr_dupl_rh", "decoder.ipv6.exthdr_invalid_optlen",
    "decoder.ipv6.exthdr_useless_fh", "decoder.ipv6.fh_non_zero_reserved_field", "decoder.ipv6.frag_invalid_length",
    "decoder.ipv6.frag_overlap", "decoder.ipv6.frag_pkt_too_large", "decoder.ipv6.hopopts_only_padding",
    "decoder.ipv6.hopopts_unknown_opt", "decoder.ipv6.icmpv4", "decoder.ipv6.ipv4_in_ipv6_too_small",
    "decoder.ipv6.ipv4_in_ipv6_wrong_version", "decoder.ipv6.ipv6_in_ipv6_too_small",
    "decoder.ipv6.ipv6_in_ipv6_wrong_version", "decoder.ipv6.pkt_too_small", "decoder.ipv6.rh_type_0",
    "decoder.ipv6.trunc_exthdr", "decoder.ipv6.trunc_pkt", "decoder.ipv6.unknown_next_header",
    "decoder.ipv6.wrong_ip_version", "decoder.ipv6.zero_len_padn", "decoder.ltnull.pkt_too_small",
    "decoder.ltnull.unsupported_type", "decoder.mpls.bad_label_implicit_null", "decoder.mpls.bad_label_reserved",
    "decoder.mpls.bad_label_router_alert", "decoder.mpls.header_too_small", "decoder.mpls.pkt_too_small",
    "decoder.mpls.unknown_payload_type", "decoder.nsh.bad_header_length", "decoder.nsh.header_too_small",
    "decoder.nsh.reserved_type", "decoder.nsh.unknown_payload", "decoder.nsh.unsupported_type",
    "decoder.nsh.unsupported_version", "decoder.ppp.ip4_pkt_too_small", "decoder.ppp.ip6_pkt_too_small",
    "decoder.ppp.pkt_too_small", "decoder.ppp.unsup_proto", "decoder.ppp.vju_pkt_too_small",
    "decoder.ppp.wrong_type", "decoder.pppoe.malformed_tags", "decoder.pppoe.pkt_too_small",
    "decoder.pppoe.wrong_code", "decoder.sctp.pkt_too_small", "decoder.sll.pkt_too_small",
    "decoder.sll2.pkt_too_small", "decoder.tcp.hlen_too_small", "decoder.tcp.invalid_optlen",
    "decoder.tcp.opt_duplicate", "decoder.tcp.opt_invalid_len", "decoder.tcp.opt_wscale_over_max",
    "decoder.tcp.pkt_too_small", "decoder.too_many_layers", "decoder.udp.hlen_too_small", "decoder.udp.len_invalid",
    "decoder.udp.pkt_too_small", "decoder.vlan.header_too_small", "decoder.vlan.too_many_layers",
    "decoder.vlan.unknown_type", "decoder.vntag.header_too_small", "decoder.vntag.unknown_type",
    "stream.3whs_ack_data_inject", "stream.3whs_ack_in_wrong_dir", "stream.3whs_async_wrong_seq",
    "stream.3whs_right_seq_wrong_ack_evasion", "stream.3whs_syn_flood",
    "stream.3whs_syn_resend_diff_seq_on_syn_recv", "stream.3whs_syn_toclient_on_syn_recv",
    "stream.3whs_synack_flood", "stream.3whs_synack_in_wrong_direction", "stream.3whs_synack_resend_with_diff_ack",
    "stream.3whs_synack_tfo_data_ignored", "stream.3whs_synack_toserver_on_syn_recv",
    "stream.3whs_synack_with_wrong_ack", "stream.3whs_wrong_seq_wrong_ack", "stream.4whs_invalid_ack",
    "stream.4whs_synack_with_wrong_ack", "stream.4whs_synack_with_wrong_syn", "stream.4whs_wrong_seq",
    "stream.closewait_ack_out_of_window", "stream.closewait_fin_out_of_window", "stream.closewait_invalid_ack",
    "stream.closewait_pkt_before_last_ack", "stream.closing_ack_wrong_seq", "stream.closing_invalid_ack",
    "stream.est_invalid_ack", "stream.est_packet_out_of_window", "stream.est_pkt_before_last_ack",
    "stream.est_syn_resend", "stream.est_syn_resend_diff_seq", "stream.est_syn_toclient",
    "stream.est_synack_resend", "stream.est_synack_resend_with_diff_ack", "stream.est_synack_resend_with_diff_seq",
    "stream.est_synack_toserver", "stream.fin1_ack_wrong_seq", "stream.fin1_fin_wrong_seq",
    "stream.fin1_invalid_ack", "stream.fin2_ack_wrong_seq", "stream.fin2_fin_wrong_seq", "stream.fin2_invalid_ack",
    "stream.fin_but_no_session", "stream.fin_invalid_ack", "stream.fin_out_of_window", "stream.fin_syn",
    "stream.lastack_ack_wrong_seq", "stream.lastack_invalid_ack", "stream.pkt_bad_window_update",
    "stream.pkt_broken_ack", "stream.pkt_invalid_ack", "stream.pkt_invalid_timestamp", "stream.pkt_retransmission",
    "stream.pkt_spurious_retransmission", "stream.reassembly_insert_memcap",
    "stream.reassembly_overlap_different_data", "stream.reassembly_seq_gap", "stream.rst_but_no_session",
    "stream.rst_invalid_ack", "stream.rst_with_data", "stream.shutdown_syn_resend", "stream.suspected_rst_inject",
    "stream.timewait_ack_wrong_seq", "stream.timewait_invalid_ack",
];

/// Those about parts of Suricata that weir does not have, or that another event covers here.
#[rustfmt::skip]
const NEVER_RAISED: &[&str] = &[
    "decoder.afpacket.trunc_pkt", "decoder.arp.invalid_pkt", "decoder.erspan.too_many_vlan_layers",
    "decoder.geneve.unknown_payload_type", "decoder.gre.version1_malformed_sre_hdr", "decoder.ipv4.frag_ignored",
    "decoder.ipv4.opt_pad_required", "decoder.ipv4.opt_unknown", "decoder.ipv6.exthdr_dupl_eh",
    "decoder.ipv6.frag_ignored", "decoder.udp.hlen_invalid", "decoder.vxlan.unknown_payload_type",
    "stream.3whs_synack_resend_with_diff_seq", "stream.est_ack_zwp_data", "stream.reassembly_depth_reached",
    "stream.reassembly_insert_invalid", "stream.reassembly_insert_limit", "stream.reassembly_no_segment",
    "stream.reassembly_region_limit", "stream.reassembly_segment_before_base_seq",
    "stream.reassembly_urgent_oob_limit_reached", "stream.reassembly_urgent_oob_not_kept", "stream.wrong_thread",
];

const _: () = assert!(RAISED.len() + NEVER_RAISED.len() <= 256);

/// What `decode-event`, `stream-event` and `engine-event` ask about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PacketEvent(u8);

impl PacketEvent {
    /// The event that weir raises under this name.
    ///
    /// # Panics
    /// If there is none. It is meant for constants.
    pub const fn raised(name: &str) -> Self {
        let mut at = 0;
        while !RAISED[at].as_bytes().eq_ignore_ascii_case(name.as_bytes()) {
            at += 1;
        }
        Self(at as u8)
    }

    /// Every event that weir raises.
    pub fn all_raised() -> impl Iterator<Item = Self> {
        (0..RAISED.len() as u8).map(Self)
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        // The rules that Suricata ships have an older spelling.
        let name = name.replace("with_different_ack", "with_diff_ack");
        let mut names = RAISED.iter().chain(NEVER_RAISED);
        Some(Self(
            names.position(|it| it.eq_ignore_ascii_case(&name))? as u8
        ))
    }

    pub(crate) fn is_raised(self) -> bool {
        usize::from(self.0) < RAISED.len()
    }

    /// As an `anomaly` record has it.
    pub fn name(self) -> &'static str {
        match usize::from(self.0).checked_sub(RAISED.len()) {
            Some(at) => NEVER_RAISED[at],
            None => RAISED[usize::from(self.0)],
        }
    }

    /// Whether it takes a TCP connection's state to find it.
    pub fn is_of_stream(self) -> bool {
        self.name().starts_with("stream.")
    }

    /// Whether the decoder finds it.
    pub fn is_of_decoder(self) -> bool {
        self.name().starts_with("decoder.")
    }

    /// Whether it is found as a connection's protocol is recognised.
    pub fn is_of_detection(self) -> bool {
        self.name().starts_with("app-layer.")
    }
}

/// A set of [`PacketEvent`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PacketEvents([u64; 4]);

impl PacketEvents {
    /// Adds one.
    pub fn insert(&mut self, event: PacketEvent) {
        self.insert_if(true, event);
    }

    /// Adds one if `condition` holds.
    pub fn insert_if(&mut self, condition: bool, event: PacketEvent) {
        self.0[usize::from(event.0 / 64)] |= u64::from(condition) << (event.0 % 64);
    }

    /// Whether it has none.
    pub fn is_empty(self) -> bool {
        self.0 == [0; 4]
    }

    /// Whether it has all of `other`.
    pub fn includes(self, other: Self) -> bool {
        (self.0.iter().zip(other.0)).all(|(own, other)| own & other == other)
    }

    /// Each of them.
    pub fn iter(self) -> impl Iterator<Item = PacketEvent> {
        (self.0.into_iter().zip([0, 64, 128, 192])).flat_map(|(mut bits, first)| {
            std::iter::from_fn(move || {
                let lowest = (bits != 0).then(|| bits.trailing_zeros() as u8)?;
                bits &= bits - 1;
                Some(PacketEvent(first + lowest))
            })
        })
    }
}
