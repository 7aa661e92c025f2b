// What can go wrong with the computer that the service runs on.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { get, macOf, seeded, seededBytes, startDownload, TftpTransfer } from "./clients.ts";
import {
  CLIENT,
  eventually,
  FAKETIME,
  faultTest,
  health,
  install,
  replyIfAny,
  SEED,
  smallFleet,
  startBoot,
} from "./support.ts";

/** More than the kernel's socket buffers hold, so that a transfer which is not read stays open. */
const LARGE = 16 << 20;

/**
 * Leases some addresses and finishes an install. Returns a function which checks that a service still has those
 * records.
 */
async function acknowledge(relay, server, count = 20) {
  const macs = [macOf(2), ...Array.from({ length: count }, (_, n) => macOf(n, 6))];
  const leases = await Promise.all(macs.map(async (mac) => [mac, (await relay.lease(server, mac)).address]));
  await install(relay, server, macOf(3));
  return Object.assign(async () => {
    for (const [mac, address] of leases) {
      assert.equal((await relay.ask(server, "request", macOf(0, 10), { address })).type, "nak", `${address} was lost`);
      assert.equal((await relay.lease(server, mac)).address, address);
    }
    assert.equal((await startBoot(relay, server, macOf(3))).profile, "run");
  }, { leases });
}

function serveAndFail(lab, state, args = []) {
  return lab.bootloom(["serve", "--state", state, "--interface", lab.device, ...args], { check: false });
}

/** Each command in a lab has a mount namespace of its own. One holds the disk, and later commands join that. */
async function mountStateDisk(lab, source) {
  const disk = `${lab.dir}/disk`;
  const holder = lab.spawn(["sh", "-c", `mkdir disk && mount ${source} disk && echo mounted && exec cat`]);
  await holder.waitFor("mounted");
  const { command } = lab.namespace;
  lab.namespace.command = (argv) => command.call(lab.namespace, ["nsenter", "-m", "-t", `${holder.pid}`, ...argv]);
  lab.state = `${disk}/state`;
  return disk;
}

faultTest("a disk that is full, and then read-only", ["nsenter"], async (lab, relay, t) => {
  const server = lab.address;
  const disk = await mountStateDisk(lab, "-t tmpfs -o size=6m disk");
  let service = await lab.serve(smallFleet());
  const isKept = await acknowledge(relay, server);
  const begun = await startBoot(relay, server, macOf(4));
  await get(CLIENT, begun.kernel);

  await t.step("when full it grants nothing new, says so, and boots known hosts", async () => {
    await lab.run(["sh", "-c", `cat /dev/zero >${disk}/filler`], { check: false });
    // The database's files may still have room, and a missing reply may only mean a slow machine, so wait for the
    // event.
    for (let n = 100, ack; ack || !service.events.some(({ kind }) => kind === "store"); n++) {
      assert.ok(n < 200, "the disk never filled up");
      ack = await relay.lease(server, macOf(n, 6), { timeoutMs: 1500 });
      if (ack) isKept.leases.push([macOf(n, 6), ack.address]);
    }
    await service.waitForEvent({ kind: "store", level: "error", message: /disk is full.*has room/ });
    assert.equal((await get(CLIENT, begun.done)).status, 503);
    lab.writeFleet(smallFleet({ vars: { changed: true } }));
    await service.waitForEvent({ kind: "fleet", outcome: "rejected", message: /revision 1 stays in force/ });
    await isKept();
    assert.equal((await startBoot(relay, server, macOf(1))).profile, "run");
    assert.equal((await health(server)).code, 503);
  });

  await t.step("it starts on the full disk", async () => {
    await service.kill();
    service = await lab.serve();
    await isKept();
  });

  await t.step("with room again it recovers by itself", async () => {
    await lab.run(["rm", `${disk}/filler`]);
    await eventually("health", async () => (await health(server)).code === 200);
    assert.equal((await get(CLIENT, begun.done)).text, "done\n");
    assert.ok(await relay.lease(server, macOf(1, 10)));
  });

  await t.step("it does not start on a read-only disk, and says why", async () => {
    await service.kill();
    await lab.run(["mount", "-o", "remount,ro", disk]);
    const { code, stderr } = await serveAndFail(lab, lab.state);
    assert.equal(code, 1);
    assert.match(stderr, /^[^\n]*cannot write to the state folder .*Read-only file system[^\n]*\n$/);
    await lab.run(["mount", "-o", "remount,rw", disk]);
    await lab.serve();
    await isKept();
  });
});

