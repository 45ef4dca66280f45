"""Just enough OpenFlow 1.3 to time a switch, without the start-up time of ovs-ofctl."""

import socket
import struct
from pathlib import Path

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, FLOW_MOD, MULTIPART_REQUEST, MULTIPART_REPLY = 0, 1, 2, 3, 14, 18, 19
PORT_STATISTICS = 4
NONE = 0xFFFFFFFF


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

    def route(self, destination: bytes, port: int) -> None:
        """Adds a flow of priority 100 from an IPv4 destination to a port."""
        head = struct.pack("!QQBBHHHIIIH2x", 0, 0, 0, 0, 0, 0, 100, NONE, NONE, NONE, 0)
        match = struct.pack("!HHIHI4s6x", 1, 18, 0x80000A02, 0x0800, 0x80001804, destination)
        self.send(FLOW_MOD, head + match + struct.pack("!HH4xHHIH6x", 4, 24, 0, 16, port, 0))
