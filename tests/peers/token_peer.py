"""Makes keys and tokens with jwcrypto, in the folder that is its argument.

Each line of input is an order, with tabs between its words, and gets one line in answer.
"""

import datetime
import json
import sys
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)
from jwcrypto import jwe, jwk, jws
from jwcrypto.common import base64url_encode

FOLDER = Path(sys.argv[1])
KEYS: dict[str, Any] = {}


def make_key(name: str, kind: str) -> str:
    """KIND is like oct-256, RSA-2048, P-256 or Ed25519. Gives the private JWK."""
    family, _, bits = kind.partition("-")
    if family in ("oct", "RSA"):
        key = jwk.JWK.generate(kty=family, size=int(bits), kid=name)
    else:
        key = jwk.JWK.generate(kty="EC" if family == "P" else "OKP", crv=kind, kid=name)
    KEYS[name] = key
    if family != "oct":
        write_files(name, family, key)
    return str(key.export())


def write_files(name: str, family: str, key: Any) -> None:
    private = key.get_op_key("sign")
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    start, end = (datetime.datetime(year, 1, 1, tzinfo=datetime.UTC) for year in (2020, 2120))
    draft = x509.CertificateBuilder(subject, subject, private.public_key(), 1, start, end)
    certificate = draft.sign(private, None if family == "Ed25519" else hashes.SHA256())
    files = {
        "pub": key.export_to_pem(),
        "crt": certificate.public_bytes(Encoding.PEM),
        "pkcs8": key.export_to_pem(private_key=True, password=None),
    }
    if family != "Ed25519":
        form = PrivateFormat.TraditionalOpenSSL
        files["traditional"] = private.private_bytes(Encoding.PEM, form, NoEncryption())
    if family == "RSA":
        files["pkcs1"] = private.public_key().public_bytes(Encoding.PEM, PublicFormat.PKCS1)
    for extension, content in files.items():
        (FOLDER / f"{name}.{extension}").write_bytes(content)


def find(name: str) -> Any:
    """A key that has been made; or =TEXT or @FILE, for a secret of those bytes."""
    if name in KEYS:
        return KEYS[name]
    secret = (FOLDER / name[1:]).read_bytes() if name[0] == "@" else name[1:].encode()
    return jwk.JWK(kty="oct", k=base64url_encode(secret))


def public(name: str) -> str:
    return str(KEYS[name].export_public())


def sign(key: str, header: str, payload: str) -> str:
    token = jws.JWS(payload.encode())
    token.add_signature(find(key), protected=header)
    return str(token.serialize(compact=True))


def encrypt(key: str, header: str, payload: str) -> str:
    names = json.loads(header)
    token = jwe.JWE(payload.encode(), protected=header, algs=[names["alg"], names["enc"]])
    token.add_recipient(find(key))
    return str(token.serialize(compact=True))


def main() -> None:
    orders: dict[str, Any] = {"key": make_key, "public": public, "sign": sign, "encrypt": encrypt}
    for line in sys.stdin:
        order, *words = line.rstrip("\n").split("\t")
        print(orders[order](*words), flush=True)


main()
