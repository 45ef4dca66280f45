//! Each keyword on one packet that it matches and one that it does not.

use weir_packet::Fragment;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, ECE, SYN};

use crate::rig::{CLIENT, Rig, SERVER, client, response};

#[rustfmt::skip]
const PAYLOADS: &[(&str, &[u8], &[u8])] = &[
    (r#"content:"a|00|\;";"#,                                          b"xa\0;",          b"xA\0;"),
    (r#"content:"aB["; nocase;"#,                                      b"xAb[",           b"xAb{"),
    (r#"content:"ab"; offset:1; depth:3;"#,                            b"xxab",           b"abxab"),
    (r#"content:"ab"; startswith;"#,                                   b"abx",            b"xab"),
    (r#"content:"ab"; endswith;"#,                                     b"abab",           b"abx"),
    (r#"content:"a"; content:"b"; distance:1; within:2;"#,             b"axxxxaxxb",      b"abxxb"),
    (r#"content:"b"; content:"a"; distance:-3; within:1;"#,            b"axb",            b"xab"),
    (r#"content:"b"; content:"a"; distance:-9; within:1;"#,            b"bxa",            b"axxxxxxxxxb"),
    (r#"content:"a"; content:!"b"; within:1;"#,                        b"abac",           b"abab"),
    (r#"content:!"ab"; isdataat:!1,relative;"#,                        b"abx",            b"xab"),
    (r#"content:"abcdef"; fast_pattern:2,3;"#,                         b"abcdef",         b"xxcdex"),
    (r#"content:"a"; isdataat:2,relative;"#,                           b"axx",            b"xax"),
    (r#"isdataat:2;"#,                                                 b"xxx",            b"xx"),
    (r#"bsize:2<>5;"#,                                                 b"xxx",            b"xx"),
    (r#"dsize:>=3;"#,                                                  b"xxx",            b"xx"),
    (r#"content:"k="; pcre:"/^\d+$/R";"#,                              b"k=x&k=12",       b"k=1x"),
    (r#"pcre:"/a+/"; content:"b"; within:1;"#,                         b"aaxab",          b"aaxb"),
    (r#"content:"x"; pcre:!"/y/i";"#,                                  b"x",              b"xY"),
    (r#"pcre:m/^ab/i;"#,                                               b"ABx",            b"xab"),
    (r#"content:"a"; offset:010; depth:1;"#,                           b"xxxxxxxxa",      b"xxxxxxxxxxa"),
    (r#"content:"q"; dsize:!1-4; noalert; alert;"#,                    b"qxxx",           b"qxx"),
    (r#"content:"q"; dsize:<1kb;"#,                                    &[b'q'; 1023],     &[b'q'; 1024]),
    (r#"byte_test:1,=,010,0;"#,                                        b"\x08",           b"\x0a"),
    (r#"byte_test:8,=,-1,0;"#,                                         &[0xff; 8],        &[0xfe; 8]),
    (r#"byte_test:2,>,0x100,1;"#,                                      b"x\x01\x01",      b"x\x01\x00"),
    (r#"byte_test:2,=,1,0,little;"#,                                   b"\x01\x00",       b"\x00\x01"),
    (r#"byte_test:1,!&,0x80,0;"#,                                      b"\x7f",           b"\x80"),
    (r#"byte_test:1,=,5,0,bitmask 0xf0;"#,                             b"\x5f",           b"\x05"),
    (r#"content:"n"; byte_test:3,<,20,0,relative,string,dec;"#,        b"n19x",           b"n020"),
    (r#"byte_jump:1,0,multiplier 2; content:"!"; within:1;"#,          b"\x01xx!",        b"\x01x!x"),
    (r#"byte_jump:1,0,align,post_offset -1; content:"!"; within:1;"#,  b"\x01xxx!",       b"\x01xxxx!"),
    (r#"byte_jump:1,1,from_beginning; content:"!"; within:1;"#,        b"x\x03x!",        b"x\x09x!"),
    (r#"byte_jump:0,0,from_end,post_offset -1; content:"!"; within:1;"#, b"xx!",          b"x!x"),
    (r#"byte_extract:1,0,n; content:"!"; distance:n; within:1;"#,      b"\x02xx!",        b"\x01xx!"),
    (r#"content:"<"; byte_extract:1,0,n,relative; byte_test:1,=,n,0;"#, b"7<1<7",         b"7<1<2"),
    (r#"byte_math:bytes 1, offset 0, oper *, rvalue 3, result n; byte_test:1,=,n,1;"#, b"\x02\x06", b"\x02\x05"),
    (r#"content:"="; base64_decode:relative; base64_data; content:"hi"; endswith;"#, b"q=b2ggaGk&x", b"q=hi"),
    (r#"entropy:value 1.9-2.1;"#,                                      b"abcd",           b"aabb"),
    (r#"entropy:offset 1, bytes 2, value 0;"#,                         b"abbc",           b"abcc"),
    (r#"rpc:100000,*,3;"#,                                             b"xid.\0\0\0\0\0\0\0\x02\0\x01\x86\xa0\0\0\0\x02\0\0\0\x03", b"xid.\0\0\0\x01\0\0\0\x02\0\x01\x86\xa0\0\0\0\x02\0\0\0\x03"),
    (r#"asn1:oversize_length 100;"#,                                   b"\x30\x05\x04\x82\x01\x00x", b"\x30\x03\x04\x01x"),
    (r#"asn1:bitstring_overflow;"#,                                    b"\x03\x01\x09",   b"\x03\x01\x07"),
    (r#"content:"PORT"; ftpbounce;"#,                                  b"PORT 10,0,0,9,4,1", b"PORT 10,0,0,1,4,1"),
];

#[test]
fn payload_keywords_tell_a_match_from_a_near_miss() {
    let lines: Vec<_> = PAYLOADS
        .iter()
        .map(|case| format!("alert udp ({})", case.0))
        .collect();
    let mut rig = Rig::ids(&lines);
    for (&(options, hit, miss), sid) in PAYLOADS.iter().zip(1..) {
        assert!(
            rig.alerts_for(&client(1).udp(hit)).contains(&sid),
            "{options}"
        );
        assert!(
            !rig.alerts_for(&client(1).udp(miss)).contains(&sid),
            "{options}"
        );
    }
}

#[test]
fn header_keywords_tell_a_match_from_a_near_miss() {
    let from = client(1);
    let (syn, ack, udp) = (
        from.tcp(5, 0, SYN | ECE, &[]),
        from.tcp(6, 9, ACK, &[]),
        from.udp(b"x"),
    );
    let (ping, error) = (
        from.icmp(8, 0, [0, 7, 0, 3], &[]),
        from.icmp(3, 1, [0, 7, 0, 3], &[]),
    );
    let fragment = from.ip(
        17,
        Some(Fragment {
            id: 9,
            offset: 16,
            more: true,
        }),
        &[0; 8],
    );
    let short_lived = Builder { ttl: 1, ..from }.udp(b"x");
    let to_itself = Builder {
        dst: from.src,
        ..from
    }
    .udp(b"x");
    let ipv6 = Builder::new(
        ([0xfd00, 0, 0, 0, 0, 0, 0, 1], 1),
        ([0xfd00, 0, 0, 0, 0, 0, 0, 2], 2),
    )
    .udp(b"x");
    let tags = [0x88, 0xa8, 0, 5, 0x81, 0, 0, 6, 0x81, 0, 0, 7];
    let tagged = [&udp[..12], &tags, &udp[12..]].concat();
    let [mut damaged, mut damaged_ping] = [udp.clone(), ping.clone()];
    (damaged[42], damaged_ping[41]) = (b'y', 4);
    let cases = [
        ("tcp (flags:S,12;)", &syn, &ack),
        ("tcp (flags:A;)", &ack, &syn),
        ("tcp (flags:*RS;)", &syn, &ack),
        ("tcp (seq:6; ack:9;)", &ack, &syn),
        ("tcp (tcp.hdr; byte_test:1,&,2,13;)", &syn, &ack),
        ("ip (ip_proto:udp;)", &udp, &syn),
        ("ip (ttl:<2;)", &short_lived, &udp),
        ("ip (sameip;)", &to_itself, &udp),
        ("ip (fragbits:M; fragoffset:>0; id:9;)", &fragment, &udp),
        ("ip (fragbits:M+D; fragoffset:2;)", &fragment, &udp),
        ("ip (fragoffset:0;)", &udp, &ipv6),
        ("tcp (flags:!0;)", &ack, &udp),
        ("ip (l3_proto:ip6; dsize:1;)", &ipv6, &udp),
        ("ip ::/0 : -> any [2,80,] (dsize:1;)", &ipv6, &udp),
        ("ipv6 (dsize:1;)", &ipv6, &udp),
        ("icmp (itype:3; icode:>0;)", &error, &ping),
        ("icmp (icmp_id:7; icmp_seq:3;)", &ping, &error),
        (
            "udp $HOME_NET any -> $EXTERNAL_NET $HTTP_PORTS (dsize:1;)",
            &udp,
            &to_itself,
        ),
        ("udp 192.0.2.7 80 <> any any (dsize:1;)", &udp, &ipv6),
        (
            "ip (vlan.id:6; vlan.id:7,-1; vlan.id:>4,all; vlan.layers:3;)",
            &tagged,
            &udp,
        ),
        ("udp (udpv4-csum:invalid; ipv4-csum:valid;)", &damaged, &udp),
        ("icmp (icmpv4-csum:invalid;)", &damaged_ping, &ping),
        ("udp (udpv6-csum:valid;)", &ipv6, &udp),
        ("ip (ip.dst; content:\"|c0 00 02 07|\";)", &udp, &ipv6),
    ];
    let mut rig = Rig::ids(&cases.map(|case| format!("alert {}", case.0)));
    for ((rule, hit, miss), sid) in cases.into_iter().zip(1..) {
        assert!(rig.alerts_for(hit).contains(&sid), "{rule}");
        assert!(!rig.alerts_for(miss).contains(&sid), "{rule}");
    }
}

#[test]
fn transforms_change_the_buffer_before_the_prefilter_and_the_search() {
    let cases = [
        (r#"dotprefix; content:".a.b"; endswith;"#, "a.b", "xa.b"),
        (r#"strip_whitespace; content:"cd";"#, "c \td", "c-d"),
        (r#"compress_whitespace; content:"e f";"#, "e   f", "ef"),
        (r#"to_lowercase; content:"gh";"#, "GH", "G H"),
        (
            r#"url_decode; to_uppercase; content:"I J%";"#,
            "%69+j%",
            "%69%2bj%",
        ),
        (
            r#"to_md5; content:"|90 01 50 98 3c d2 4f b0|";"#,
            "abc",
            "abd",
        ),
        (
            r#"to_sha1; content:"|a9 99 3e 36 47 06 81 6a|";"#,
            "abc",
            "abd",
        ),
        (
            r#"to_sha256; content:"|ba 78 16 bf 8f 01 cf ea|";"#,
            "abc",
            "abd",
        ),
        (r#"xor:"2001"; content:"Km";"#, "kl", "Km"),
        (
            r#"pcrexform:"<(.*)>"; content:"n"; bsize:1;"#,
            "x<n>",
            "n<x>",
        ),
        (
            r#"domain; content:"b.co.uk"; bsize:7;"#,
            "a.b.co.uk",
            "b.co.uk.com",
        ),
        (r#"tld; content:"co.uk"; bsize:5;"#, "a.co.uk", "co.a.uk"),
        (
            r#"content:"q="; from_base64:offset 2; content:"hi"; bsize:2;"#,
            "q=aGk&x",
            "r=aGk",
        ),
        (
            r#"from_base64:mode rfc2045; content:"hey";"#,
            "aG V5",
            "aG=V5",
        ),
        (r#"from_base64:mode strict; content:"hi";"#, "aGk=", "aGk=!"),
        (
            r#"from_base64; gunzip:max-size 2; content:"ab"; bsize:2;"#,
            "H4sIAAAAAAAAA0tMSgYAwkEkNQMAAAA=",
            "YWI=",
        ),
        (
            r#"from_base64; zlib_deflate; content:"abc";"#,
            "eJxLTEoGAAJNASc=",
            "YWJj",
        ),
        (r#"header_lowercase; content:"op:Q";"#, "OP:Q", "OP:q"),
    ];
    let mut rig = Rig::ids(&cases.map(|case| format!("alert http (http.user_agent; {})", case.0)));
    let mut wire = rig.connect(1);
    let mut alerts = |agent| {
        rig.alerts_for(&wire.send(
            CLIENT,
            format!("GET / HTTP/1.1\r\nUser-Agent: {agent}\r\n\r\n"),
        ))
    };
    for ((options, hit, miss), sid) in cases.into_iter().zip(1..) {
        assert!(alerts(hit).contains(&sid), "{options}");
        assert!(!alerts(miss).contains(&sid), "{options}");
    }
}

#[test]
fn a_rule_about_addresses_alone_alerts_once_for_each_connection() {
    let mut rig = Rig::ids(&[
        "alert ip any any -> [192.0.2.0/24,203.0.113.9] any ()",
        "alert ip any any -> [192.0.2.6,192.0.2.8] any ()",
        "alert tcp 192.0.0.0/16 any -> $HOME_NET any ()",
        "alert udp any any -> any 80 ()",
    ]);
    let mut wire = rig.connect(1);
    rig.feed(&wire.send(CLIENT, "more"));
    assert_eq!(rig.alerts(), [1, 3]);
}

#[test]
fn a_search_that_reaches_its_limit_is_an_event_and_a_count() {
    let mut rig = Rig::ids(&[
        r#"alert udp (pcre:"/^(a|aa)+$/";)"#,
        r#"alert udp (content:"c"; content:"c"; within:40; content:"c"; within:40; content:"d"; within:40;)"#,
    ]);
    for payload in ["a".repeat(60) + "b", "d".to_owned() + &"c".repeat(900)] {
        rig.feed(&client(1).udp(payload.as_bytes()));
        rig.feed(&client(1).udp(payload.as_bytes()));
    }
    let reported: Vec<_> = rig
        .eve()
        .iter()
        .map(|event| event["anomaly"]["signature_id"].clone())
        .collect();
    assert_eq!(reported, [1, 2]);
    assert_eq!(rig.total("weir_rule_limits_total"), 4);
}

#[test]
fn a_connections_counts_are_compared_and_its_alerts_back_off() {
    let mut rig = Rig::ids(&[
        "alert udp (flow.pkts:toserver,3;)",
        "alert udp (flow.pkts_toclient:>0;)",
        "alert udp (flow.bytes:either,1000-1200;)",
        "alert udp (dsize:>0; threshold:type backoff, track by_flow, count 2, multiplier 2;)",
    ]);
    let alerts = [(); 8].map(|()| rig.alerts_for(&client(1).udp(&[0; 158])));
    let expected: [&[u32]; 8] = [&[], &[4], &[1], &[4], &[], &[], &[], &[4]];
    assert_eq!(alerts, expected);
    assert_eq!(rig.alerts_for(&client(2).udp(&[0; 1000])), [3]);
}

/// The alerts of each request, and of the response to it.
fn exchanges<const N: usize>(rules: &[&str], requests: [&str; N]) -> [[Vec<u32>; 2]; N] {
    let mut rig = Rig::ids(rules);
    let mut wire = rig.connect(1);
    requests.map(|request| {
        [(CLIENT, request.to_owned()), (SERVER, response("page"))]
            .map(|(end, message)| rig.alerts_for(&wire.send(end, message)))
    })
}

const PLAIN: &str = "GET /a HTTP/1.1\r\n\r\n";
const REFERRED: &str = "GET /b HTTP/1.1\r\nReferer: there\r\n\r\n";

#[test]
fn absent_matches_once_a_buffer_can_no_longer_come() {
    let rules = [
        "alert http (http.referer; absent;)",
        r#"alert http (http.referer; absent:or_else; content:"there";)"#,
        r#"alert http (http.referer; absent:or_else; content:"other"; http.uri; content:"/";)"#,
        "alert http (http.response_body; absent;)",
    ];
    let expected = [[vec![1, 2, 3], vec![]], [vec![2], vec![]]];
    assert_eq!(exchanges(&rules, [PLAIN, REFERRED]), expected);
}

#[test]
fn a_transactional_rule_reads_the_request_and_its_own_response() {
    let rules = [
        r#"alert http 10.0.0.1 any => any 80 (http.uri; content:"/b"; http.stat_code; content:"200";)"#,
        r#"alert http any any => any any (http.uri; content:"/b"; http.stat_code; content:"404";)"#,
        r#"alert http any any => any any (http.header:to_server; content:"there"; http.header:to_client; content:"Length";)"#,
        r#"alert http any any => any any (http.header:to_client; content:"there"; http.uri; content:"/";)"#,
    ];
    let expected = [[vec![], vec![1, 3]], [vec![], vec![]]];
    assert_eq!(exchanges(&rules, [REFERRED, PLAIN]), expected);
}

#[test]
fn hooks_and_bits_of_a_transaction_apply_to_each_by_itself() {
    let rules = [
        "alert http1:request_complete ()",
        r#"alert http (http.uri; content:"/b"; xbits:set,b,track tx; noalert;)"#,
        "alert http1:response_line (xbits:isset,b,track tx;)",
    ];
    let expected = [[vec![1], vec![3]], [vec![1], vec![]]];
    assert_eq!(exchanges(&rules, [REFERRED, PLAIN]), expected);
}
