"""Just enough OpenFlow 1.3 to time a switch, without the start-up time of ovs-ofctl."""

import socket
import struct
from pathlib import Path

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, FLOW_MOD, MULTIPART_REQUEST, MULTIPART_REPLY = 0, 1, 2, 3, 14, 18, 19
GROUP_MOD, BARRIER_REQUEST, BARRIER_REPLY = 15, 20, 21
PORT_STATISTICS = 4
ADD, MODIFY, DELETE_STRICT = 0, 1, 4
NONE = 0xFFFFFFFF
# The heads of fields in a match.
METADATA, REG14, ETH_TYPE, IPV4_DST = 0x80000408, 0x00011C04, 0x80000A02, 0x80001804


def output(port: int) -> bytes:
    return struct.pack("!HHIH6x", 0, 16, port, 0)


def conjunction(conj_id: int) -> bytes:
    """The first of two clauses."""
    return struct.pack("!HHIHBBI", 0xFFFF, 16, 0x2320, 34, 0, 2, conj_id)


class Client:
    def __init__(self, path: Path) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(str(path))
        self.send(HELLO, b"")

    def switch_pid(self) -> int:
        credentials = struct.Struct("iII")
        pid, _, _ = credentials.unpack(self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size))
        return int(pid)

    def send(self, kind: int, body: bytes) -> None:
        self.socket.sendall(struct.pack("!BBHI", 4, kind, 8 + len(body), 0) + body)

    def receive(self, wanted: int) -> bytes:
        while True:
            _, kind, length, _ = struct.unpack("!BBHI", self.socket.recv(8, socket.MSG_WAITALL))
            body = self.socket.recv(length - 8, socket.MSG_WAITALL) if length > 8 else b""
            if kind == wanted:
                return body
            if kind == ECHO_REQUEST:
                self.send(ECHO_REPLY, body)
            elif kind == ERROR:
                raise SystemExit(f"the switch sent the error {body[:4].hex()}")

    def sent_packets(self, port: int) -> int:
        self.send(MULTIPART_REQUEST, struct.pack("!HH4xI4x", PORT_STATISTICS, 0, port))
        return int.from_bytes(self.receive(MULTIPART_REPLY)[24:32])

    def traffic(self) -> tuple[int, int]:
        """The packets that all ports have received and sent, from one reply."""
        self.send(MULTIPART_REQUEST, struct.pack("!HH4xI4x", PORT_STATISTICS, 0, NONE))
        ports = list(struct.iter_unpack("!8xQQ88x", self.receive(MULTIPART_REPLY)[8:]))
        return sum(port[0] for port in ports), sum(port[1] for port in ports)

    def barrier(self) -> None:
        self.send(BARRIER_REQUEST, b"")
        self.receive(BARRIER_REPLY)

    def change_flow(self, command: int, table: int, fields: dict[int, int], action: bytes) -> None:
        """Adds or deletes a flow of priority 100."""
        head = struct.pack("!QQBBHHHIIIH2x", 0, 0, table, command, 0, 0, 100, NONE, NONE, NONE, 0)
        oxms = b"".join(field.to_bytes(4) + value.to_bytes(field & 0xFF) for field, value in fields.items())
        match = struct.pack("!HH", 1, 4 + len(oxms)) + oxms + bytes(-(4 + len(oxms)) % 8)
        self.send(FLOW_MOD, head + match + struct.pack("!HH4x", 4, 8 + len(action)) + action)

    def route(self, destination: bytes, port: int) -> None:
        """Adds a flow from an IPv4 destination to a port."""
        self.change_flow(ADD, 0, {ETH_TYPE: 0x0800, IPV4_DST: int.from_bytes(destination)}, output(port))

    def modify_group(self, group: int, port: int) -> None:
        """Makes it a group of type `all` with one bucket, which leads to a port."""
        bucket = struct.pack("!HHII4x", 32, 0, NONE, NONE) + output(port)
        self.send(GROUP_MOD, struct.pack("!HBxI", MODIFY, 0, group) + bucket)
