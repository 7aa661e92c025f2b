// The limits at their real sizes. FLOOD=270000 sends enough machines to reach the one on lease records too.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { DHCP_LIMITS } from "../../../boot/serve/dhcp_common/limits.ts";
import { formatIpv4, ipv4 } from "../../../mod/net/ipv4.ts";
import { get, macOf, TftpTransfer } from "./clients.ts";
import {
  CLIENT,
  descriptors,
  eventually,
  faultTest,
  replyIfAny,
  residentMegabytes,
  smallFleet,
  startBoot,
} from "./support.ts";

const FLOOD = Number(Deno.env.get("FLOOD") ?? 55_000);
const VAST = { subnet: "100.64.0.0/10", pool: ["100.64.0.10", "100.127.255.250"], probe: false };

/**
 * Sends `count` messages in bursts that the server's socket can hold. Host 1 must be answered after each. A lease waits
 * for the disk and host 1 does not, so `expected` says how many answers to wait for.
 */
async function flood(relay, server, count, message, expected = 0) {
  let answered = 0;
  for (let at = 0; at < count; at += 100) {
    for (let n = at; n < Math.min(count, at + 100); n++) {
      relay.ask(server, ...message(n)).then((reply) => answered += Number(Boolean(reply) && reply.type !== "nak"));
    }
    assert.ok(await relay.lease(server, macOf(1)), "a declared host went unanswered");
  }
  await eventually(`${expected} answers`, () => answered >= expected);
  await relay.lease(server, macOf(1));
  relay.giveUp();
  return answered;
}

async function assertHostsBoot(relay, server) {
  for (const n of [1, 2]) {
    const boot = await startBoot(relay, server, macOf(n));
    assert.deepEqual([boot.profile, (await get(CLIENT, boot.kernel)).status], ["run", 200]);
  }
}

faultTest("floods leave memory bounded and declared hosts booting", [], async (lab, relay, t) => {
  const server = lab.address;
  const fleet = smallFleet();
  fleet.networks.vast = VAST;
  fleet.render = {
    // No machine ends these loops in time. They share one range, since each new range counts toward the memory limit.
    slow:
      "{% if host.name == 'n2' and host.ip == '192.0.2.200' %}{% assign r = (1..2000) %}{% for a in r %}{% for b in r %}{% for c in r %}{% endfor %}{% endfor %}{% endfor %}{% endif %}",
    large: `{% if host.name == 'n2' and host.ip == '192.0.2.200' %}{% for a in (1..5000) %}${
      "x".repeat(1000)
    }{% endfor %}{% endif %}`,
  };
  const service = await lab.serve(fleet);

  await t.step("new MACs that lease a whole pool leave an address for each declared host", async () => {
    const request = (n) => ["request", macOf(n, 6), { address: `192.0.2.${100 + n}` }];
    assert.equal(await flood(relay, server, 101, request, 100), 100);
    assert.equal(await replyIfAny(service, relay, server, "discover", macOf(200, 6)), undefined);
    await assertHostsBoot(relay, server);
  });

  await t.step("a template that runs too long or gives too much fails alone", async () => {
    for (const [path, message] of [["slow", /takes longer than the limit/], ["large", /more than 4194304 bytes/]]) {
      assert.equal((await get(CLIENT, `http://${server}/render/${macOf(1)}/${path}`)).status, 200);
      const { status } = await get(CLIENT, `http://${server}/render/${macOf(2)}/${path}`);
      assert.equal(status, 500);
      await service.waitForEvent({ level: "error", message });
    }
  });

  await t.step("TFTP requests that are never acknowledged hold a bounded number of sockets", async () => {
    const before = descriptors(service);
    const request = Buffer.from("\0\x01linux\0octet\0");
    const sockets = [];
    let most = 0;
    for (let burst = 0; burst < 30; burst++) {
      for (let n = 0; n < 100; n++) {
        const socket = Deno.listenDatagram({ transport: "udp", hostname: CLIENT, port: 20_000 + burst * 100 + n });
        await socket.send(request, { transport: "udp", hostname: server, port: 69 });
        sockets.push(socket);
      }
      using transfer = await new TftpTransfer(CLIENT, server, { blockSize: 1400 }).begin("linux");
      await transfer.read(2);
      most = Math.max(most, descriptors(service) - before);
    }
    for (const socket of sockets) socket.close();
    await service.waitForEvent({ kind: "tftp", message: /limit of 1024 transfers for one client/ });
    // A socket and a file for each transfer, and a few that are being closed.
    assert.ok(most > 1000 && most < 2 * 1024 + 500, `${most} descriptors`);
  });

  await t.step(`${FLOOD} new MACs get a bounded number of offers and records`, async () => {
    relay.network = "100.64.0.1";
    const started = performance.now();
    const wish = (n) => formatIpv4(ipv4(VAST.pool[0]) + 1000 + n);
    const offers = await flood(
      relay,
      server,
      FLOOD,
      (n) => ["discover", macOf(n, 10), n % 2 ? { address: wish(n + FLOOD) } : {}],
    );
    const rounds = Math.ceil((performance.now() - started) / DHCP_LIMITS.offerMs);
    assert.ok(offers >= DHCP_LIMITS.offers * 0.9 && offers <= DHCP_LIMITS.offers * rounds, `${offers} offers`);
    if (FLOOD > DHCP_LIMITS.leases) {
      const leases = await flood(
        relay,
        server,
        FLOOD,
        (n) => ["request", macOf(n, 14), { address: wish(n + 2 * FLOOD) }],
      );
      // Leases that are being committed when the limit is reached are still granted.
      assert.ok(Math.abs(leases - DHCP_LIMITS.leases) < 2000, `${leases} leases`);
    }
    await assertHostsBoot(relay, server);
    console.log(`${offers} offers, ${Math.round(residentMegabytes(service))} MB`);
    assert.ok(residentMegabytes(service) < 700);
  });
});
