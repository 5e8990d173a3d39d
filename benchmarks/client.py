"""As much of an editor as a benchmark needs: one open file, edits and hovers."""

import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

Json = dict[str, Any]


class Client:
    """Opens `file` with its folder as the workspace, and waits for the first diagnostics."""

    def __init__(self, binary: Path, file: Path) -> None:
        self.server = subprocess.Popen([binary, "lsp"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.server.stdin and self.server.stdout
        self.input, self.output = self.server.stdin, self.server.stdout
        self.uri = file.as_uri()
        self.lines = file.read_text().splitlines()
        self.counter = 0
        # Whether the server has begun a progress report and not ended it.
        self.busy = False
        capabilities = {
            "window": {"workDoneProgress": True},
            "textDocument": {"hover": {"contentFormat": ["markdown"]}},
        }
        options = {"capabilities": capabilities, "initializationOptions": {"hoverImages": True}}
        self.request("initialize", {"rootUri": file.parent.as_uri(), **options})
        self.send({"method": "initialized", "params": {}})
        document = {"uri": self.uri, "languageId": "c", "version": self.counter, "text": file.read_text()}
        self.send({"method": "textDocument/didOpen", "params": {"textDocument": document}})
        self.diagnostics()

    def close(self) -> None:
        self.request("shutdown", {})
        self.send({"method": "exit"})
        self.server.communicate()

    def send(self, message: Json) -> None:
        body = json.dumps({"jsonrpc": "2.0", **message}).encode()
        self.input.write(b"Content-Length: %d\r\n\r\n%b" % (len(body), body))
        self.input.flush()

    def wait(self, wanted: Callable[[Json], bool]) -> Json:
        while header := self.output.readline():
            message: Json = json.loads(self.output.read(int(header.split(b":")[1]) + len("\r\n")))
            if "id" in message and "method" in message:
                self.send({"id": message["id"], "result": None})
            elif message.get("method") == "$/progress":
                self.busy = message["params"]["value"]["kind"] != "end"
            elif wanted(message):
                return message
        sys.exit(f"the server ended with status {self.server.wait()}")

    def request(self, method: str, params: Json) -> Json | None:
        self.counter += 1
        self.send({"id": self.counter, "method": method, "params": params})
        result: Json | None = self.wait(lambda message: message.get("id") == self.counter).get("result")
        return result

    def diagnostics(self) -> list[Json]:
        message = self.wait(lambda message: message.get("params", {}).get("version") == self.counter)
        return list(message["params"]["diagnostics"])

    def replace_line(self, line: int, text: str) -> list[Json]:
        """Returns the diagnostics of the new text."""
        self.counter += 1
        ends = {"start": {"line": line, "character": 0}, "end": {"line": line + 1, "character": 0}}
        document = {"uri": self.uri, "version": self.counter}
        params = {"textDocument": document, "contentChanges": [{"range": ends, "text": text + "\n"}]}
        self.send({"method": "textDocument/didChange", "params": params})
        return self.diagnostics()

    def hover(self, line: int, character: int) -> Json | None:
        position = {"line": line, "character": character}
        return self.request("textDocument/hover", {"textDocument": {"uri": self.uri}, "position": position})

    def resident_mb(self) -> float:
        return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(self.server.pid)])) * 1024 / 1e6
