// The program behind scripts/soak.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { tempDir } from "../../support/temp.ts";
import { TOP } from "../support/service.ts";
import { get, macOf, open, Relay, seeded, seededBytes, sha256, TftpTransfer, urlsIn } from "./clients.ts";

const HERE = "127.0.0.1";
const HOSTS = 2000;
/** Bounded caches, such as the 20,000 events that are kept, fill during this share of the run. */
const WARM_UP = 1 / 3;
const MAX_GROWTH = { megabytes: 15, descriptors: 5, threads: 4, diskMegabytes: 8 };

const minutes = Number(Deno.args[0] ?? 30);
if (!(minutes > 0)) throw new Error("usage: scripts/soak [MINUTES]");
const random = seeded("soak");
const pick = (count) => Math.floor(random() * count);
const kernel = seededBytes("kernel", 2 << 20);
const loader = seededBytes("loader", 200_000);
using dir = tempDir({ "files/linux": kernel, "files/loader": loader });
const origin = Deno.serve({ hostname: HERE, port: 0, onListen() {} }, (request) => new Response(download(request.url)));
const ports = { dhcp: freePort("udp"), tftp: freePort("udp"), http: freePort("tcp"), https: freePort("tcp") };
const base = `http://${HERE}:${ports.http}`;
let version = 0;

function freePort(transport) {
  const socket = (transport === "udp" ? Deno.listenDatagram : Deno.listen)({ transport, hostname: HERE, port: 0 });
  const { port } = socket.addr;
  socket.close();
  return port;
}

function download(url) {
  return seededBytes(url.split("/").pop(), 10_000);
}

/** Each version has another download, and ten more steps for the ten hosts that keep installing. */
function writeFleet() {
  const url = `http://${HERE}:${origin.addr.port}/${version}`;
  const args = ["name={{ host.name }}", `version=${version}`, "done={{ urls.done }}"];
  const fleet = {
    networks: {
      lab: { subnet: "198.18.0.0/16", pool: ["198.18.16.1", "198.18.47.250"], leaseTime: 60, probe: false },
    },
    profiles: { run: { type: "linux", kernel: "linux", initrd: [{ url, sha256: sha256(download(url)) }], args } },
    hosts: Object.fromEntries(Array.from({ length: HOSTS }, (_, n) => [`n${n}`, {
      mac: macOf(n),
      profile: "run",
      ...(n % 2 && { ip: `198.18.${1 + (n >> 8)}.${n & 255}` }),
      ...(n % 4 === 0 && { install: "run", installAttempts: 100 }),
    }])),
    unknownHosts: { profile: "run" },
    tls: { names: ["boot.example.com"] },
    tftp: { uploads: { folder: "uploads" } },
  };
  Deno.renameSync(dir.write("draft", JSON.stringify(fleet)), `${dir.path}/fleet.json`);
}

writeFleet();
const service = new Deno.Command(`${TOP}/scripts/run`, {
  args: [
    ...["serve", `${dir.path}/fleet.json`, "--state", `${dir.path}/state`, "--interface", "lo", "--no-pxe"],
    ...[
      "--no-dhcp6",
      "--admin",
      `${HERE}:${freePort("tcp")}`,
      ...Object.entries(ports).flatMap(([name, port]) => [`--${name}-port`, `${port}`]),
    ],
  ],
  stdout: "piped",
}).spawn();
const counts = {};
const failures = [];
const ready = Promise.withResolvers();
service.status.then(() => ready.reject(new Error("the service ended")));
(async () => {
  let rest = "";
  for await (const text of service.stdout.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split("\n");
    rest = lines.pop();
    for (const { kind, level, message } of lines.map((line) => JSON.parse(line))) {
      if (kind === "ready") ready.resolve();
      if (level === "error") failures.push(`the service said: ${message}`);
    }
  }
})();
await ready.promise;

using relay = new Relay(HERE, { port: 0, serverPort: ports.dhcp, network: "198.18.0.1" });
const ca = Deno.readTextFileSync(`${dir.path}/state/keys/ca.pem`);
const tftp = () => new TftpTransfer(HERE, HERE, { port: ports.tftp, timeoutMs: 30_000 });
let strangers = 0;

