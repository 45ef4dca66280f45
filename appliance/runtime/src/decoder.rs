//! Makes the rule variables say where tunnels are opened, as they do in Suricata.

use weir_packet::Decoder;
use weir_rules::Variables;

/// The default decoder, with the ports of `VXLAN_PORTS`, `GENEVE_PORTS` and `TEREDO_PORTS`.
pub fn decoder_for(variables: &Variables) -> Decoder {
    let mut decoder = Decoder::default();
    for (name, ranges) in [
        ("VXLAN_PORTS", &mut decoder.ports.vxlan),
        ("GENEVE_PORTS", &mut decoder.ports.geneve),
        ("TEREDO_PORTS", &mut decoder.ports.teredo),
    ] {
        if let Some(ports) = variables.ports(name) {
            let spans = ports.spans().iter();
            *ranges = spans.map(|&(low, high)| low as u16..=high as u16).collect();
        }
    }
    decoder
}
