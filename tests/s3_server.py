"""An S3-compatible server on loopback, for tests and drills: python s3_server.py PORT

It has the buckets `lake` and `careless`. The second ignores the conditions on a write, as some stores do.
"""

import logging
import sys
import threading
import time
import urllib.request

from moto.server import create_backend_app
from werkzeug.serving import make_server

BUCKETS = ("lake", "careless")


def main(port):
    moto, one_at_a_time = create_backend_app("s3"), threading.Lock()

    def serve(request, respond):
        if "_delta_log" in request["PATH_INFO"] and request["REQUEST_METHOD"] == "PUT":
            time.sleep(0.03)  # a real store's latency, in which rivals overtake each other
        if request["PATH_INFO"].startswith("/careless"):
            request.pop("HTTP_IF_NONE_MATCH", None)
        with one_at_a_time:  # moto checks a condition and writes in two steps
            return list(moto(request, respond))

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", port, serve, threaded=True)
    threading.Thread(target=server.serve_forever).start()
    for bucket in BUCKETS:
        urllib.request.urlopen(urllib.request.Request(f"http://127.0.0.1:{server.port}/{bucket}", method="PUT"))
    print(server.port, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]))
