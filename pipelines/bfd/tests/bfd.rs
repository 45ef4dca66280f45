//! Two ends of a simulated cable, on a simulated clock.

use std::time::{Duration, Instant};

use weir_bfd::{Config, ConfigError, ControlPacket, Diagnostic, Monitor, State};

const TICK: Duration = Duration::from_millis(1);
const FAST: &str = "min_rx=100 min_tx=100";
/// Where the control packet starts in its frame.
const PAYLOAD: usize = 42;

fn config(settings: &str) -> Config {
    let mut config = Config::default();
    for (key, value) in settings.split(' ').filter_map(|it| it.split_once('=')) {
        config.set(key, value).unwrap();
    }
    config
}

/// The first end is the one under test.
struct Cable {
    ends: [Monitor; 2],
    /// Whether what each end sends arrives.
    carries: [bool; 2],
    /// Whether the first end receives other traffic.
    is_busy: bool,
    now: Instant,
    /// What the first end has sent.
    sent: Vec<(Instant, ControlPacket)>,
}

impl Cable {
    fn up(settings: [&str; 2]) -> Self {
        let now = Instant::now();
        let mut cable = Self {
            ends: [0, 1].map(|end| Monitor::new(config(settings[end]), end as u64, now)),
            carries: [true; 2],
            is_busy: false,
            now,
            sent: Vec::new(),
        };
        assert_eq!(cable.run(1500), [true; 2]);
        cable.sent.clear();
        cable
    }

    /// Gives whether each end forwards afterwards.
    fn run(&mut self, millis: u32) -> [bool; 2] {
        for _ in 0..millis {
            self.now += TICK;
            if self.is_busy {
                self.ends[0].note_traffic(self.now);
            }
            (0..2).for_each(|end| self.advance(end));
        }
        self.ends.each_ref().map(|end| end.status().is_forwarding)
    }

    fn advance(&mut self, end: usize) {
        let Some(packet) = self.ends[end].advance(self.now) else {
            return;
        };
        assert!(!(packet.is_poll && packet.is_final));
        self.sent.extend((end == 0).then_some((self.now, packet)));
        let frame = packet.to_frame(self.ends[end].config(), [2; 6]);
        assert_eq!(ControlPacket::in_frame(&frame), Some(packet));
        if self.carries[end] {
            self.ends[1 - end].receive(packet, self.now);
        }
    }

    fn flaps(&self) -> [u64; 2] {
        self.ends.each_ref().map(|end| end.status().flaps)
    }

    /// The shortest and the longest time between two packets of the first end, in milliseconds.
    fn gaps(&self) -> (u128, u128) {
        let gaps = (self.sent.windows(2)).map(|pair| (pair[1].0 - pair[0].0).as_millis());
        (gaps.clone().min().unwrap(), gaps.max().unwrap())
    }
}

#[test]
fn an_end_sends_at_the_slower_of_the_two_wishes_less_jitter() {
    for (settings, least, most) in [
        (["min_tx=100", "min_rx=200"], 150, 200),
        (["min_tx=400", "min_rx=200"], 300, 400),
        (["min_tx=200 mult=1", "min_rx=200"], 150, 180),
    ] {
        let mut cable = Cable::up(settings);
        cable.run(30_000);
        let (shortest, longest) = cable.gaps();
        assert!(least <= shortest && shortest + 20 < longest && longest <= most);
        assert_eq!(cable.flaps(), [1, 1]);
    }
}

#[test]
fn silence_in_one_direction_takes_both_ends_down_and_each_says_why() {
    let mut cable = Cable::up([FAST, &format!("{FAST} mult=5")]);
    cable.carries[1] = false;
    assert_eq!(cable.run(399), [true; 2]);
    assert_eq!(cable.run(102), [false; 2]);
    let [deaf, other] = cable.ends.each_ref().map(Monitor::status);
    assert_eq!(
        (deaf.state, deaf.diagnostic, other.diagnostic),
        (State::Down, Diagnostic::EXPIRED, Diagnostic::SIGNALED_DOWN)
    );
    cable.sent.clear();
    cable.run(10_000);
    assert!(cable.gaps().0 >= 750);
    assert_eq!(cable.sent[0].1.your_discriminator, 0);

    cable.carries[1] = true;
    assert_eq!(cable.run(1100), [true; 2]);
    assert_eq!(cable.flaps(), [3, 3]);
    assert_eq!(cable.ends[0].status().diagnostic, Diagnostic::NONE);
}

#[test]
fn no_change_of_intervals_takes_a_session_down() {
    let (mut cable, mut random) = (Cable::up([FAST; 2]), fastrand::Rng::with_seed(1));
    for _ in 0..400 {
        let [min_rx, min_tx] = [(); 2].map(|()| 10 << random.u8(..8));
        let settings = config(&format!("min_rx={min_rx} min_tx={min_tx}"));
        cable.ends[random.usize(..2)].configure(settings, cable.now);
        let longest = 1 << random.u8(..12);
        cable.run(random.u32(..longest));
    }
    assert_eq!(cable.flaps(), [1, 1]);
}