faultTest(
  "a disk that fails under a running service",
  ["nsenter", "mkfs.ext4", "/dev/loop-control"],
  async (lab, relay) => {
    await lab.run(["mkfs.ext4", "-q", lab.write("disk.img", new Uint8Array(16 << 20))]);
    const disk = await mountStateDisk(lab, "-o loop disk.img");
    const service = await lab.serve(smallFleet());
    const isKept = await acknowledge(relay, lab.address);
    const { address } = await relay.ask(lab.address, "discover", macOf(1, 10));
    await service.waitForEvent({ outcome: "offer", mac: macOf(1, 10) });
    // Simulates a device error: ext4 aborts its journal and writes nothing more.
    await lab.run(["mount", "-o", "remount,abort", disk], { check: false });
    assert.equal(await replyIfAny(service, relay, lab.address, "request", macOf(1, 10), { address }), undefined);
    await service.waitForEvent({ kind: "store", level: "error", message: /check that its disk is writable/ });
    assert.equal((await health(lab.address)).code, 503);
    assert.equal((await startBoot(relay, lab.address, macOf(1))).profile, "run");
    await isKept();
    await service.kill();
    await lab.run(["sh", "-c", `umount ${disk} && mount -o loop ${disk}.img ${disk}`]);
    await lab.serve();
    await isKept();
  },
);

faultTest("a clock that jumps ends no lease, and is reported", [FAKETIME], async (lab, relay) => {
  const setClock = (offset) => Deno.renameSync(lab.write("clock.new", `${offset}\n`), `${lab.dir}/clock`);
  setClock("+0");
  const env = { LD_PRELOAD: FAKETIME, FAKETIME_TIMESTAMP_FILE: `${lab.dir}/clock`, FAKETIME_CACHE_DURATION: "1" };
  const service = await lab.serve(smallFleet(), [], { env: { ...env, FAKETIME_DONT_FAKE_MONOTONIC: "1" } });
  const isKept = await acknowledge(relay, lab.address);
  const begun = await startBoot(relay, lab.address, macOf(4));
  const days = 10 + Math.floor(seeded(SEED)() * 1000);
  for (const [offset, way] of [[`+${days}d`, "forward"], [`-${days}d`, "back"]]) {
    setClock(offset);
    await service.waitForEvent({ kind: "clock", level: "warn", message: new RegExp(`jumped ${way}`) });
    await isKept();
    assert.equal((await get(CLIENT, begun.done)).status, 200);
  }
  await service.kill();
  await lab.serve();
  await isKept();
  assert.equal((await startBoot(relay, lab.address, macOf(4))).profile, "run");
});

