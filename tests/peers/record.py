"""Records where a running nginx and a running Envoy send keys, as vectors for `cargo test`.

Members listen on loopback ports that the system picks, so each recording is a fresh trial.
"""

import argparse
import http.client
import json
import math
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

Json = dict[str, Any]

KEY_HEADER = "X-Ring-Key"
KEY_PREFIX = "user-"
KEY_COUNT = 2000
ENVOY_MINIMUM_RING_SIZE = 1024


@dataclass(frozen=True)
class Case:
    """One configuration of a peer, and the Ringward settings that should match it."""

    name: str
    weights: list[int]
    settings: Json
    # Members that the peer is told are down, by index.
    down: list[int] = field(default_factory=list)

    @property
    def peer(self) -> str:
        return "nginx" if self.settings["algorithm"] == "ketama" else "envoy"


def envoy_ring(weights: list[int]) -> Json:
    """Settings for Envoy's default ring, where the smallest weight is 1."""
    virtual_nodes = math.ceil(ENVOY_MINIMUM_RING_SIZE / sum(weights))
    return {"algorithm": "ring", "hash": "xxh64", "identity": "address", "virtualNodes": virtual_nodes}


KETAMA = {"algorithm": "ketama", "identity": "address"}
MAGLEV = {"algorithm": "maglev", "identity": "address"}
UNEVEN = [1, 2, 3, 5, 7, 10, 1, 4]
CASES = [
    Case("nginx-3", [1] * 3, KETAMA),
    Case("nginx-50", [1] * 50, KETAMA),
    Case("nginx-weights", [*UNEVEN, 100], KETAMA),
    Case("nginx-down", UNEVEN, KETAMA, down=[2, 5]),
    Case("envoy-maglev-3", [1] * 3, MAGLEV),
    Case("envoy-maglev-50", [1] * 50, MAGLEV),
    Case("envoy-maglev-weights", [*UNEVEN, 100], MAGLEV),
    # The keys reach nearly every slot of a small table, so a single turn out of order shows.
    Case("envoy-maglev-small-10", [1] * 10, {**MAGLEV, "tableSize": 503}),
    Case("envoy-maglev-small-weights", UNEVEN, {**MAGLEV, "tableSize": 503}),
    Case("envoy-ring-3", [1] * 3, envoy_ring([1] * 3)),
    Case("envoy-ring-10", [1] * 10, envoy_ring([1] * 10)),
    Case("envoy-ring-50", [1] * 50, envoy_ring([1] * 50)),
    Case("envoy-ring-weights", [1, 2, 5], envoy_ring([1, 2, 5])),
    # The fewest equal members for which Envoy's rounding gives one of them a point too many.
    Case("envoy-rounding-75", [1] * 75, envoy_ring([1] * 75)),
]


@contextmanager
def member(index: int) -> Iterator[str]:
    """Runs a server that answers with its index, and yields its address."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self) -> None:
            self.send_response_only(204)
            self.send_header("X-Member", str(index))
            self.end_headers()

    # As text, 127.0.0.10 sorts before 127.0.0.2, which tells bytewise order from numeric.
    host = f"127.0.0.{index + 1}"
    with ThreadingHTTPServer((host, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"{host}:{server.server_port}"
        finally:
            server.shutdown()


def nginx_command(case: Case, members: list[Json], port: int, folder: Path) -> list[str]:
    servers = "".join(
        f"server {m['address']} weight={m['weight']}{' down' if m['state'] == 'unavailable' else ''};"
        for m in members
    )
    paths = "".join(
        f"{use}_temp_path {folder};" for use in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    )
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
        http {{
            access_log off; keepalive_requests {KEY_COUNT + 1}; {paths}
            upstream {case.name} {{ hash $http_x_ring_key consistent; {servers} keepalive 64; }}
            server {{
                listen 127.0.0.1:{port};
                location / {{
                    proxy_pass http://{case.name}; proxy_http_version 1.1; proxy_set_header Connection "";
                }}
            }}
        }}""")
    return ["nginx", "-e", "stderr", "-p", str(folder), "-c", "nginx.conf"]


