//! Devices at work. The NIC is a virtio-user device, and its cable leads to a vhost device.

use std::ffi::CString;
use std::ptr::null_mut;
use std::sync::OnceLock;
use std::time::{Duration, Instant};
use std::{fs, thread};

use super::*;
use crate::{Mbuf, Unsent};

const CONFIG: DeviceConfig = DeviceConfig {
    rx_queues: 1,
    tx_queues: 1,
    descriptors: 256,
    mtu: None,
    chains: false,
    rss: None,
};

pub(crate) fn pool(name: &str) -> (Eal, Pool) {
    const ARGUMENTS: &str = "--no-huge -m256 --no-shconf --no-telemetry --no-pci";
    static EAL: OnceLock<Eal> = OnceLock::new();
    let arguments = Vec::from_iter(ARGUMENTS.split(' ').map(String::from));
    let eal = *EAL.get_or_init(|| Eal::start(&arguments).unwrap());
    (eal, Pool::new(eal, name, 2047).unwrap())
}

fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(20);
    while !holds() {
        assert!(Instant::now() < deadline, "never true: {what}");
        thread::sleep(Duration::from_millis(2));
    }
}

/// Two vhost devices that start at once can each make DPDK's one event thread, and those two then block each other.
fn open_vhost(eal: Eal, devargs: &str, config: DeviceConfig, pool: Pool) -> Started {
    static TURN: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let _turn = TURN.lock();
    Device::open(eal, devargs, config, pool).unwrap()
}

struct Cable {
    nic: Started,
    far: Started,
    pool: Pool,
}

impl Cable {
    fn new(name: &str, config: DeviceConfig) -> Self {
        let (eal, pool) = pool(name);
        let path = std::env::temp_dir().join(format!("weir-{name}-{}", std::process::id()));
        let path = path.display();
        let far = format!("net_vhost_{name},iface={path},queues=4");
        let nic = format!("net_virtio_user_{name},path={path},queues=4");
        let chains = DeviceConfig {
            chains: true,
            ..CONFIG
        };
        let far = open_vhost(eal, &far, chains, pool);
        let nic = Device::open(eal, &nic, config, pool).unwrap();
        eventually("the cable has a link", || far.device.link_is_up());
        Self { nic, far, pool }
    }

    /// The length with which a frame arrives at the far end.
    fn carry(&mut self, len: usize) -> Result<usize, Unsent> {
        let mut frames = vec![self.pool.frame(&[&vec![7; len]]).unwrap()];
        self.nic.tx[0].transmit(&mut frames)?;
        eventually("the frame arrives", || {
            self.far.rx[0].receive(&mut frames);
            !frames.is_empty()
        });
        Ok(frames[0].len())
    }

    fn raise(&self, event: sys::rte_eth_event_type) {
        events::of_port(self.nic.device.id, event, null_mut(), null_mut());
    }
}

#[test]
fn a_runt_is_padded_and_a_frame_over_the_mtu_is_refused() {
    let mut cable = Cable::new("lengths", CONFIG);
    let carried = [14, 16, 17, 1522, 1523, 9000, 64].map(|len| cable.carry(len));
    let unfit = Err(Unsent::Unfit);
    assert_eq!(
        carried,
        [Ok(60), Ok(60), Ok(17), Ok(1522), unfit, unfit, Ok(64)]
    );
}

#[test]
fn a_jumbo_frame_passes_under_its_mtu() {
    let mtu = Some(9000);
    let mut cable = Cable::new("jumbo", DeviceConfig { mtu, ..CONFIG });
    assert_eq!(cable.carry(9014), Ok(9014));
    assert_eq!(cable.carry(9023), Err(Unsent::Unfit));
}

#[test]
fn the_frames_before_an_unfit_one_are_sent() {
    let mut cable = Cable::new("burst", CONFIG);
    let frame = |len| cable.pool.frame(&[&vec![0; len]]).unwrap();
    let mut frames = Vec::from([64, 65, 2000, 66].map(frame));
    assert_eq!(cable.nic.tx[0].transmit(&mut frames), Err(Unsent::Unfit));
    assert_eq!(Vec::from_iter(frames.iter().map(Mbuf::len)), [2000, 66]);
}

#[test]
fn the_guest_has_the_queues_that_it_enabled_until_it_goes() {
    let three = DeviceConfig {
        rx_queues: 3,
        tx_queues: 3,
        ..CONFIG
    };
    let Cable { nic, far, .. } = Cable::new("guest", three);
    let guest = far.device.guest().unwrap();
    let queues = || (guest.rx_queues(), guest.tx_queues());
    eventually("three pairs are on", || queues() == (0b111, 0b111));
    eventually("it has features", || guest.features() != 0);
    drop(nic);
    eventually("all are off", || {
        queues() == (0, 0) && guest.features() == 0
    });
}

#[test]
fn a_device_that_was_reset_is_started_again_under_a_worker() {
    let mut cable = Cable::new("reset", CONFIG);
    let (mut rx_queue, is_over) = (cable.nic.rx.remove(0), AtomicBool::new(false));
    let carried = thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                rx_queue.receive(&mut Vec::with_capacity(32));
                thread::yield_now();
            }
        });
        let carried = [(); 3].map(|()| {
            cable.raise(sys::RTE_ETH_EVENT_INTR_RESET);
            cable.nic.device.recover();
            cable.carry(100)
        });
        is_over.store(true, Relaxed);
        carried
    });
    assert_eq!(carried, [Ok(100); 3]);
    assert_eq!(cable.nic.device.stats().resets, 3);
    assert_eq!(cable.nic.device.failure(), None);
}

#[test]
fn a_device_that_the_kernel_wants_back_is_closed_and_says_so() {
    let mut cable = Cable::new("removed", CONFIG);
    let name = CString::new("net_virtio_user_removed").unwrap();
    // SAFETY: the name outlives the call.
    unsafe { events::of_device(name.as_ptr(), sys::RTE_DEV_EVENT_REMOVE, null_mut()) };
    cable.nic.device.recover();
    assert!(cable.nic.device.failure().unwrap().contains("removed"));
    assert!(!cable.nic.device.link_is_up());
    assert_eq!(cable.carry(100), Err(Unsent::LinkDown));
    eventually("the far end sees it go", || !cable.far.device.link_is_up());
}

#[test]
fn a_device_can_be_opened_again_more_often_than_there_are_ports() {
    let (eal, pool) = pool("again");
    let path = std::env::temp_dir().join(format!("weir-again-{}", std::process::id()));
    let devargs = format!("net_vhost_again,iface={}", path.display());
    for _ in 0..2 * sys::WEIR_MAX_PORTS {
        let started = open_vhost(eal, &devargs, CONFIG, pool);
        let twice = Device::probe(eal, &devargs).unwrap_err();
        assert!(twice.to_string().contains("another port has it"));
        drop(started);
        assert!(!fs::exists(&path).unwrap());
    }
}