#[test]
fn an_end_that_has_restarted_is_taken_up_again() {
    let mut cable = Cable::up([FAST; 2]);
    cable.ends[1] = Monitor::new(config(FAST), 7, cable.now);
    assert_eq!(cable.run(1100), [true; 2]);
    assert_eq!(cable.flaps(), [3, 1]);
}

#[test]
fn a_packet_of_another_session_changes_nothing() {
    let mut cable = Cable::up([FAST; 2]);
    let mut stray = *cable.ends[1].session().local();
    (stray.state, stray.your_discriminator) = (State::AdminDown, !stray.your_discriminator);
    assert!(!cable.ends[0].receive(stray, cable.now));
    assert_eq!(cable.run(1), [true; 2]);
}

#[test]
fn cpath_down_stops_only_the_far_end_and_keeps_the_session() {
    let mut cable = Cable::up([FAST; 2]);
    cable.ends[0].configure(config(&format!("{FAST} cpath_down=true")), cable.now);
    assert_eq!(cable.run(2), [true, false]);
    assert_eq!(cable.ends[1].status().state, State::Up);
    cable.ends[1].force(Some(true));
    assert_eq!(cable.run(1), [true; 2]);
}

#[test]
fn min_rx_decays_while_the_port_is_idle() {
    let mut cable = Cable::up([&format!("{FAST} decay_min_rx=1000"), FAST]);
    for (is_busy, millis) in [(false, 1000), (true, 100), (false, 1000)] {
        cable.is_busy = is_busy;
        cable.run(3000);
        assert_eq!(cable.ends[1].session().tx_interval().as_millis(), millis);
    }
    assert_eq!(cable.flaps(), [1, 1]);
}

#[test]
fn traffic_stands_in_for_a_hundred_control_packets() {
    for (is_busy, lasts) in [(true, true), (false, false)] {
        let mut cable = Cable::up([&format!("{FAST} forwarding_if_rx=true"), FAST]);
        (cable.carries, cable.is_busy) = ([false; 2], is_busy);
        assert_eq!(cable.run(9800), [lasts, false]);
        assert_eq!(cable.run(201), [false; 2]);
    }
}

#[test]
fn a_far_end_that_wants_no_periodic_packets_gets_only_answers() {
    for (is_demand, min_rx) in [(true, 100), (false, 0)] {
        let mut cable = Cable::up([FAST; 2]);
        let packet = ControlPacket {
            is_demand,
            is_poll: true,
            min_rx: Duration::from_millis(min_rx),
            ..*cable.ends[1].session().local()
        };
        cable.ends[0].receive(packet, cable.now);
        cable.carries = [false; 2];
        cable.run(290);
        assert!(matches!(cable.sent[..], [(_, answer)] if answer.is_final));
    }
}

#[test]
fn a_frame_is_refused_for_any_fault_that_the_rfcs_name() {
    let packet = *Cable::up([FAST; 2]).ends[0].session().local();
    let frame = packet.to_frame(&Config::default(), [2; 6]);
    let faults: [(usize, &[u8]); 10] = [
        (22, &[254]),
        (21, &[1]),
        (PAYLOAD, &[0x40]),
        (PAYLOAD + 1, &[0xc1]),
        (PAYLOAD + 1, &[0xc4]),
        (PAYLOAD + 2, &[0]),
        (PAYLOAD + 3, &[23]),
        (PAYLOAD + 3, &[25]),
        (PAYLOAD + 4, &[0; 4]),
        (PAYLOAD + 8, &[0; 4]),
    ];
    for (at, bytes) in faults {
        let mut faulty = frame.clone();
        faulty[at..][..bytes.len()].copy_from_slice(bytes);
        assert_eq!(ControlPacket::in_frame(&faulty), None, "{bytes:?} at {at}");
    }
    assert!((0..frame.len()).all(|len| ControlPacket::in_frame(&frame[..len]).is_none()));
}

#[test]
fn tags_do_not_hide_a_frame_that_the_far_end_would_take() {
    let mut frame = ControlPacket::default().to_frame(&Config::default(), [2; 6]);
    for _ in 0..3 {
        assert!(Config::default().would_reach_peer(&frame));
        assert!(!config("bfd_dst_ip=192.0.2.1").would_reach_peer(&frame));
        frame.splice(12..12, [0x81, 0, 0, 5]);
    }
}

#[test]
fn a_bad_setting_is_refused_and_changes_nothing() {
    let mut config = Config::default();
    for (key, value) in [
        ("min_rx", "0"),
        ("min_tx", "4294968"),
        ("mult", "0"),
        ("oam", "yes"),
        ("bfd_local_dst_mac", "1:2:3"),
        ("bfd_src_ip", "::1"),
    ] {
        assert!(matches!(
            config.set(key, value),
            Err(ConfigError::Expected(_))
        ));
    }
    assert_eq!(config.set("echo", "true"), Err(ConfigError::UnknownKey));
    assert_eq!(config, Config::default());
}