def envoy_address(address: str) -> Json:
    host, port = address.rsplit(":", 1)
    return {"socket_address": {"address": host, "port_value": int(port)}}


def envoy_command(case: Case, members: list[Json], port: int, folder: Path) -> list[str]:
    endpoints = [
        {
            "endpoint": {"address": envoy_address(m["address"])},
            "load_balancing_weight": m["weight"],
        }
        for m in members
    ]
    cluster: Json = {
        "name": "members",
        "lb_policy": "MAGLEV" if case.settings["algorithm"] == "maglev" else "RING_HASH",
        "load_assignment": {"cluster_name": "members", "endpoints": [{"lb_endpoints": endpoints}]},
    }
    if "tableSize" in case.settings:
        cluster["maglev_lb_config"] = {"table_size": case.settings["tableSize"]}
    route = {
        "match": {"prefix": "/"},
        "route": {"cluster": "members", "hash_policy": [{"header": {"header_name": KEY_HEADER}}]},
    }
    filters = "type.googleapis.com/envoy.extensions.filters"
    manager = {
        "@type": f"{filters}.network.http_connection_manager.v3.HttpConnectionManager",
        "stat_prefix": "record",
        "route_config": {"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]},
        "http_filters": [{"name": "router", "typed_config": {"@type": f"{filters}.http.router.v3.Router"}}],
    }
    listener = {
        "address": envoy_address(f"127.0.0.1:{port}"),
        "filter_chains": [{"filters": [{"name": "http", "typed_config": manager}]}],
    }
    config = folder / "envoy.json"
    config.write_text(json.dumps({"static_resources": {"listeners": [listener], "clusters": [cluster]}}))
    return ["envoy", "-c", str(config), "--concurrency", "1", "--disable-hot-restart", "-l", "error"]


COMMANDS: dict[str, Callable[[Case, list[Json], int, Path], list[str]]] = {
    "nginx": nginx_command,
    "envoy": envoy_command,
}


def version(peer: str) -> str:
    flag = "-v" if peer == "nginx" else "--version"
    result = subprocess.run([peer, flag], capture_output=True, text=True, check=True)
    return (result.stdout + result.stderr).split("version:")[1].split("/")[1].strip()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def proxy(command: list[str], port: int) -> Iterator[http.client.HTTPConnection]:
    """Runs a peer, and yields a connection to it once it listens."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    with subprocess.Popen(command) as process:
        try:
            deadline = time.monotonic() + 60
            while connection.sock is None:
                try:
                    connection.connect()
                except ConnectionRefusedError:
                    if process.poll() is not None or time.monotonic() > deadline:
                        raise SystemExit(f"{command[0]} did not start; its messages are above") from None
                    time.sleep(0.05)
            yield connection
        finally:
            connection.close()
            process.terminate()


def owner(connection: http.client.HTTPConnection, key: str) -> str:
    connection.request("GET", "/", headers={KEY_HEADER: key})
    with connection.getresponse() as response:
        response.read()
        if response.status != 204:
            raise SystemExit(f"{key} was answered with {response.status}")
        return response.headers["X-Member"]


def record(case: Case) -> Json:
    with ExitStack() as stack:
        members = [
            {
                "name": f"cache-{index}",
                "address": stack.enter_context(member(index)),
                "weight": weight,
                "state": "unavailable" if index in case.down else "ready",
            }
            for index, weight in enumerate(case.weights)
        ]
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        port = free_port()
        connection = stack.enter_context(proxy(COMMANDS[case.peer](case, members, port, folder), port))
        owners = [owner(connection, f"{KEY_PREFIX}{number}") for number in range(KEY_COUNT)]
    return {
        "peer": f"{case.peer} {version(case.peer)}",
        "ring": {"settings": case.settings, "members": members},
        "keyPrefix": KEY_PREFIX,
        "owners": " ".join(owners),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the vectors are written")
    folder: Path = parser.parse_args().folder
    for case in CASES:
        fields = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in record(case).items())
        (folder / f"{case.name}.json").write_text("{\n" + ",\n".join(fields) + "\n}\n")
        print(f"recorded {case.name}")


if __name__ == "__main__":
    main()
