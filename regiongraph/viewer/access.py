"""Who may use the server: the user who has started it, or whoever has its token."""

import os
import secrets
import socket
import sys
from contextlib import suppress
from pathlib import Path

from ..utils.report import notice

Address = tuple[str, int]
_TABLES = {"/proc/net/tcp": b"", "/proc/net/tcp6": b"\0" * 10 + b"\xff\xff"}  # and their prefixes


class Access:
    """With a token, that alone counts. Otherwise the owner of a connection does, if it is known."""

    def __init__(self, listening: socket.socket, token: bool):
        self.token = secrets.token_urlsafe(24) if token else None
        self._address: Address = listening.getsockname()
        self._knows_owners = owner_of(self._address, ("0.0.0.0", 0)) is not None
        if not (token or self._knows_owners):
            notice(
                "other users of this machine can open the page; to refuse them, add `token=True`"
            )

    def refusal(self, peer: Address, token: str) -> str | None:
        """Why a request from `peer`, which shows `token`, is refused."""
        if self.token:
            if not secrets.compare_digest(token.encode(errors="replace"), self.token.encode()):
                return "the token is missing or wrong; open the address that the viewer printed"
        # Root can read the files anyway, and some tunnels run as root.
        elif self._knows_owners and owner_of(peer, self._address) not in (os.geteuid(), 0):
            return (
                "only the user who has started the viewer may use it; to connect as another user "
                "or through a proxy, start it with `token=True`"
            )
        return None


def owner_of(own: Address, other: Address) -> int | None:
    """The user whose socket at `own` is connected to `other`, from Linux's tables."""
    for _ in range(3):  # a row may be missed while others come and go
        for table, prefix in _TABLES.items():
            wanted = f": {_as_listed(own, prefix)} {_as_listed(other, prefix)} "
            with suppress(OSError), Path(table).open() as rows:
                for row in (row.split() for row in rows if wanted in row):
                    if (
                        row[9] != "0"
                    ):  # a socket that was closed has no inode, and passes for root's
                        return int(row[7])
    return None


def _as_listed(address: Address, prefix: bytes) -> str:
    packed = prefix + socket.inet_aton(address[0])
    words = (int.from_bytes(packed[i : i + 4], sys.byteorder) for i in range(0, len(packed), 4))
    return "".join(f"{word:08X}" for word in words) + f":{address[1]:04X}"
