"""The hosts of harmless.rs, and a bad cable: `server`, `client`, or `cable IN OUT PERCENT`."""

import concurrent.futures
import random
import select
import signal
import socket
import struct
import sys
import threading
import time

SERVER, SERVER6, CLIENT = "10.0.0.2", "fd00::2", "10.0.0.1"
# Further addresses of the two hosts, by way of which a route leads.
HOP, HOP6, CLIENT_HOP6 = "10.0.0.12", "fd00::12", "fd00::11"
ECHO, SLOW, NO_FAST_OPEN, ROUTED, SIMULTANEOUS = 7000, 7001, 7002, 7003, 7100
ACK = 16


def noise(size):
    return random.randbytes(size)


def read(peer, size):
    data = b""
    while len(data) < size:
        part = peer.recv(size - len(data))
        assert part, "the connection has ended early"
        data += part
    return data


def echoes(peer, size=20_000):
    data = noise(size)
    peer.sendall(data)
    assert read(peer, size) == data


def segment_route(hop):
    return bytes([0, 4, 4, 1, 1, 0, 0, 0]) + bytes(16) + socket.inet_pton(socket.AF_INET6, hop)


def new(family=socket.AF_INET, *options):
    peer = socket.socket(family)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    for option in options:
        peer.setsockopt(*option)
    return peer


def connect(*options, host=SERVER, port=ECHO):
    peer = new(socket.AF_INET6 if ":" in host else socket.AF_INET, *options)
    peer.connect((host, port))
    return peer


def keep_alive():
    timers = [(socket.IPPROTO_TCP, option, 1) for option in (socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL)]
    with connect((socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1), *timers) as peer:
        echoes(peer, 100)
        time.sleep(2.5)
        echoes(peer)


def zero_window():
    with connect((socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20), port=SLOW) as peer:
        echoes(peer, 50_000)


def fast_open():
    # The first gets a cookie, which only one of the ports honours.
    for port in ECHO, ECHO, NO_FAST_OPEN:
        with new() as peer:
            data = noise(500)
            peer.sendto(data, socket.MSG_FASTOPEN, (SERVER, port))
            assert read(peer, len(data)) == data


def reused_port():
    for _ in range(3):
        with new(socket.AF_INET, (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))) as peer:
            peer.bind((CLIENT, 20_000))
            peer.connect((SERVER, ECHO))
            echoes(peer, 5000)


def meet(here, there):
    peer = new()
    peer.bind((here, SIMULTANEOUS))
    peer.connect((there, SIMULTANEOUS))
    return peer


def simultaneous_open():
    with meet(CLIENT, SERVER) as peer:
        echoes(peer)


def urgent_data():
    with connect() as peer:
        peer.send(b"ab!", socket.MSG_OOB)
        assert read(peer, 2) == b"ab"
        echoes(peer)


def ipv6_options():
    padding = bytes([0, 0, 1, 4, 0, 0, 0, 0])
    options = [(socket.IPPROTO_IPV6, option, padding) for option in (socket.IPV6_HOPOPTS, socket.IPV6_DSTOPTS)]
    with connect(*options, host=SERVER6) as peer:
        echoes(peer)


def segment_routing():
    with connect((socket.IPPROTO_IPV6, socket.IPV6_RTHDR, segment_route(HOP6)), host=SERVER6, port=ROUTED) as peer:
        echoes(peer)


def source_route():
    route = bytes([1, 131, 7, 4]) + socket.inet_aton(HOP)
    with connect((socket.IPPROTO_IP, socket.IP_OPTIONS, route)) as peer:
        echoes(peer)


def client():
    signal.alarm(60)
    habits = [
        keep_alive,
        zero_window,
        fast_open,
        reused_port,
        simultaneous_open,
        urgent_data,
        ipv6_options,
        segment_routing,
        source_route,
    ]
    with concurrent.futures.ThreadPoolExecutor(len(habits)) as pool:
        for habit, outcome in zip(habits, [pool.submit(habit) for habit in habits]):
            print(habit.__name__, outcome.exception() or "passes", flush=True)


def in_background(work, *arguments):
    threading.Thread(target=work, args=arguments).start()


def echo(peer, pause=0):
    time.sleep(pause)
    with peer:
        while data := peer.recv(1 << 16):
            peer.sendall(data)


def serve(listener, pause):
    while True:
        peer, _ = listener.accept()
        in_background(echo, peer, pause)


def server():
    in_background(lambda: echo(meet(SERVER, CLIENT)))
    for port, pause, *options in [
        (SLOW, 1.5, (socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)),
        (NO_FAST_OPEN, 0),
        # Its segments reach weir as large frames, whose checksums weir makes.
        (ROUTED, 0, (socket.IPPROTO_IPV6, socket.IPV6_RTHDR, segment_route(CLIENT_HOP6))),
        (ECHO, 0, (socket.IPPROTO_TCP, socket.TCP_FASTOPEN, 8)),
    ]:
        listener = new(socket.AF_INET6, *options)
        listener.bind(("::", port))
        listener.listen()
        in_background(serve, listener, pause)


def checksum(data):
    return struct.pack("!H", -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF)


def with_garbage(frame):
    """Linux's keep-alives and window probes are empty, and other systems' have a byte."""
    ip, tcp = bytearray(frame[14:34]), bytearray(frame[34:] + noise(1))
    ip[2:4], ip[10:12], tcp[16:18] = struct.pack("!H", 20 + len(tcp)), bytes(2), bytes(2)
    ip[10:12] = checksum(ip)
    tcp[16:18] = checksum(ip[12:] + struct.pack("!HH", 6, len(tcp)) + tcp)
    return frame[:14] + ip + tcp


def cable(first, second, percent):
    """Loses, repeats and delays that many frames in a hundred each."""
    ends = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in range(2)]
    for end, name in zip(ends, (first, second)):
        end.bind((name, 3))
    furthest, syns, late, dice = {}, {}, [], random.Random(1)

    def carry(frame, to):
        fate = dice.randrange(100) // int(percent) if int(percent) else None
        if fate == 1:
            late.append((time.monotonic() + 0.01, frame, to))
        for _ in range({0: 0, 1: 0, 2: 2}.get(fate, 1)):
            to.send(frame)

    while True:
        while late and late[0][0] < time.monotonic():
            _, frame, to = late.pop(0)
            to.send(frame)
        for end in select.select(ends, [], [], 0.005)[0]:
            frame, to = end.recv(1 << 16), ends[end is ends[0]]
            if frame[12:15] == b"\x08\x00\x45" and frame[23] == socket.IPPROTO_TCP:
                port, seq, words, flags = struct.unpack("!2xHI4xBB", frame[34:48])
                size, way = len(frame) - 34 - words // 16 * 4, frame[26:38]
                if port == SIMULTANEOUS and len(syns) < 2:
                    # The two SYNs cross.
                    syns[to] = frame
                    for to, frame in syns.items() if len(syns) == 2 else ():
                        to.send(frame)
                    continue
                if flags == ACK and size == 0 and (seq + 1) % 2**32 == furthest.get(way):
                    frame = with_garbage(frame)
                    print("garbage", flush=True)
                elif size:
                    furthest[way] = (seq + size) % 2**32
            carry(frame, to)


{"client": client, "server": server, "cable": cable}[sys.argv[1]](*sys.argv[2:])