/** Each job, and how long it rests between runs, in milliseconds. */
const JOBS = {
  "new machines": [40, async () => assert.ok(await relay.lease(HERE, macOf(strangers++, 6)))],
  "unanswered offers": [40, async () => assert.ok(await relay.ask(HERE, "discover", macOf(strangers++, 6)))],
  "boots": [250, async () => {
    const n = pick(HOSTS);
    const { file } = await relay.lease(HERE, macOf(n), { boots: true });
    const { text } = await get(HERE, file);
    assert.match(text, new RegExp(`name=n${n} `));
    const urls = urlsIn(text, file);
    assert.ok((await get(HERE, urls.kernel)).body.equals(kernel));
    assert.equal((await get(HERE, urls.done)).status, 200);
  }],
  "TFTP reads": [400, async () => {
    using transfer = await tftp().begin("loader");
    assert.ok((await transfer.read()).equals(loader));
  }],
  "TFTP reads left halfway": [2000, async () => {
    using transfer = await tftp().begin("loader");
    await transfer.read(pick(4));
  }],
  "uploads": [3000, async () => {
    using transfer = tftp();
    await transfer.write("dump", loader);
    assert.ok(loader.equals(Deno.readFileSync(`${dir.path}/uploads/dump`)));
    Deno.removeSync(`${dir.path}/uploads/dump`);
  }],
  "HTTPS reads": [500, async () => {
    assert.ok((await get(HERE, `https://${HERE}:${ports.https}/static/loader`, { ca })).body.equals(loader));
  }],
  "HTTP and HTTPS reads left halfway": [1000, async () => {
    const [scheme, options] = pick(2) ? ["http", {}] : ["https", { ca }];
    (await open(HERE, `${scheme}://${HERE}:${ports[scheme]}/static/linux`, options)).on("error", () => {}).destroy();
  }],
  "missing files": [200, async () => assert.equal((await get(HERE, `${base}/static/${random()}`)).status, 404)],
  "malformed packets and silent connections": [1000, async () => {
    const noise = seededBytes(random(), 1 + pick(400));
    const socket = Deno.listenDatagram({ transport: "udp", hostname: HERE, port: 0 });
    for (const port of [ports.dhcp, ports.tftp]) await socket.send(noise, { transport: "udp", hostname: HERE, port });
    socket.close();
    const connection = await Deno.connect({ hostname: HERE, port: pick(2) ? ports.http : ports.https });
    await connection.write(pick(2) ? noise : Buffer.from("GET /healthz HT"));
    // Left open on purpose: the service must close it.
    connection.readable.pipeTo(new WritableStream()).catch(() => {});
  }],
  "changes to the fleet": [10_000, async () => {
    version++;
    writeFleet();
    for (let tries = 0; !(await get(HERE, `${base}/boot/${macOf(1)}`)).text.includes(`version=${version} `); tries++) {
      assert.ok(tries < 120, "the change was not taken up");
      await sleep(500);
    }
  }],
};

function measure() {
  const status = Deno.readTextFileSync(`/proc/${service.pid}/status`);
  const field = (name) => Number(new RegExp(`${name}:\\s+(\\d+)`).exec(status)[1]);
  const stored = [...Deno.readDirSync(`${dir.path}/state`)].filter(({ name }) => name.includes(".kv"));
  return {
    megabytes: Math.round(field("VmRSS") / 1024),
    descriptors: [...Deno.readDirSync(`/proc/${service.pid}/fd`)].length,
    threads: field("Threads"),
    diskMegabytes: Math.round(
      stored.reduce((sum, { name }) => sum + Deno.statSync(`${dir.path}/state/${name}`).size, 0) / 2 ** 20,
    ),
  };
}

function medians(some) {
  const median = (name) => some.map((sample) => sample[name]).sort((a, b) => a - b)[some.length >> 1];
  return Object.fromEntries(Object.keys(MAX_GROWTH).map((name) => [name, median(name)]));
}

const describe = (figures) => Object.entries(figures).map(([name, value]) => `${value} ${name}`).join(", ");
const end = performance.now() + minutes * 60_000;
const isRunning = () => performance.now() < end && failures.length < 100;
const samples = [];
try {
  const jobs = Object.entries(JOBS).map(async ([name, [restMs, job]]) => {
    for (counts[name] = 0; isRunning(); counts[name]++) {
      await job().catch((error) => failures.push(`${name}: ${error.message}`));
      await sleep(restMs);
    }
  });
  while (isRunning()) {
    await sleep(1000);
    if (samples.push(measure()) % 60 > 0) continue;
    console.log(`minute ${samples.length / 60}: ${describe(medians(samples.slice(-60)))}, ${failures.length} failures`);
  }
  await Promise.all(jobs);
} finally {
  service.kill("SIGTERM");
}
if (!(await service.status).success) failures.push("the service did not stop cleanly");

const settled = samples.slice(Math.floor(samples.length * WARM_UP));
const quarter = Math.ceil(settled.length / 4);
const [first, last] = [medians(settled.slice(0, quarter)), medians(settled.slice(-quarter))];
for (const [name, limit] of Object.entries(MAX_GROWTH)) {
  if (last[name] - first[name] > limit) failures.push(`${name} grew from ${first[name]} to ${last[name]}`);
}
console.log(`Ran ${describe(counts)}.\nAfter warming up: ${describe(first)}.\nAt the end: ${describe(last)}.`);
for (const failure of new Set(failures)) console.log(`Failed: ${failure}`);
await origin.shutdown();
Deno.exitCode = failures.length > 0 ? 1 : 0;
