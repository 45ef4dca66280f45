//! `frame`, which makes one kind of a protocol's frames the sticky buffer.

use weir_protocols::{AppProto, FrameType};

use super::keyword::Keyword;
use crate::Subject;
use crate::builder::RuleBuilder;
use crate::error::{ParseError, Parsed};

/// The value is `PROTOCOL.NAME`, or only the name if the rule's header has the protocol.
pub(super) fn frame<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let prefixed = (keyword.value.split_once('.'))
        .and_then(|(protocol, name)| Some((AppProto::named(protocol)?, name)));
    let own = builder.scope.applications.clone();
    let readings = prefixed.into_iter().chain([(&own[..], keyword.value)]);
    for (protocols, name) in readings {
        // A name such as `dns` stands for its own protocol first, and then for those that carry it.
        let mut kinds = protocols.chunks(1).flat_map(FrameType::of);
        if let Some(kind) = kinds.find(|kind| kind.name() == name) {
            let owners = protocols.iter().copied().filter(|&it| kind.belongs_to(it));
            builder.only_among(keyword.value, &Vec::from_iter(owners))?;
            return builder.select(keyword.value, Subject::Frame(kind));
        }
    }
    let protocols = prefixed.map_or(&own[..], |(protocols, _)| protocols);
    let known = Vec::from_iter(FrameType::of(protocols).map(FrameType::name));
    let help = match () {
        () if protocols.is_empty() => "name its protocol too, as in `frame:tls.pdu`".into(),
        () if known.is_empty() => "this protocol has no frames".into(),
        () => format!("this protocol has {}", known.join(", ")),
    };
    Err(ParseError::new(keyword.value, "there is no such frame").with_help(help))
}
