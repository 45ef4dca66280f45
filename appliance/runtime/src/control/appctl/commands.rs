//! The commands of `ovs-appctl` that weir has.

use anyhow::{Result, anyhow, bail};
use weir_text::Printable;

use super::arguments::Arguments;
use super::{bfd, bonds, bridges, conntrack, daemon, datapath, trace};
use crate::control::Control;

type Handler = fn(&Control, &mut Arguments) -> Result<String>;

/// Each name, in order, with its arguments.
#[rustfmt::skip]
static COMMANDS: &[(&str, &str, Handler)] = &[
    ("bfd/set-forwarding",    "[interface] normal|false|true",          bfd::set_forwarding),
    ("bfd/show",              "[interface]",                            bfd::show),
    ("bond/list",             "",                                       bonds::list),
    ("bond/show",             "[port]",                                 bonds::show),
    ("bridge/dump-flows",     "bridge",                                 bridges::dump_flows),
    ("bridge/reconnect",      "[bridge]",                               bridges::reconnect),
    ("dpctl/ct-del-limits",   "[dp] [default] [zone=N1[,N2]...]",       conntrack::delete_limits),
    ("dpctl/ct-get-limits",   "[dp] [zone=N1[,N2]...]",                 conntrack::get_limits),
    ("dpctl/ct-get-maxconns", "[dp]",                                   conntrack::capacity),
    ("dpctl/ct-get-nconns",   "[dp]",                                   conntrack::count),
    ("dpctl/ct-set-limits",   "[dp] [default=L] [zone=N,limit=L]...",   conntrack::set_limits),
    ("dpctl/ct-stats-show",   "[-m] [dp] [zone=N]",                     conntrack::statistics),
    ("dpctl/dump-conntrack",  "[-m] [-s] [dp] [zone=N]",                conntrack::dump),
    ("dpctl/dump-dps",        "",                                       datapath::list),
    ("dpctl/dump-flows",      "[-m] [--names] [dp] [filter=..] [type=..]", datapath::dump_flows),
    ("dpctl/flush-conntrack", "[dp] [zone=N] [mark=X[/M]] [labels=Y[/N]] [ct-orig-tuple [ct-reply-tuple]]", conntrack::flush),
    ("dpctl/show",            "[-s] [dp]",                              datapath::show),
    ("dpif/dump-dps",         "",                                       datapath::list_bridges),
    ("dpif/dump-flows",       "[-m] [--names | --no-names] bridge",     datapath::dump_flows_of_bridge),
    ("dpif/show",             "",                                       datapath::show_bridges),
    ("exit",                  "[--cleanup]",                            daemon::exit),
    ("fdb/del",               "bridge vlan mac",                        bridges::forget_station),
    ("fdb/flush",             "[bridge]",                               bridges::forget_stations),
    ("fdb/show",              "bridge",                                 bridges::stations),
    ("lacp/show",             "[port]",                                 bonds::show_lacp),
    ("list-commands",         "",                                       list),
    ("ofproto/list",          "",                                       bridges::list),
    ("ofproto/trace",         "{[dp] odp_flow | bridge br_flow} [--names] [--ct-next flags]... [packet]", trace::trace),
    ("revalidator/wait",      "",                                       datapath::settle),
    ("version",               "",                                       daemon::version),
    ("vlog/list",             "",                                       daemon::log_levels),
    ("vlog/reopen",           "",                                       daemon::reopen_log),
    ("vlog/set",              "[destination:]level...",                 daemon::set_log_levels),
];

pub fn run(control: &Control, name: &str, words: Vec<&str>) -> Result<String> {
    let Some(&(name, usage, handler)) = COMMANDS.iter().find(|command| command.0 == name) else {
        let name = Printable(name);
        bail!("\"{name}\" is not a valid command; \"list-commands\" lists those that weir has");
    };
    let mut arguments = Arguments(words);
    let outcome = handler(control, &mut arguments);
    (outcome.and_then(|text| arguments.finish().map(|()| text)))
        .map_err(|error| anyhow!("{error:#}\n{}", format!("usage: {name} {usage}").trim_end()))
}

fn list(_: &Control, _: &mut Arguments) -> Result<String> {
    let lines = (COMMANDS.iter()).map(|(name, usage, _)| format!("  {name:23} {usage}\n"));
    Ok("The available commands are:\n".to_owned() + &String::from_iter(lines))
}
