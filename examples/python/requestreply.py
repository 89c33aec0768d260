#!/usr/bin/env python3
"""Define two queues, send a request and read its reply, over HTTP with only the standard library.

    clusq serve LONDON &
    python3 requestreply.py http://127.0.0.1:9080
"""

import json
import sys
import urllib.error
import urllib.parse
import urllib.request
import zlib


class Refused(Exception):
    """The queue manager did not do what was asked."""


class QueueManager:
    def __init__(self, url):
        self.base = url.rstrip("/") + "/ibmmq/rest/v3"
        with self.call("GET", "/admin/qmgr") as response:
            self.name = urllib.parse.quote(json.load(response)["qmgr"][0]["name"], safe="")

    def call(self, method, path, body=None, headers=None):
        headers = {"ibm-mq-rest-csrf-token": "any", **(headers or {})}
        try:
            return urllib.request.urlopen(urllib.request.Request(self.base + path, body, headers, method=method), timeout=60)
        except urllib.error.HTTPError as error:
            raise Refused(json.load(error)["error"][0]["message"]) from None

    def command(self, verb, subject, name, **parameters):
        """Returns the attributes of each object that the command shows."""
        request = {"type": "runCommandJSON", "command": verb, "qualifier": subject, "name": name, "parameters": parameters}
        path = f"/admin/action/qmgr/{self.name}/mqsc"
        with self.call("POST", path, json.dumps(request).encode(), {"Content-Type": "application/json"}) as response:
            result = json.load(response)
        if result["overallCompletionCode"] != 0:  # A command that fails is still HTTP 200.
            raise Refused(" ".join(result["commandResponse"][-1]["message"]))
        return [entry.get("parameters") for entry in result["commandResponse"]]

    def path(self, queue):
        return f"/messaging/qmgr/{self.name}/queue/{urllib.parse.quote(queue, safe='')}/message"

    def put(self, queue, body, **descriptor):
        """Puts bytes, and returns the message's id."""
        headers = {f"ibm-mq-md-{key}": value for key, value in descriptor.items()}
        with self.call("POST", self.path(queue), body, {"Content-Type": "application/octet-stream", **headers}) as response:
            return response.headers["ibm-mq-md-messageId"]

    def get(self, queue, **query):
        """Returns a message's body and headers, or None if none came."""
        with self.call("DELETE", f"{self.path(queue)}?{urllib.parse.urlencode(query)}") as response:
            return (response.read(), response.headers) if response.status == 200 else None


def main(url="http://127.0.0.1:9080"):
    manager = QueueManager(url)
    for queue in ("EXAMPLE.REQUESTS", "EXAMPLE.REPLIES"):
        manager.command("define", "qlocal", queue, replace="yes", descr="For the Python example")

    request_id = manager.put("EXAMPLE.REQUESTS", zlib.compress("two teapots".encode()), replyTo="EXAMPLE.REPLIES")
    print("requests waiting:", manager.command("display", "qlocal", "EXAMPLE.REQUESTS")[0]["curdepth"])

    # This part is the service's, which could run on any member of the cluster. replyTo is QUEUE@QMGR.
    body, headers = manager.get("EXAMPLE.REQUESTS", wait=10_000)
    reply = b"shipped: " + zlib.decompress(body)
    manager.put(headers["ibm-mq-md-replyTo"], reply, correlationId=headers["ibm-mq-md-messageId"])

    body, _ = manager.get("EXAMPLE.REPLIES", correlationId=request_id, wait=10_000)
    print(body.decode())


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (Refused, urllib.error.URLError) as failure:
        sys.exit(str(failure))
