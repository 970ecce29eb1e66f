"""The largest network is more than a stock client takes in one message."""

import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import grpc
import pytest

from cac_controller import Link
from cac_controller.model import limits
from cac_controller.v1.network_service_pb2 import GetNetworkRequest
from tests.support.builders import NET

ROOT = Path(__file__).parents[2]
COUNT_LINKS = """
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { options } from "./options.js";

const [address, protos, network] = process.argv.slice(2);
const definition = loadSync("cac_controller/v1/network_service.proto", { includeDirs: [protos] });
const { NetworkService } = grpc.loadPackageDefinition(definition).cac_controller.v1;
const networks = new NetworkService(address, grpc.credentials.createInsecure(), options);
networks.GetNetwork({ network }, (error, answer) => {
  console.log(error?.message ?? answer.network.links.length);
  networks.close();
});
"""


def test_our_client_and_the_node_examples_options_take_it(service, client, tmp_path):
    nodes = [f"{number:050}" for number in range(limits.LINKS_OR_HOSES + 1)]
    client.register_topology(NET, [Link(a, b, 10**10) for a, b in pairwise(nodes)])
    with pytest.raises(grpc.RpcError, match="larger than max"):
        service.networks.GetNetwork(GetNetworkRequest(network=NET))
    assert len(client.get_network(NET).network.links) == limits.LINKS_OR_HOSES
    (event,) = next(client.watch_events(NET)).events
    assert len(event.settings.network.links) == limits.LINKS_OR_HOSES

    folder = shutil.copytree(
        ROOT / "examples/node", tmp_path / "node", ignore=shutil.ignore_patterns("node_modules")
    )
    (folder / "count.js").write_text(COUNT_LINKS)
    subprocess.run(
        ["npm", "install", "--silent", "--no-audit", "--no-fund"], cwd=folder, check=True
    )
    command = ["node", "count.js", service.address, ROOT / "proto", NET]
    output = subprocess.check_output(command, cwd=folder, text=True, timeout=60)
    assert output.strip() == str(limits.LINKS_OR_HOSES)
