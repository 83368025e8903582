"""A whole Laasie client, written from protocol.md. It needs `pip install websockets`.

    python docs/client.py ws://127.0.0.1:7470 board 'votes += 1' 'require votes < 10; open := true'

It applies each update exactly once, however often its socket drops, and prints the outcomes and the state.
"""

import json
import secrets
import sys
import time
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect


def run(tree: Any, state: Any) -> Any:
    """Runs the commonest trees. For any other, this client asks for a snapshot."""
    match tree:
        case ["quote", constant]:
            return constant
        case ["text", {"string": string}]:
            return string
        case ["[]", *items]:
            return [run(item, state) for item in items]
        case ["{}", *fields]:
            members = {key: run(field, state) for key, field in zip(fields[::2], fields[1::2])}
            return {key: member for key, member in members.items() if member is not None}
        case [":=" | "+=" as combiner, path, operand] if None not in path:
            return write(state, path, combiner, run(operand, state))
        case [form, *_]:
            raise NotImplementedError(form)
    return tree


def write(old: Any, path: list[str], combiner: str, operand: Any) -> Any:
    if not path:
        return operand if combiner == ":=" else (old or 0) + (operand or 0)
    members = dict(old) if isinstance(old, dict) else {}
    members[path[0]] = write(members.get(path[0]), path[1:], combiner, operand)
    return {key: member for key, member in members.items() if member is not None}


class Replica:
    def __init__(self, url: str, doc: str) -> None:
        self.url, self.doc, self.id = url, doc, secrets.token_hex(16)
        self.state: Any = {}
        self.epoch: str | None = None
        self.t = self.sent = self.settled = 0
        self.wants_snapshot = False

    def update(self, barql: str) -> dict[str, Any]:
        """Returns its outcome, which has either `t` or `error`."""
        while True:
            try:
                with connect(f"{self.url}/v1/ws", max_size=None) as socket:
                    if outcome := self.try_once(socket, barql):
                        return outcome
            except (OSError, WebSocketException) as error:
                print(f"trying again: {error}", file=sys.stderr)
                time.sleep(0.25)

    def try_once(self, socket: ClientConnection, barql: str) -> dict[str, Any] | None:
        def send(kind: str, **fields: Any) -> None:
            socket.send(json.dumps({"type": kind, "channel": 1, "t": self.t, "settled": self.settled, **fields}))

        send("hello", version=1)
        send("open", doc=self.doc, replica=self.id, epoch=self.epoch, sent=self.sent, snapshot=self.wants_snapshot)
        for frame in map(json.loads, socket):
            if "error" in frame:
                raise (OSError if frame["error"]["code"] == "unavailable" else RuntimeError)(frame["error"])
            if frame["type"] == "closed" or (frame["type"] in ("opened", "entries") and not self.advance(frame)):
                return None
            # The server keeps an outcome until it is acknowledged, so one that was lost comes again.
            if frame.get("outcomes"):
                self.settled += 1
                send("ack")
                return frame["outcomes"][0]
            if frame["type"] == "opened":
                self.sent = self.settled + 1
                send("updates", seq=self.sent, updates=[barql])
        return None

    def advance(self, frame: dict[str, Any]) -> bool:
        """Takes in a frame all or nothing."""
        state, self.wants_snapshot = self.state, True
        try:
            for tree in [frame["snapshot"]] if "snapshot" in frame else frame.get("replay", frame.get("entries")):
                state = run(tree, state)
        except (NotImplementedError, TypeError):
            return False
        self.state, self.t, self.epoch = state, frame["t"], frame.get("epoch", self.epoch)
        self.wants_snapshot = False
        return True


if __name__ == "__main__":
    replica = Replica(*sys.argv[1:3])
    for update in sys.argv[3:]:
        print(json.dumps(replica.update(update)), flush=True)
    print(json.dumps(replica.state))
