//! A worker's answers to the control side.

use weir_measure::Stats;

use super::Worker;
use crate::ports::{PortCounts, Volume};
use crate::workers::{Command, Report};

impl Worker {
    /// The answer is given under any tables that were published before the command was sent.
    #[inline(never)]
    pub(super) fn obey(&mut self, command: Command) {
        self.adopt_tables();
        let (now, datapath) = (self.clock.now(), &mut self.datapath);
        match command {
            Command::Ping(reply) => reply.send(()),
            Command::Report(reply) => reply.send(self.report()),
            Command::CountPorts(reply) => reply.send(self.port_counts()),
            Command::StartSending(paths, reply) => {
                self.io.tx.add(paths);
                reply.send(());
            }
            Command::StartReceiving(rx_queues, reply) => {
                self.rx.add(rx_queues);
                reply.send(());
            }
            Command::StopReceiving(port, reply) => reply.send(self.rx.remove(port)),
            Command::HoldsFramesFrom(port, reply) => {
                reply.send((self.scheduler.as_ref()).is_some_and(|it| it.holds_frames_from(port)));
            }
            Command::StopSending(port, reply) => {
                let (path, mut count) = self.io.tx.remove(port);
                count += self.rx.take_count(port);
                reply.send((path, count));
            }
            Command::AdoptOrphans(reply) => {
                self.rx.adopt_orphans();
                reply.send(());
            }
            Command::TendPorts(reply) => {
                self.io.tx.tend(now);
                reply.send(());
            }
            Command::InstallRules(engine, reply) => reply.send(datapath.install_rules(engine)),
            Command::PacketOut(frame, request) => {
                datapath.packet_out_with(frame, &request, now, &mut self.io);
                self.io.tx.flush(now);
            }
            Command::SendBfd(frames) => {
                (frames.into_iter()).for_each(|frame| datapath.send_bfd(frame, now, &mut self.io));
                self.io.tx.flush(now);
            }
            Command::Settle(reply) => {
                datapath.settle();
                reply.send(datapath.switch().is_settled());
            }
            Command::IsSettled(reply) => reply.send(datapath.switch().is_settled()),
            Command::IsVector(reply) => reply.send(datapath.switch().is_vector()),
            Command::TakeRegulator(reply) => reply.send(datapath.regulator()),
            Command::ListMegaflows(slots, reply) => {
                reply.send(datapath.switch().megaflows(slots, now.time()));
            }
            Command::ListConnections(count, reply) => {
                reply.send((datapath.inspector()).map(|it| it.connections().take(count).collect()));
            }
            Command::ListCostliestRules(count, reply) => {
                reply.send(datapath.inspector().map(|it| it.costliest_rules(count)));
            }
            Command::SwapWindowTables(reply) => {
                self.io.samplers.swap_window_tables();
                reply.send(());
            }
            Command::SwapFlowSample(reply) => {
                self.io.samplers.swap_flow_sample(datapath);
                reply.send(());
            }
        }
    }

    fn port_counts(&self) -> PortCounts {
        let mut counts = self.rx.counts().clone();
        counts.merge(self.io.tx.counts());
        for (port, traffic) in self.datapath.switch().tunnel_traffic() {
            let volume = |packets, bytes| Volume { packets, bytes };
            counts[port].tunnel_rx = volume(traffic.rx_packets, traffic.rx_bytes);
            counts[port].tunnel_tx = volume(traffic.tx_packets, traffic.tx_bytes);
        }
        counts
    }

    pub(super) fn report(&self) -> Report {
        let mut stats = Stats::default();
        self.io.handoff.report(&mut stats);
        self.datapath.report(&mut stats);
        if let Some(scheduler) = &self.scheduler {
            scheduler.report(&mut stats);
        }
        self.rx.counts().drops.report(&mut stats);
        self.io.tx.report(&mut stats);
        Report {
            stats,
            ports: self.port_counts(),
        }
    }
}
