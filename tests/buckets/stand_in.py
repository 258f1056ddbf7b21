"""As much of Google Cloud Storage's JSON API as gcsfs uses, in memory and on loopback."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

NAME = "bucket"
URL = f"gs://{NAME}"
DATE = "2026-01-01T00:00:00.000Z"
UNSHARE = ["unshare", "--map-root-user", "--net"]
NO_NAMESPACE = "needs unshare, and the right to make a network namespace"
WITH_LOOPBACK = """
import fcntl, os, socket, struct, sys
SET_FLAGS, UP = 0x8914, 1
fcntl.ioctl(socket.socket(), SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
"""


def can_isolate():
    return bool(shutil.which("unshare")) and subprocess.run([*UNSHARE, "true"], check=False).returncode == 0


def run_isolated(*arguments):
    """Runs Python in a network namespace that has only loopback, so that no client can reach anything else."""
    subprocess.run([*UNSHARE, sys.executable, "-c", WITH_LOOPBACK, *arguments], check=True)


class Bucket(ThreadingHTTPServer):
    daemon_threads, request_queue_size = True, 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.endpoint, self.lock = f"http://127.0.0.1:{self.server_port}", threading.Lock()
        self.reset()

    def server_bind(self):
        """Without the base class's look-up of the host's name."""
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]

    def reset(self):
        self.objects, self.uploads, self.requests = {}, {}, []
        self.delay, self.refusal = 0.0, lambda number, text: None
        """Seconds for each request, and a function that gives the status with which to refuse one."""

    def handle_error(self, *_):
        """gcsfs drops requests whose answers it no longer needs."""

    def fill(self, prefix, folder):
        for path in filter(lambda path: path.is_file(), folder.rglob("*")):
            self.objects[f"{prefix}/{path.relative_to(folder)}"] = path.read_bytes()
        return f"{URL}/{prefix}"

    def lines(self, name):
        return [json.loads(line) for line in self.objects[name].splitlines()]


@contextlib.contextmanager
def serving():
    """Points every client of this process and its children at the stand-in, with no credentials to look for."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "run this in a network namespace of its own"
    import fsspec.config

    with Bucket() as bucket:
        settings = {"token": "anon", "endpoint_url": bucket.endpoint, "project": "none"}
        fsspec.config.conf["gcs"] = dict(settings)
        os.environ |= {
            "FSSPEC_GCS": json.dumps(settings),
            "STORAGE_EMULATOR_HOST": bucket.endpoint,
            "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",  # It would ask for the bucket's kind over gRPC.
            "NO_GCE_CHECK": "true",
            "JAX_PLATFORMS": "cpu",
        }
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            del os.environ[name]
        for protocol in ("gs", "gcs"):
            fsspec.register_implementation(protocol, "gcsfs.GCSFileSystem", clobber=True)
        threading.Thread(target=bucket.serve_forever, daemon=True).start()
        yield bucket
        bucket.shutdown()


class Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def handle_any(self):
        bucket, url = self.server, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        query = dict(parse_qsl(url.query))
        named = re.search(rb'"name": "(.*?)"', body[:1000])
        text = f"{self.command} {unquote(self.path)} {named[1].decode() if named else ''}"
        with bucket.lock:
            bucket.requests.append((time.time(), text))
            refusal = bucket.refusal(len(bucket.requests), text)
        time.sleep(bucket.delay)
        if refusal:
            return self.reply(refusal, {"error": {"code": refusal, "message": "refused by the stand-in"}})
        if url.path.startswith("/upload/"):
            return self.upload(query, body)
        name = unquote(url.path.partition("/o/")[2])
        if not name:
            return self.reply(200, self.listing(query) if url.path.rstrip("/").endswith("/o") else {"name": NAME})
        if (data := bucket.objects.get(name)) is None:
            return self.reply(404, {"error": {"code": 404, "message": "No such object"}})
        if self.command == "DELETE":
            del bucket.objects[name]
            return self.reply(204, b"")
        if query.get("alt") != "media":
            return self.reply(200, self.describe(name, data))
        if not (span := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))):
            return self.reply(200, data)
        return self.reply(206, data[int(span[1]) : int(span[2]) + 1 if span[2] else None])

    do_GET = do_POST = do_PUT = do_DELETE = handle_any

    def listing(self, query):
        prefix, items, folders = query.get("prefix", ""), [], set()
        for name, data in sorted(self.server.objects.copy().items()):
            if name.startswith(prefix) and query.get("startOffset", "") <= name < query.get("endOffset", "\U0010ffff"):
                first, slash, _ = name.removeprefix(prefix).partition("/")
                if slash and query.get("delimiter"):
                    folders.add(f"{prefix}{first}/")
                else:
                    items.append(self.describe(name, data))
        return {"kind": "storage#objects", "items": items, "prefixes": sorted(folders)}

    def upload(self, query, body):
        bucket = self.server
        if query.get("uploadType") == "multipart":
            boundary = self.headers["Content-Type"].partition("boundary=")[2].strip('"').encode()
            _, details, content, _ = body.split(b"--" + boundary)
            name, data = json.loads(details.partition(b"\n\n")[2])["name"], content.partition(b"\n\n")[2][:-1]
        elif "upload_id" not in query:
            bucket.uploads[key := uuid.uuid4().hex] = (json.loads(body)["name"], bytearray())
            return self.reply(200, b"", Location=f"{bucket.endpoint}/upload/storage/v1/b/{NAME}/o?upload_id={key}")
        else:
            name, data = bucket.uploads[query["upload_id"]]
            start, total = re.fullmatch(r"bytes (\d+|\*)\S*/(\d+|\*)", self.headers["Content-Range"]).groups()
            data[len(data) if start == "*" else int(start) :] = body
            if total != str(len(data)):
                return self.reply(308, b"", Range=f"bytes=0-{len(data) - 1}")
        bucket.objects[name] = bytes(data)
        return self.reply(200, self.describe(name, data))

    def describe(self, name, data):
        return {"kind": "storage#object", "name": name, "size": str(len(data)), "updated": DATE, "generation": "1"}

    def reply(self, status, content, **headers):
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)
