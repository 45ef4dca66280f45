"""Both ends of conversations through a NAT: `serve`, `tcp ADDRESS TEXT`, `udp ADDRESS TEXT TIMES`, `flood ADDRESS COUNT`.

The server answers each message with its sender's address, a space and the message. A client prints that address, or
its error.
"""

import errno
import socket
import socketserver
import sys
import threading

PORT = 7


def answer(peer, message):
    return peer[0].removeprefix("::ffff:").encode() + b" " + message


class Stream(socketserver.BaseRequestHandler):
    def handle(self):
        while message := self.request.recv(65536):
            self.request.sendall(answer(self.client_address, message))


class Datagram(socketserver.BaseRequestHandler):
    def handle(self):
        message, server = self.request
        server.sendto(answer(self.client_address, message), self.client_address)


def serve():
    socketserver.TCPServer.address_family = socket.AF_INET6
    socketserver.UDPServer.max_packet_size = 65536
    threading.Thread(target=socketserver.UDPServer(("::", PORT), Datagram).serve_forever).start()
    socketserver.ThreadingTCPServer(("::", PORT), Stream).serve_forever()


def open_socket(kind, address):
    return socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)


def ask(kind, address, message):
    with open_socket(kind, address) as client:
        client.settimeout(20)
        try:
            client.connect((address, PORT))
            client.sendall(message)
            seen_as, _, echo = client.recv(65536).partition(b" ")
        except OSError as error:
            return errno.errorcode.get(error.errno, "no answer")
        return seen_as.decode() if echo == message else "another message"


def flood(address, count):
    """Each datagram is of a new connection, to a port that does not answer."""
    with open_socket(socket.SOCK_DGRAM, address) as client:
        for number in range(count):
            client.sendto(b"", (address, 10000 + number))


match sys.argv[1:]:
    case ["serve"]:
        serve()
    case ["tcp", address, text]:
        print(ask(socket.SOCK_STREAM, address, text.encode()))
    case ["udp", address, text, times]:
        print(ask(socket.SOCK_DGRAM, address, text.encode() * int(times)))
    case ["flood", address, count]:
        flood(address, int(count))
    case _:
        sys.exit(__doc__)
