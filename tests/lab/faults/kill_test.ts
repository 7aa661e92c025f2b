// ROUNDS=200 scripts/test tests/lab/faults/kill_test.ts runs it long. SEED picks other moments.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { get, macOf, seeded, seededBytes, sha256, TftpTransfer } from "./clients.ts";
import { CLIENT, faultTest, health, profile, SEED, startBoot, WIDE } from "./support.ts";

const ROUNDS = Number(Deno.env.get("ROUNDS") ?? 4);
const HOSTS = 200 + ROUNDS * 10;
const DOWNLOAD_BYTES = 400_000;
const UPLOAD_BYTES = 300_000;

const download = (version) => seededBytes(`download ${version}`, DOWNLOAD_BYTES);

/** Sends each file slowly, so that kills land in the middle. */
function slowOrigin() {
  return Deno.serve({ hostname: CLIENT, port: 8000, onListen() {} }, (request) => {
    const bytes = download(request.url.split("/").pop());
    return new Response(ReadableStream.from(async function* () {
      for (let at = 0; at < bytes.length; at += 20_000) yield await sleep(20, bytes.subarray(at, at + 20_000));
    }()));
  });
}

/** The version appears in the profile and in every host, so a half-applied revision would show two versions. */
function fleetAt(version, root) {
  const kernel = { url: `http://${CLIENT}:8000/${version}`, sha256: sha256(download(version)) };
  const run = { type: "linux", kernel, args: ["is=run", `versions=${version},{{ vars.version }}`] };
  const host = (n) => ({ mac: macOf(n), profile: "run", vars: { version }, ...(n % 2 && { install: "setup" }) });
  return {
    root,
    networks: { wide: WIDE },
    profiles: { run, setup: profile("setup") },
    hosts: Object.fromEntries(Array.from({ length: HOSTS }, (_, n) => [`n${n}`, host(n)])),
    tftp: { uploads: { folder: "uploads" } },
  };
}

