"""Works out the published renewals from their inputs, and compares each value.

    python3 check_renewals.py tests/evidence/vectors/protocol-v1.json tests/evidence/vectors/renewal-v1.json
"""

import json
import sys
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from check_vectors import CIPHER_NUMBERS, same, unhex
from keys import Direction, derive
from wire import frame, sized, tag, text, uint

RENEWAL, ACKNOWLEDGEMENT = 0x02, 0x03
PART = 958
ANSWERS = [b"\0" + text(8, "REFUSED") + b"\2" + text(16, "Not yet."), b"\1"]


def check_side(session, role, side):
    secret = unhex(session["values"]["session_secret"])
    connection_id = unhex(session["random"]["connection_id"])
    direction = Direction(CIPHER_NUMBERS[session["cipher"]], connection_id, derive(secret, f"{role} traffic"))
    key = Ed25519PrivateKey.from_private_bytes(unhex(side["seed"]))
    chain = json.dumps(side["chain"], separators=(",", ":")).encode().ljust(4096 if role == "client" else 0)
    for number, published in enumerate(side["renewals"]):
        signed = derive(secret, "channel binding") + text(8, role) + uint(32, number) + sized(32, chain)
        signature = key.sign(tag("XTTPS:session:renew") + signed)
        whole = sized(32, chain) + sized(32, unhex(published["staples"])) + sized(16, signature)
        starts = range(0, len(whole), PART)
        plaintexts = [frame(RENEWAL, 0, uint(8, at == starts[-1]) + whole[at : at + PART]) for at in starts]
        plaintexts[-1] += frame(ACKNOWLEDGEMENT, 0, ANSWERS[number])
        same(published, signature=signature, records=b"".join(map(direction.seal, plaintexts)))
    return len(side["renewals"])


def main(*paths):
    sessions, renewals = (json.loads(Path(path).read_text("utf-8")) for path in paths)
    [session] = (each for each in sessions["sessions"] if each["name"] == renewals["session"])
    return {"renewals": sum(check_side(session, role, renewals[role]) for role in ("client", "server"))}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
