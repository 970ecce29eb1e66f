// Registers a network, submits two calls, commits them and watches the decision arrive.
// It knows nothing but the .proto files:  node client.js [HOST:PORT] [PROTO_FOLDER]
import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { options } from "./options.js";

const [address = "127.0.0.1:50051", protos = fileURLToPath(new URL("../../proto", import.meta.url))] = process.argv.slice(2);
const files = ["network_service", "admission_service"].map((name) => `cac_controller/v1/${name}.proto`);
// 64-bit numbers travel as strings, since a JavaScript number cannot hold them all.
const definition = loadSync(files, { includeDirs: [protos], longs: String, enums: String, defaults: true });
const { NetworkService, AdmissionService } = grpc.loadPackageDefinition(definition).cac_controller.v1;
const networks = new NetworkService(address, grpc.credentials.createInsecure(), options);
const admission = new AdmissionService(address, grpc.credentials.createInsecure(), options);

const network = `example-${Date.now()}`;
const write = (service, method, request) =>
  promisify(service[method].bind(service))({ network, requestId: randomUUID(), ...request });

await write(networks, "RegisterTopology", { links: [{ a: "zrh", b: "gva", capacityBps: "10000000000" }] });

const start = { seconds: Math.floor(Date.now() / 1000) + 3600 };
const call = (id, profit) => ({
  id,
  alternatives: [{ source: "zrh", destination: "gva", bandwidthBps: "6000000000", start, duration: { seconds: 5400 }, profit }],
});
const { revision } = await write(admission, "SubmitCalls", { calls: [call("backup", 10), call("broadcast", 25)] });
const { batch, revision: decided } = await write(admission, "CommitBatch", { timeLimit: { seconds: 5 } });
console.log(`batch ${batch.id}: profit ${batch.profit} of at most ${batch.upperBound}`);

const stream = admission.WatchEvents({ network, afterRevision: revision });
for await (const message of stream) {
  for (const { kind, call } of message.events.filter((event) => event.call)) {
    console.log(kind, call.id, call.reservation?.path.join(" > ") ?? call.rejection.message);
  }
  if (BigInt(message.revision) >= BigInt(decided)) break;
}
stream.on("error", () => {}).cancel();
admission.close();
networks.close();