faultTest(`nothing acknowledged is lost, and nothing partial is seen, over ${ROUNDS} kills`, [], async (lab, relay) => {
  await using _origin = slowOrigin();
  relay.network = "198.18.0.1";
  const random = seeded(SEED);
  const server = lab.address;
  lab.write("files/linux", "a kernel");
  const acked = { leases: new Map(), installs: new Set(), uploads: new Set(), version: 0 };
  const next = { stranger: 0, host: 1, upload: 0, version: 0 };
  const seen = { applies: 0, cutApplies: 0, cutReports: 0 };
  let isKilled, uploading;

  /** Repeats `step` until the kill. Only after it may a step fail. */
  const repeat = async (step) => {
    while (!isKilled) {
      await step().catch((error) => isKilled && error.name !== "AssertionError" || Promise.reject(error));
    }
  };
  const lease = async () => {
    const mac = macOf(next.stranger++, 6);
    const ack = await relay.lease(server, mac);
    if (!ack) throw new Error("no lease");
    assert.ok(!acked.leases.has(ack.address), `${ack.address} was given twice`);
    acked.leases.set(ack.address, mac);
    await sleep(15);
  };
  /** Starts five installs, and gives the function that reports their ends. */
  const startInstalls = async () => {
    const hosts = Array.from({ length: 5 }, () => (next.host += 2) - 2);
    const boots = await Promise.all(hosts.map((n) => startBoot(relay, server, macOf(n))));
    const finish = async ({ done }, place) => {
      await sleep(place * 4);
      const reply = await get(CLIENT, done).catch(() => undefined);
      if (reply?.text === "done\n") acked.installs.add(hosts[place]);
      else seen.cutReports++;
    };
    return () => Promise.all(boots.map(finish));
  };
  const upload = async () => {
    const name = `upload-${next.upload++}`;
    using transfer = new TftpTransfer(CLIENT, server, { blockSize: 1400, timeoutMs: 30_000 });
    uploading = transfer;
    await transfer.write(name, seededBytes(name, UPLOAD_BYTES));
    acked.uploads.add(name);
  };
  /** Returns the version in force, after checking that hosts across the fleet agree on it. */
  const versionInForce = async () => {
    const hosts = Array.from({ length: 20 }, (_, place) => 2 * Math.floor(place * HOSTS / 40));
    const scripts = await Promise.all(hosts.map((n) => get(CLIENT, `http://${server}/boot/${macOf(n)}`)));
    const versions = new Set(scripts.flatMap(({ text }) => /versions=(\d+),(\d+)/.exec(text).slice(1)));
    assert.equal(versions.size, 1, `versions ${[...versions]} are mixed`);
    return Number([...versions][0]);
  };
  const fetchKernel = async () => {
    const boot = await startBoot(relay, server, macOf(0));
    if (!boot.kernel) throw new Error(`no kernel: ${JSON.stringify(boot)}`);
    const { status, body } = await get(CLIENT, boot.kernel);
    if (status !== 200) throw new Error(`the kernel gave ${status}`);
    assert.ok(body.equals(download(/versions=(\d+)/.exec(boot.script)[1])), "a download was served damaged");
    await sleep(30);
  };
  const apply = async (service) => {
    const version = ++next.version;
    const file = lab.write("fleet.json", JSON.stringify(fleetAt(version, lab.files)));
    const { code, stderr } = await service.run(["apply", file, "--yes"], { check: false });
    assert.ok(code === 0 || isKilled, stderr);
    if (code === 0) acked.version = version;
    seen[code === 0 ? "applies" : "cutApplies"]++;
  };

  let service = await lab.serve(fleetAt(0, lab.files), ["--no-watch"]);
  let applyMs;
  {
    const started = performance.now();
    await apply(service);
    applyMs = performance.now() - started;
  }
  for (let round = 0; round < ROUNDS; round++) {
    isKilled = false;
    const [leasesBefore, installsBefore] = [acked.leases.size, acked.installs.size];
    const { revision } = await health(server);
    const finishInstalls = await startInstalls();
    const applying = apply(service);
    const work = Promise.all([applying, ...[lease, lease, upload, fetchKernel].map(repeat)]);
    work.catch(() => {});
    // Some rounds kill at a random moment; the rest just after the new revision, while its download runs.
    if (random() < 0.4) await sleep(applyMs * (0.5 + random()));
    else {
      await service.waitForEvent((event) => event.revision > revision);
      await sleep(random() ** 3 * 500);
    }
    const reports = finishInstalls();
    // The first round waits, so that some installs are acknowledged however slow the machine is.
    if (round === 0) await reports;
    await sleep(random() * 40);
    isKilled = true;
    await service.kill();
    uploading[Symbol.dispose]();
    const timer = setInterval(() => relay.giveUp(), 20);
    await Promise.all([work, reports]).finally(() => clearInterval(timer));

    lab.watched.splice(0, lab.watched.length - 1);
    service = await lab.serve();
    const version = await versionInForce();
    assert.ok(version >= acked.version && version <= next.version, `version ${version} after ${acked.version}`);
    const isLast = round === ROUNDS - 1;
    const leases = [...acked.leases].slice(isLast ? 0 : leasesBefore);
    for (const [address, mac] of leases) {
      assert.equal((await relay.ask(server, "request", macOf(0, 10), { address })).type, "nak", `${address} was lost`);
      assert.equal((await relay.ask(server, "discover", mac)).address, address);
    }
    for (const n of [...acked.installs].slice(isLast ? 0 : installsBefore)) {
      assert.match((await get(CLIENT, `http://${server}/boot/${macOf(n)}`)).text, /is=run/, `n${n} installs again`);
    }
    for (const { name } of Deno.readDirSync(`${lab.dir}/uploads`)) {
      assert.ok(seededBytes(name, UPLOAD_BYTES).equals(Deno.readFileSync(`${lab.dir}/uploads/${name}`)), name);
      Deno.removeSync(`${lab.dir}/uploads/${name}`);
      acked.uploads.delete(name);
    }
    assert.deepEqual([...acked.uploads], [], "acknowledged uploads are missing");
    await fetchKernel();
  }
  assert.ok(acked.leases.size > ROUNDS && acked.installs.size >= 5 && next.upload >= ROUNDS);
  console.log(
    `${acked.leases.size} leases, ${acked.installs.size} installs done and ${seen.cutReports} cut short, ${next.upload} uploads, ` +
      `${seen.applies} applies done and ${seen.cutApplies} cut short`,
  );
});
