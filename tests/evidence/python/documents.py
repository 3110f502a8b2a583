"""Canonical JSON, times and signatures, as docs/design/formats.md has them. Ed25519 only, and integers only."""

import base64
import json
from datetime import datetime, timezone

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from wire import require, sha3, tag


def parse(data):
    def unique(pairs):
        require(len(dict(pairs)) == len(pairs), "MALFORMED")
        return dict(pairs)

    return json.loads(data, object_pairs_hook=unique, parse_float=lambda _: require(False, "UNSUPPORTED"))


def jcs(value):
    def ordered(item):
        if isinstance(item, dict):
            return {name: ordered(item[name]) for name in sorted(item, key=lambda name: name.encode("utf-16-be"))}
        return [ordered(each) for each in item] if isinstance(item, list) else item

    return json.dumps(ordered(value), separators=(",", ":"), ensure_ascii=False).encode()


def without(document, *names):
    return {name: value for name, value in document.items() if name not in names}


def unbase64(spelled):
    return base64.urlsafe_b64decode(spelled + "=" * (-len(spelled) % 4))


def milliseconds(time):
    return int(datetime.strptime(time, "%Y-%m-%dT%H:%M:%SZ").replace(tzinfo=timezone.utc).timestamp()) * 1000


def identity_hash(public_key):
    return sha3("XSSL:key:id", jcs(public_key)).hex()


def verifies(public_key, context, data, signature):
    require(public_key["algorithm"] == "ed25519", "UNSUPPORTED")
    try:
        Ed25519PublicKey.from_public_bytes(unbase64(public_key["key"])).verify(signature, tag(context) + data)
        return True
    except InvalidSignature:
        return False
