import assert from "node:assert/strict";
import { decodeDhcp6, decodeIa, duidOfMac, encodeDhcp6, encodeIa } from "../../../mod/dhcp6/mod.ts";
import { findOption6, Message6, Option6 } from "../../../mod/dhcp6/mod.ts";
import { formatIpv6, ipv6 } from "../../../mod/net/ipv6.ts";
import { macOf } from "./clients.ts";
import { Cluster, DENOKV, eventually, faultTest } from "./support.ts";

const RELAY = "2001:db8::9";
const POOL = 64;
const NETWORK = { subnet6: "2001:db8::/64", pool6: ["2001:db8::100", "2001:db8::13f"] };

/** Acts as a DHCPv6 relay for any number of machines. */
class Relay6 {
  #socket = Deno.listenDatagram({ transport: "udp", hostname: RELAY, port: 547 });
  #waiting = new Map();
  #xid = 1;

  constructor() {
    (async () => {
      while (true) {
        const reply = decodeDhcp6((await this.#socket.receive(new Uint8Array(1500)))[0]);
        this.#waiting.get(reply.xid)?.(reply);
      }
    })().catch(() => {});
  }

  /** Gives the reply's address, if it has one, and the server's DUID. It asks again each second, as a client would. */
  async ask({ address: hostname, duid }, type, mac, wish) {
    const addresses = wish ? [{ address: ipv6(wish), preferred: 0, valid: 0 }] : [];
    const ia = encodeIa({ id: 1, renewAfter: 0, rebindAfter: 0, addresses, options: [] });
    const options = [[Option6.ClientId, duidOfMac(mac)], [Option6.IaNa, ia]];
    if (type !== Message6.Solicit) options.push([Option6.ServerId, duid]);
    const xid = this.#xid++;
    const relays = [{ hops: 0, link: ipv6(RELAY), peer: ipv6("fe80::1"), options: [] }];
    const bytes = encodeDhcp6({ type, xid, options, relays });
    let reply;
    this.#waiting.set(xid, (one) => reply ??= one);
    const send = () => this.#socket.send(bytes, { transport: "udp", hostname, port: 547 }).catch(() => {});
    const timer = setInterval(send, 1000);
    await send();
    await eventually(`a reply from ${hostname}`, () => reply, 60_000).finally(() => clearInterval(timer));
    const [given] = decodeIa(findOption6(reply.options, Option6.IaNa)).addresses;
    return { address: given && formatIpv6(given.address), duid: findOption6(reply.options, Option6.ServerId) };
  }

  [Symbol.dispose]() {
    this.#socket.close();
  }
}

faultTest("two nodes on one denokv never give one IPv6 address to two machines", [DENOKV], async (lab, _, t) => {
  const cluster = await Cluster.create(lab);
  const first = await cluster.serve(lab, { networks: { lab: NETWORK } });
  const node = await cluster.addNode(2);
  await node.ip("address add 2001:db8::2/64 dev eth0 nodad");
  await lab.client.ip(`address add ${RELAY}/64 dev eth0 nodad`);
  const second = await cluster.serve(node);
  using relay = new Relay6();
  const servers = [{ address: lab.address6 }, { address: "2001:db8::2" }];
  for (const server of servers) server.duid = (await relay.ask(server, Message6.Solicit, macOf(0))).duid;

  const holders = new Map();
  const request = async (server, mac, wish) => {
    const { address } = await relay.ask(server, Message6.Request, mac, wish);
    assert.equal(holders.get(address) ?? mac, mac, `${address} was given twice`);
    if (address) holders.set(address, mac);
    return address;
  };

  await t.step("of two machines that request one address from different nodes, one gets it", async () => {
    for (let n = 0; holders.size < POOL / 2; n++) {
      const wish = `2001:db8::${(0x100 + n).toString(16)}`;
      if (holders.has(wish)) continue;
      const given = await Promise.all(servers.map((server, side) => request(server, macOf(n * 2 + side, 6), wish)));
      assert.ok(given.every(Boolean) && given.includes(wish), `${given} for ${wish}`);
    }
  });

  await t.step("a crowd fills the pool through both, and each node then knows every lease", async () => {
    await Promise.all(Array.from({ length: POOL }, (_, n) => request(servers[n % 2], macOf(n, 10))));
    assert.equal(holders.size, POOL);
    const pairs = (list) => list.map((pair) => pair.join(" ")).sort();
    for (const service of [first, second]) {
      const leases = await eventually("every lease", async () => {
        const all = await service.json("leases");
        return all.length === POOL && all;
      });
      assert.deepEqual(pairs(leases.map(({ address, mac }) => [address, mac])), pairs([...holders]));
    }
  });

  await t.step("either node gives a machine the address that it has", async () => {
    for (const server of servers) {
      await Promise.all([...holders].map(async ([address, mac]) => assert.equal(await request(server, mac), address)));
    }
  });
});
