"""The service behind the gateways. It does what ledger.mjs does."""

import json
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TICK = 0.2
port, ledger = int(sys.argv[1]), sys.argv[2]


class Handler(BaseHTTPRequestHandler):
    def answer(self):
        with open(ledger, "a") as file:
            file.write(json.dumps({"id": self.headers["x-call"], "serial": self.headers["x-peer-serial"]}) + "\n")
        time.sleep(int(self.headers["x-pause"]) / 1000)
        self.rfile.read(int(self.headers["content-length"] or 0))
        self.send_response(200)
        if self.path != "/stream":
            self.send_header("content-length", "4")
        self.end_headers()
        try:
            while self.path == "/stream":
                self.wfile.write(b".")
                time.sleep(TICK)
            self.wfile.write(b"done")
        except ConnectionError:
            pass

    do_GET = do_POST = answer

    def log_message(self, *_):
        pass


ThreadingHTTPServer.request_queue_size = 128
ThreadingHTTPServer(("127.0.0.1", port), Handler).serve_forever()
