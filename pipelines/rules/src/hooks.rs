//! Rule hooks, as in `alert http1:request_headers`, and `app-layer-state`, which has the same names: how
//! far a transaction has to have come.

use weir_protocols::AppProto;
use weir_protocols::Progress::{self, Complete, Described, Opened, Started};
use weir_stream::Direction;

use crate::Check;
use crate::builder::RuleBuilder;
use crate::error::{Parsed, fail};
use crate::value::one_of;

/// By direction: states in their order, each with the progress at which it has been passed.
type States = [&'static [(&'static str, Progress)]; 2];

/// Every protocol begins and ends with these.
const FIRST: [(&str, Progress); 2] = [("request_started", Started), ("response_started", Started)];
const LAST: [(&str, Progress); 2] = [
    ("request_complete", Complete),
    ("response_complete", Complete),
];

/// Those that lie between.
#[rustfmt::skip]
const fn own_states(protocol: AppProto) -> States {
    match protocol {
        AppProto::Http1 => [
            &[("request_line", Opened), ("request_headers", Described), ("request_body", Described),
              ("request_trailer", Complete)],
            &[("response_line", Opened), ("response_headers", Described), ("response_body", Described),
              ("response_trailer", Complete)],
        ],
        AppProto::Tls => [
            &[("client_in_progress", Started), ("client_hello_done", Opened), ("client_cert_done", Described),
              ("client_handshake_done", Complete), ("client_finished", Complete)],
            &[("server_in_progress", Started), ("server_hello", Opened), ("server_cert_done", Described),
              ("server_hello_done", Described), ("server_handshake_done", Complete), ("server_finished", Complete)],
        ],
        AppProto::Ssh => [
            &[("request_in_progress", Started), ("request_banner_wait_eol", Opened),
              ("request_banner_done", Opened), ("request_finished", Complete)],
            &[("response_in_progress", Started), ("response_banner_wait_eol", Opened),
              ("response_banner_done", Opened), ("response_finished", Complete)],
        ],
        AppProto::Smtp => [&[("request_data", Described)], &[("response_data", Described)]],
        _ => [&[], &[]],
    }
}

#[derive(Clone, Copy)]
struct State {
    direction: Direction,
    progress: Progress,
    /// That of the state after it.
    next: Option<Progress>,
}

fn state<'a>(protocols: &[AppProto], name: &'a str) -> Parsed<'a, State> {
    let own = match *protocols {
        [protocol] => own_states(protocol),
        _ => [&[][..]; 2],
    };
    let mut states = Vec::new();
    for direction in Direction::BOTH {
        let way = direction.index();
        let ordered = [&[FIRST[way]], own[way], &[LAST[way]]].concat();
        for (at, &(name, progress)) in ordered.iter().enumerate() {
            let next = ordered.get(at + 1).map(|it| it.1);
            states.push((
                name,
                State {
                    direction,
                    progress,
                    next,
                },
            ));
        }
    }
    one_of(name, &states)
}

/// Call it once the rule has its protocol.
pub(crate) fn apply<'a>(builder: &mut RuleBuilder<'a>, hook: &'a str) -> Parsed<'a> {
    if !builder.scope.applications.is_empty() {
        let state = state(&builder.scope.applications, hook)?;
        builder.checks.push(Check::Progress(state.progress));
        return builder.only(hook, state.direction);
    }
    if matches!(hook, "pre_flow" | "pre_stream") {
        return fail(
            hook,
            format!(
                "the hook `{hook}` is not supported: weir tries rules after tracking and reassembly"
            ),
        );
    }
    let starts_flow = one_of(hook, &[("all", false), ("flow_start", true)])?;
    builder.checks.push(Check::Packet { starts_flow });
    Ok(())
}

/// `app-layer-state`: a state that has been reached, with `>` left behind, or with `<` not reached.
pub(crate) fn compare<'a>(
    builder: &mut RuleBuilder<'a>,
    keyword: &'a str,
    value: &'a str,
) -> Parsed<'a> {
    if builder.scope.applications.is_empty() {
        return fail(
            keyword,
            format!("`{keyword}` needs an application protocol in the rule's header"),
        );
    }
    let name = value.strip_prefix(['<', '>']).unwrap_or(value).trim_start();
    let state = state(&builder.scope.applications, name)?;
    builder
        .checks
        .push(match (value.chars().next(), state.next) {
            (Some('<'), _) => Check::Before(state.progress),
            (Some('>'), Some(next)) => Check::Progress(next),
            (Some('>'), None) => return fail(value, "no state follows this one"),
            _ => Check::Progress(state.progress),
        });
    builder.only(name, state.direction)
}
