"""The notation, messages and frames of docs/design/protocol.md."""

import hashlib

HPW, HPR, HSK, HSR, HSF, VERDICT, ALERT = range(1, 8)
RECORD, EXCHANGE, REPLY = 0x10, 0x11, 0x12
REQUEST, RESPONSE, BODY, PING, PONG, WINDOW, RESET, KEY_UPDATE, DRAIN, CLOSE = range(0x81, 0x8B)
EARLY_SHARE, EARLY_REQUESTS, CHAIN_LIMIT, NEVER_STORED, KEY_ID = range(1, 6)
NO_BODY = 0x01
NO_EXTENSIONS = b"\0\0"


class Refused(Exception):
    """Its argument is a code of docs/reference/errors.md."""


def require(condition, code):
    if not condition:
        raise Refused(code)


def tag(context):
    return f"XCORE:{context}:".encode("ascii")


def sha3(context, data):
    return hashlib.sha3_256(tag(context) + data).digest()


def sha256(*parts):
    return hashlib.sha256(b"".join(parts)).digest()


def uint(bits, value):
    return value.to_bytes(bits // 8, "big")


def sized(bits, data):
    return uint(bits, len(data)) + data


def text(bits, value):
    return sized(bits, value.encode("latin-1"))


class Reader:
    def __init__(self, data):
        self.data, self.at = data, 0

    def take(self, count):
        require(count <= self.left(), "MALFORMED")
        self.at += count
        return self.data[self.at - count : self.at]

    def uint(self, bits):
        return int.from_bytes(self.take(bits // 8), "big")

    def flag(self):
        value = self.uint(8)
        require(value < 2, "MALFORMED")
        return value == 1

    def sized(self, bits):
        return self.take(self.uint(bits))

    def text(self, bits):
        return self.sized(bits).decode("latin-1")

    def left(self):
        return len(self.data) - self.at

    def end(self):
        require(self.left() == 0, "MALFORMED")

    def extensions(self):
        """Reads the list that ends a message, and gives it without its length."""
        listed = self.sized(16)
        self.end()
        items = Reader(listed)
        while items.left():
            require(not items.uint(16) & 0x8000, "UNSUPPORTED")
            items.sized(16)
        return listed


def extension(listed, kind):
    """The value of the first extension of that type, or None."""
    items = Reader(listed)
    while items.left():
        found, value = items.uint(16), items.sized(16)
        if found == kind:
            return value
    return None


def message(kind, body):
    return bytes([1, kind]) + sized(32, body)


def messages(data):
    reader = Reader(data)
    while reader.left():
        require(reader.uint(8) == 1, "UNSUPPORTED")
        yield message(reader.uint(8), reader.sized(32))


def body_of(whole, kind):
    """Anybody can forge an alert, so its code is reported as hearsay."""
    reader = Reader(whole)
    require(reader.uint(8) == 1, "UNSUPPORTED")
    found, body = reader.uint(8), Reader(reader.sized(32))
    reader.end()
    if found == ALERT:
        raise Refused(f"alert {body.text(8)}")
    require(found == kind, "PROTOCOL_VIOLATION")
    return body


def frame(kind, stream, payload):
    return bytes([kind]) + uint(32, stream) + sized(32, payload)


def frames(plaintext):
    reader = Reader(plaintext)
    while reader.left() and (kind := reader.uint(8)) != 0:
        yield kind, reader.uint(32), Reader(reader.sized(32))