faultTest("faults around one service", [], async (lab, relay, t) => {
  const node = await lab.addClient({ address: "192.0.2.2/24" });
  const server = "192.0.2.2";
  const [old, fresh] = [seededBytes(`old ${SEED}`, LARGE), seededBytes(`new ${SEED}`, LARGE)];
  const path = lab.write("files/large", old);
  let service = await node.serve(smallFleet({ tls: { names: ["boot.example.com"] } }), ["--grace", "300"]);
  const ca = Deno.readTextFileSync(`${node.state}/keys/ca.pem`);
  const isKept = await acknowledge(relay, server);

  /** Starts the file over each protocol, and gives a function for each that reads the rest. */
  const startTransfers = async () => {
    const tftp = await new TftpTransfer(CLIENT, server, { blockSize: 1400 }).begin("large");
    await tftp.read(10);
    const web = await Promise.all(
      ["http", "https"].map((scheme) => startDownload(`${scheme}://${server}/static/large`, ca)),
    );
    return [() => tftp.read().finally(() => tftp[Symbol.dispose]()), ...web];
  };

  await t.step("a second process is refused, and the first goes on", async () => {
    const { code, stderr } = await serveAndFail(lab, node.state);
    assert.equal(code, 1);
    assert.match(stderr, /^[^\n]*another Bootloom is using [^\n]*\n$/);
    await isKept();
  });

  await t.step(
    "an interface that goes down, loses its address or is made again is served when it returns",
    async () => {
      const changes = [
        [/is down/, () => node.ip("link set eth0 down"), () => node.ip("link set eth0 up")],
        [/has no address/, () => node.ip("address flush dev eth0"), () => node.ip(`address add ${server}/24 dev eth0`)],
        [
          /has gone/,
          () => node.ip("link delete eth0"),
          () => lab.namespace.connect(lab.device, node.namespace, { addresses: [`${server}/24`] }),
        ],
      ];
      for (const [message, breakIt, mendIt] of changes) {
        const from = service.events.length;
        await breakIt();
        await service.waitForEvent({ level: "error", message }, 30_000, from);
        await mendIt();
        await lab.client.ip("neighbour flush all");
        await service.waitForEvent({ message: "interface eth0 works again" }, 30_000, from);
        await eventually("health", () => health(server));
        await isKept();
        using tftp = await new TftpTransfer(CLIENT, server, { blockSize: 1400 }).begin("large");
        await tftp.read(1);
      }
    },
  );

  await t.step("a boot file that is renamed over leaves running transfers with the old one, whole", async () => {
    const transfers = await startTransfers();
    Deno.renameSync(lab.write("large.new", fresh), path);
    for (const body of await Promise.all(transfers.map((rest) => rest()))) assert.ok(body.equals(old));
    assert.ok((await get(CLIENT, `http://${server}/static/large`)).body.equals(fresh));
  });

  await t.step("one that is rewritten in place ends them with an error, never with a mix", async () => {
    const transfers = await startTransfers();
    {
      using file = Deno.openSync(path, { write: true });
      for (let at = 0; at < old.length;) at += file.writeSync(old.subarray(at));
    }
    await Promise.all(transfers.map((rest) => assert.rejects(rest, /TFTP error|ended short/)));
    for (const kind of ["tftp", "http"]) {
      await service.waitForEvent({ kind, message: /changed while it was being read/ });
    }
  });

  await t.step("SIGTERM lets transfers finish, and takes no new one", async () => {
    const transfers = await startTransfers();
    service.signal("SIGTERM");
    await service.waitForEvent({ outcome: "stopping" });
    await eventually("a refusal", () => health(server).then(() => false, () => true));
    for (const body of await Promise.all(transfers.map((rest) => rest()))) assert.ok(body.equals(old));
    assert.equal(await service.exited, 0);
  });

  await t.step("but waits no longer than --grace", async () => {
    service = await node.serve(undefined, ["--grace", "1"]);
    const transfers = await startTransfers();
    assert.equal(await service.program.stop(20_000), 0);
    await Promise.all(transfers.map((rest) => assert.rejects(rest)));
  });

  await t.step("a damaged database is refused in one line, or has lost nothing", async () => {
    const random = seeded(SEED);
    const whole = Deno.readFileSync(`${node.state}/bootloom.kv`);
    const PAGE = 4096;
    const overwrite = (page) => (bytes) => bytes.fill(0xa5, page * PAGE, (page + 1) * PAGE);
    const pages = Array.from({ length: 3 }, () => Math.floor(random() * whole.length / PAGE));
    const damages = [(bytes) => bytes.subarray(0, bytes.length / 2), ...[0, ...pages].map(overwrite)];
    for (const [place, damage] of damages.entries()) {
      const state = `${node.dir}/damaged-${place}`;
      cpSync(node.state, state, { recursive: true });
      Deno.writeFileSync(`${state}/bootloom.kv`, damage(whole.slice()));
      const started = await node.serve(undefined, [], { state }).catch((error) => error);
      if (started instanceof Error) {
        assert.match(started.message, /standard error:\n[^\n]*is damaged .*restore a backup[^\n]*\n?$/);
        continue;
      }
      assert.ok(place > 1, "it started on a database whose half or whose header is gone");
      await isKept();
      await started.stop();
    }
  });
});
