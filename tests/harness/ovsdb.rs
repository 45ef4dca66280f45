//! A private `ovsdb-server` in a namespace of its own, for weir to run on.

use std::cell::RefCell;

use super::{Appliance, Host, Namespace, Process, eventually};

pub struct Ovsdb {
    server: RefCell<Option<Process>>,
    pub host: Host,
}

impl Ovsdb {
    /// A database without bridges, and without a switch.
    pub fn start() -> Self {
        let (server, host) = (RefCell::default(), Host::new());
        host.create_database("db", "openvswitch/vswitch");
        let database = Self { server, host };
        database.start_server();
        database.host.run("ovs-vsctl --no-wait init");
        database
    }

    pub fn start_server(&self) {
        self.server.replace(Some(self.host.serve_database("db")));
    }

    pub fn kill_server(&self) {
        self.server.take();
    }

    /// Starts weir on it, with further `flags`, and waits until it is ready. Each has the same state folder.
    #[track_caller]
    pub fn weir(&self, flags: &str) -> Appliance<'_> {
        let (host, state) = (&self.host, self.host.files.path("state"));
        let flags = format!("--ovsdb {} --state-dir {state} {flags}", host.remote("db"));
        Appliance::start_under(Some(&host.network), &host.variables(), &flags)
    }

    /// `ovs-vsctl`, with a command on each line. It waits for the switch.
    #[track_caller]
    pub fn vsctl(&self, commands: &str) -> String {
        self.host.transact("ovs-vsctl", commands)
    }

    /// Columns as `ovs-vsctl get` prints them, on one line and without quotes.
    #[track_caller]
    pub fn get(&self, table_row_and_columns: &str) -> String {
        let values = self.vsctl(&format!("--if-exists get {table_row_and_columns}"));
        values.replace('\n', " ").replace('"', "")
    }

    /// Waits until [`get`](Self::get) gives these `values`.
    #[track_caller]
    pub fn shows(&self, table_row_and_columns: &str, values: &str) {
        eventually(&format!("{table_row_and_columns} is {values}"), || {
            (self.get(table_row_and_columns) == values).then_some(())
        });
    }

    /// A new host with the address 10.0.0.N, behind the interface `name`. That is no port yet.
    pub fn neighbour(&self, name: &str, number: u8) -> Namespace {
        let neighbour = Namespace::new();
        self.host.network.connect(name, &neighbour, number);
        neighbour
    }
}
