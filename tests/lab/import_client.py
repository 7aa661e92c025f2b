"""Plays many DHCP and BOOTP clients on eth0. Takes their requests as JSON, and prints the last reply that each got."""
import json
import select
import socket
import struct
import sys
import time

COOKIE = bytes([99, 130, 83, 99])
requests = json.loads(sys.argv[1])
link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x0800))
link.bind(("eth0", 0))
udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
udp.bind(("", 67))


def send(xid, request, offer=None):
    mac = bytes.fromhex(request["mac"].replace(":", ""))
    options = {int(code): bytes.fromhex(value) for code, value in request.get("options", {}).items()}
    if not request.get("bootp"):
        options = {53: b"\3" if offer else b"\1", 57: b"\5\xc0", **options}
    if offer:
        options.update({50: socket.inet_aton(offer["address"]), 54: bytes.fromhex(offer["options"][54])})
    port = request.get("port", 67)
    own = socket.inet_aton(request.get("from", "0.0.0.0"))
    relay = socket.inet_aton(request.get("relay", "0.0.0.0"))
    if port != 67:
        options[53] = b"\3"
    body = struct.pack("!BBBBIHH4s8x4s16s192x", 1, 1, 6, 0, xid, 4, 0x8000 if port == 67 else 0, own, relay, mac)
    body += COOKIE + b"".join(bytes([code, len(value)]) + value for code, value in options.items()) + b"\xff"
    body = body.ljust(548, b"\0")
    if port != 67:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as direct:
            direct.bind(("", 68))
            return direct.sendto(body, ("192.0.2.1", port))
    if "relay" in request:
        return udp.sendto(body, ("192.0.2.1", 67))
    header = struct.pack("!BBHIBBH4s4s", 0x45, 0, 28 + len(body), 0, 64, 17, 0, bytes(4), b"\xff" * 4)
    total = sum(struct.unpack("!10H", header))
    header = header[:10] + struct.pack("!H", 0xFFFF - total % 0xFFFF) + header[12:]
    link.send(b"\xff" * 6 + mac + b"\x08\0" + header + struct.pack("!HHHH", 68, 67, 8 + len(body), 0) + body)


def parse(body):
    options, at = {}, 240
    while body[236:240] == COOKIE and at < len(body) - 1 and body[at] != 255:
        if body[at]:
            options[body[at]] = options.get(body[at], "") + body[at + 2 : at + 2 + body[at + 1]].hex()
            at += 1 + body[at + 1]
        at += 1
    address, server = socket.inet_ntoa(body[16:20]), socket.inet_ntoa(body[20:24])
    return {"address": address, "server": server, "file": body[108:236].split(b"\0")[0].decode(), "options": options}


def exchange(xid, request, offer=None):
    """Asks up to ten times, or once where silence is expected."""
    for _ in range(1 if request.get("silent") else 10):
        send(xid, request, offer)
        end = time.time() + (0.5 if request.get("silent") else 1.5)
        while select.select([link], [], [], max(0, end - time.time()))[0]:
            frame = link.recv(2048)
            if frame[23] == 17 and len(frame) >= 278 and frame[42] == 2 and frame[46:50] == struct.pack("!I", xid):
                reply = parse(frame[42:])
                if not offer or reply["options"].get(53) != "02":
                    return reply


replies = []
for index, request in enumerate(requests):
    reply = exchange(1000 + index, request)
    if reply and not request.get("bootp") and reply["address"] != "0.0.0.0":
        reply = exchange(1000 + index, request, reply)
    replies.append(reply)
print(json.dumps(replies))
