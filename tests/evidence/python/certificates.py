"""Validation of a server's chain against one root (docs/design/formats.md).

What a minimal verifier leaves out, it refuses: name constraints, critical extensions, wildcards, and paths other than
the first that it finds.
"""

import hashlib
import ipaddress

from documents import identity_hash, jcs, milliseconds, unbase64, verifies, without
from wire import require, sha3, tag


def to_be_signed(certificate):
    body = without(certificate, "extensions", "issuer_bind", "signature")
    return (
        sha3("XSSL:cert:body", jcs(body))
        + hashlib.sha3_512(tag("XSSL:cert:ext") + jcs(certificate["extensions"])).digest()
        + sha3("XSSL:issuer:bind", jcs(certificate["issuer_bind"]))
    )


def fingerprint(certificate):
    return sha3("XSSL:cert:id", to_be_signed(certificate)).hex()


def check_alone(certificate, now):
    require(certificate["version"] == 1, "CERT_MALFORMED")
    require(certificate["identity_hash"] == identity_hash(certificate["public_key"]), "CERT_MALFORMED")
    require(now >= milliseconds(certificate["valid_from"]), "CERT_NOT_YET_VALID")
    require(now < milliseconds(certificate["valid_to"]) + 1000, "CERT_EXPIRED")
    require(not certificate["extensions"].get("critical"), "UNSUPPORTED")


def check_link(certificate, issuer, now):
    signed = to_be_signed(certificate), unbase64(certificate["signature"])
    require(verifies(issuer["public_key"], "XSSL:cert:chain", *signed), "CERT_BAD_SIGNATURE")
    require(certificate["issuer"] == issuer["subject"], "CERT_UNTRUSTED")
    check_alone(certificate, now)
    check_alone(issuer, now)
    require(issuer["extensions"]["usage"] == ["issuer"], "CERT_WRONG_USAGE")


def names_host(extensions, host):
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host in extensions.get("dns", [])
    return address in map(ipaddress.ip_address, extensions.get("ip", []))


def validate(chain, root, host, now):
    """The path from the leaf to the root, both included."""
    presented = [item for item in chain if "type" not in item]
    require(0 < len(presented) <= 8, "CERT_MALFORMED")
    path = [presented[0]]
    while path[-1] is not root:
        seen = [certificate["identity_hash"] for certificate in path]
        wanted = path[-1]["issuer_bind"]["identity_hash"]
        issuer = next((each for each in [root, *presented] if each["identity_hash"] == wanted), None)
        require(issuer and wanted not in seen, "CERT_UNTRUSTED")
        check_link(path[-1], issuer, now)
        constraints = issuer["extensions"].get("constraints", {})
        require(not without(constraints, "max_depth"), "UNSUPPORTED")
        require(len(path) - 1 <= constraints.get("max_depth", 8), "CERT_CONSTRAINT_VIOLATED")
        path.append(issuer)
    require("server" in path[0]["extensions"]["usage"], "CERT_WRONG_USAGE")
    require(names_host(path[0]["extensions"], host), "CERT_NAME_MISMATCH")
    return path
