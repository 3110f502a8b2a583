"""Revocation from staples alone (docs/design/formats.md). This client fetches nothing."""

from certificates import check_link, fingerprint
from documents import jcs, milliseconds, parse, unbase64, verifies, without
from wire import Refused, require, sha3

CONTEXTS = {"revocation-list": "XSSL:rev:crl", "status-response": "XSSL:rev:ocsp:resp"}


def authentic(document, issuer, now):
    if document.get("type") not in CONTEXTS or document["version"] != 1:
        return False
    if (document["issuer"], document["issuer_key"]) != (issuer["identity_hash"], issuer["public_key"]):
        return False
    signer = document.get("signer", issuer)
    if signer is not issuer:
        try:
            check_link(signer, issuer, now)
            require(signer["extensions"]["usage"] == ["status"], "CERT_WRONG_USAGE")
        except Refused:
            return False
    signed = jcs(without(document, "signature", "entries")), unbase64(document["signature"])
    fresh = milliseconds(document["this_update"]) - 300_000 <= now < milliseconds(document["next_update"])
    return fresh and verifies(signer["public_key"], CONTEXTS[document["type"]], *signed)


def entries_digest(entries):
    value = bytes(32)
    for start in range(0, len(entries) + 1, 256):
        value = sha3("XSSL:rev:crl", value + jcs(entries[start : start + 256]))
    return value.hex()


def status_in(document, certificate):
    if document["type"] == "revocation-list":
        if entries_digest(document["entries"]) != document["digest"]:
            return "unknown"
        named = (
            entry["serial"] == certificate["serial"] or entry.get("identity_hash") == certificate["identity_hash"]
            for entry in document["entries"]
        )
        return "revoked" if any(named) else "good"
    asked = {"serial": certificate["serial"], "fingerprint": fingerprint(certificate)}
    request = sha3("XSSL:rev:ocsp:req", jcs({"version": 1, "issuer": document["issuer"], **asked}))
    return document["status"] if document["request"] == request.hex() else "unknown"


def check_staples(staples, path, now):
    documents = parse(staples) if staples else []
    for certificate, issuer in zip(path, path[1:]):
        if "revocation" in certificate["extensions"]:
            statuses = [status_in(each, certificate) for each in documents if authentic(each, issuer, now)]
            require("revoked" not in statuses, "CERT_REVOKED")
            require("good" in statuses, "REVOCATION_UNAVAILABLE")
