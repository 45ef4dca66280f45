//! The commands under `weir ctl dataset` and `weir ctl iprep`.

use std::net::IpAddr;

use weir_runtime::ctl::{DatasetCommand, IprepCommand, Request, Values};

#[derive(clap::Args)]
pub struct Entries {
    /// The set, as rules name it
    name: String,
    /// A string, a hash in hex or an address
    #[arg(required = true, value_name = "VALUE")]
    values: Vec<String>,
    /// Strings are in base64, as in a set's file
    #[arg(long)]
    base64: bool,
}

#[derive(clap::Subcommand)]
pub enum Dataset {
    /// Lists the sets, with their sizes
    List,
    /// Adds values to a set
    Add {
        #[command(flatten)]
        entries: Entries,
        /// Their reputation, for `datarep`
        #[arg(long, value_name = "N", default_value_t = 0)]
        reputation: u16,
    },
    /// Removes values from a set
    Remove(Entries),
    /// Tells whether values are in a set
    Lookup(Entries),
    /// Lists a set's values, in the format of its file
    Dump {
        /// The set
        name: String,
    },
    /// Removes every value from a set
    Clear {
        /// The set
        name: String,
    },
    /// Writes a set's `save` or `state` file now
    Save {
        /// The set
        name: String,
    },
}

#[derive(clap::Subcommand)]
pub enum Iprep {
    /// Gives an address or a network a score, until the next reload
    Set {
        /// An address, or a network such as 192.0.2.0/24
        network: String,
        /// As the categories file names it
        category: String,
        /// From 0 to 127
        score: u8,
    },
    /// Takes the score of an address or a network away, until the next reload
    Remove {
        /// An address, or a network such as 192.0.2.0/24
        network: String,
        /// As the categories file names it
        category: String,
    },
    /// Tells the score that rules find for an address
    Lookup {
        /// An IPv4 or IPv6 address
        address: IpAddr,
        /// As the categories file names it
        category: String,
    },
}

impl Entries {
    fn into_parts(
        self,
        command: impl FnOnce(Values) -> DatasetCommand,
    ) -> (String, DatasetCommand) {
        let (texts, are_encoded) = (self.values, self.base64);
        (self.name, command(Values { texts, are_encoded }))
    }
}

impl From<Dataset> for Request {
    fn from(command: Dataset) -> Self {
        let (name, command) = match command {
            Dataset::List => return Self::Datasets,
            Dataset::Add {
                entries,
                reputation,
            } => entries.into_parts(|values| DatasetCommand::Add(values, reputation)),
            Dataset::Remove(entries) => entries.into_parts(DatasetCommand::Remove),
            Dataset::Lookup(entries) => entries.into_parts(DatasetCommand::Lookup),
            Dataset::Dump { name } => (name, DatasetCommand::Dump),
            Dataset::Clear { name } => (name, DatasetCommand::Clear),
            Dataset::Save { name } => (name, DatasetCommand::Save),
        };
        Self::Dataset { name, command }
    }
}

impl From<Iprep> for Request {
    fn from(command: Iprep) -> Self {
        let (category, command) = match command {
            Iprep::Set {
                network,
                category,
                score,
            } => (category, IprepCommand::Set(network, score)),
            Iprep::Remove { network, category } => (category, IprepCommand::Remove(network)),
            Iprep::Lookup { address, category } => (category, IprepCommand::Lookup(address)),
        };
        Self::Iprep { category, command }
    }
}
