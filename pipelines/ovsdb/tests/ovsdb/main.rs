//! The client against a scripted server. The end-to-end tests have the real one.

mod server;

use serde_json::{Value, json};
use weir_ovsdb::jsonrpc::Message;
use weir_ovsdb::{Datum, Error, Event, Row, Update, Uuid};

use self::server::Server;

const ONE: Uuid = Uuid::from_u128(1);
const TWO: Uuid = Uuid::from_u128(2);

fn notify(server: &mut Server, method: &str, params: Value) -> Result<Vec<Event>, Error> {
    let notification = json!({ "id": null, "method": method, "params": params });
    server.say(notification.to_string().as_bytes())
}

fn last_params(server: &mut Server) -> Value {
    match server.hear().pop() {
        Some(Message::Request { params, .. }) => params.into(),
        other => panic!("{other:?} is no request"),
    }
}

fn with_one_port() -> Server {
    let row = json!({
        "name": "a",
        "tag": 5,
        "trunks": ["set", [1, 2]],
        "options": ["map", [["stays", "1"], ["goes", "2"], ["changes", "3"]]],
    });
    let mut server = Server::new();
    server.greet(json!({ ONE.to_string(): { "initial": row } }));
    server
}

#[test]
fn only_what_the_schema_has_is_monitored_and_written() {
    let mut server = with_one_port();
    let wanted = json!({ "Port": [{ "columns": ["name", "options", "tag", "trunks"] }] });
    assert_eq!(last_params(&mut server), json!(["db", null, wanted]));

    server.client.transact(&[Update {
        table: "Port",
        row: ONE,
        columns: [("status", Datum::one("up")), ("newer", Datum::one(true))].into(),
    }]);
    let params = last_params(&mut server);
    assert_eq!(params[1], json!({ "op": "assert", "lock": "key" }));
    assert_eq!(params[2]["row"], json!({ "status": ["set", ["up"]] }));
    assert!(!server.client.can_transact());
    let events = server.answer("transact", json!([{}, { "error": "no room" }]));
    assert_eq!(events, [Event::Failed(r#"{"error":"no room"}"#.into())]);
    assert!(server.client.can_transact());
}

#[test]
fn sets_and_maps_change_by_differences_and_single_values_whole() {
    let mut server = with_one_port();
    let difference = json!({
        "tag": 6,
        "trunks": ["set", [2, 3]],
        "options": ["map", [["goes", "2"], ["changes", "4"], ["comes", "5"]]],
    });
    let update = json!({ "Port": { ONE.to_string(): { "modify": difference } } });
    notify(&mut server, "update2", json!([null, update])).unwrap();
    let options = [("stays", "1"), ("changes", "4"), ("comes", "5")];
    let expected = Row::from([
        ("name", Datum::one("a")),
        ("tag", Datum::one(6)),
        ("trunks", Datum::set([1, 3])),
        ("options", Datum::map(options)),
    ]);
    assert_eq!(server.client.replica().row("Port", ONE), Some(&expected));
}

#[test]
fn update_that_cannot_be_read_changes_nothing() {
    let mut server = with_one_port();
    let before = server.client.replica().clone();
    let rows = json!({
        ONE.to_string(): { "delete": null },
        TWO.to_string(): { "insert": { "tag": ["uuid", "x"] } },
    });
    let error = notify(&mut server, "update2", json!([null, { "Port": rows }])).unwrap_err();
    assert!(error.to_string().contains("in the place of an atom"));
    assert_eq!(server.client.replica(), &before);
}

#[test]
fn replica_lasts_until_the_next_session_has_the_database() {
    let mut server = with_one_port();
    server.client.connect();
    assert!(!server.client.is_in_charge());
    assert!(server.client.replica().row("Port", ONE).is_some());
    let events = server.greet(json!({ TWO.to_string(): { "initial": {} } }));
    let [Event::Changed(changes)] = &events[..] else {
        panic!("{events:?}")
    };
    assert_eq!(Vec::from_iter(changes.iter().map(|it| it.row)), [TWO, ONE]);
    assert_eq!(server.client.replica().row("Port", ONE), None);
}

#[test]
fn client_is_in_charge_only_while_it_has_the_lock() {
    let mut server = with_one_port();
    for (method, has_lock) in [("stolen", false), ("locked", true)] {
        let events = notify(&mut server, method, json!(["key"])).unwrap();
        assert_eq!(events, [Event::Locked(has_lock)]);
        assert_eq!(server.client.is_in_charge(), has_lock);
    }
}

#[test]
fn echo_is_answered_with_its_params() {
    let mut server = Server::new();
    (server.say(br#"{"id":7,"method":"echo","params":["x"]}"#)).unwrap();
    let (id, outcome) = (json!(7), Ok(json!(["x"])));
    assert_eq!(server.hear().pop(), Some(Message::Response { id, outcome }));
}

#[test]
fn unknown_database_ends_the_session() {
    let error = Server::new().say(br#"{"id":"get_schema","error":"unknown database"}"#);
    let expected = r#"the server refused get_schema: "unknown database""#;
    assert_eq!(error.unwrap_err().to_string(), expected);
}
