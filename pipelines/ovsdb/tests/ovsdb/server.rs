//! Plays the server to a client, for the tests and the fuzzer.

use serde_json::{Value, json};
use weir_ovsdb::jsonrpc::{Decoder, Message};
use weir_ovsdb::{Client, Error, Event, Table};

pub struct Server {
    pub client: Client,
    said: Vec<Vec<u8>>,
}

impl Server {
    /// With a client that has just connected, and wants a table and a column more than there are.
    pub fn new() -> Self {
        let table = |name, columns: &[_]| Table {
            name,
            columns: columns.to_vec(),
        };
        let tables = vec![
            table("Port", &["name", "tag", "trunks", "options", "newer"]),
            table("Newer", &["name"]),
        ];
        let mut client = Client::new("db", "key", tables);
        client.connect();
        let said = Vec::new();
        Self { client, said }
    }

    /// Gives the schema, the lock and these rows of `Port`.
    pub fn greet(&mut self, rows: Value) -> Vec<Event> {
        let many = |mut kind: Value| {
            (kind["min"], kind["max"]) = (json!(0), json!("unlimited"));
            json!({ "type": kind })
        };
        let columns = json!({
            "name": { "type": "string" },
            "tag": { "type": { "key": "integer", "min": 0, "max": 1 } },
            "trunks": many(json!({ "key": "integer" })),
            "options": many(json!({ "key": "string", "value": "string" })),
            "status": { "type": "string" },
        });
        let schema = json!({ "tables": { "Port": { "columns": columns } } });
        self.answer("get_schema", schema);
        self.answer("lock", json!({ "locked": true }));
        self.answer("monitor_cond", json!({ "Port": rows }))
    }

    pub fn answer(&mut self, method: &str, result: Value) -> Vec<Event> {
        let response = json!({ "id": method, "result": result, "error": null });
        self.say(response.to_string().as_bytes()).unwrap()
    }

    pub fn say(&mut self, bytes: &[u8]) -> Result<Vec<Event>, Error> {
        self.said.push(bytes.to_vec());
        let mut events = Vec::new();
        self.client.receive(bytes, &mut events).map(|()| events)
    }

    /// What the client has sent since the last time.
    pub fn hear(&mut self) -> Vec<Message> {
        let (mut decoder, mut messages) = (Decoder::new(usize::MAX), Vec::new());
        while let Some(&byte) = self.client.unsent().first() {
            messages.extend(decoder.decode(&mut &[byte][..]).unwrap());
            self.client.mark_sent(1);
        }
        messages
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        weir_seeds::keep("ovsdb", &self.said);
    }
}
