"""A `state`'s envelope: base64 of a version byte, a checksum and a body. Nothing in it is code."""

import base64
import binascii
import hashlib

from rismask.base.errors import InputError, brief

MAX_CHARACTERS = 32_000
DIGEST = 12


def seal(version: int, body: bytes) -> str:
    head = bytes([version])
    return base64.b64encode(head + hashed(head, body) + body).decode()


def unseal(text: object, newest: int) -> tuple[int, bytes]:
    """The version, which is from 1 to `newest`, and the body."""
    if not isinstance(text, str):
        raise InputError("state", f"got {brief(text)}; expected the text of the last answer's state")
    if len(text) > MAX_CHARACTERS:
        raise InputError("state", f"has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    try:
        data = base64.b64decode(text, validate=True)
    except (binascii.Error, ValueError):
        raise damaged() from None
    body = data[1 + DIGEST :]
    if data[1 : 1 + DIGEST] != hashed(data[:1], body):
        raise damaged()
    if not 1 <= data[0] <= newest:
        raise InputError("state", f"is of version {data[0]}, and this release writes {newest}; leave it out")
    return data[0], body


def hashed(*parts: bytes) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.digest()[:DIGEST]


def damaged() -> InputError:
    return InputError("state", "is damaged; send it just as the last answer had it, or leave it out")
