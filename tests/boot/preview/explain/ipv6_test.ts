import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hideTickets } from "../../../../boot/decide/ticket.ts";
import { explain } from "../../../../boot/preview/explain/mod.ts";
import { formatExplanation } from "../../../../boot/preview/explain/print.ts";
import { Dhcp6Responder } from "../../../../boot/serve/dhcp6/responder.ts";
import * as dhcp6 from "../../../../mod/dhcp6/mod.ts";
import { formatIpv6, ipv6 } from "../../../../mod/net/ipv6.ts";
import { fleetWith, LAB, MAC, testSite } from "../../support.ts";

const SERVER = "2001:db8::7";
const SIX = { subnet6: "2001:db8::/64", dns6: "2001:db8::53", domain: "example.com" };
const firmware = (name, arch) => [[16, dhcp6.encodeVendorClass(343, name)], [61, Uint8Array.of(0, arch)]];
const SENT = {
  "dhcp": [],
  "uefi": firmware("PXEClient", 7),
  "uefi-http": firmware("HTTPClient", 16),
  "ipxe": [[15, Buffer.from("\0\x04iPXE")], ...firmware("PXEClient", 7)],
};
const N1 = { mac: MAC, ip6: "2001:db8::11", profile: "rescue" };
const CASES = {
  "IPv6 alone": [SIX, N1],
  "both families": [{ ...LAB, ...SIX }, N1],
  "no IPv4 address to give": [{ subnet: LAB.subnet, ...SIX }, N1],
  "a proxy": [{ subnet6: SIX.subnet6, mode: "proxy" }, { ...N1, ip6: undefined }],
  "no pool": [SIX, { ...N1, ip6: undefined }],
  "boot clients only": [{ ...SIX, bootClientsOnly: true }, N1],
  "HTTPS only": [SIX, { ...N1, httpBoot: "https" }],
  "a PXE menu": [SIX, { ...N1, pxeMenu: { items: ["disk"] } }],
};

async function solicit(site, kind) {
  const ia = dhcp6.encodeIa({ id: 1, renewAfter: 0, rebindAfter: 0, addresses: [], options: [] });
  const options = [[1, dhcp6.duidOfMac(MAC)], [3, ia], ...SENT[kind]];
  const wire = { name: "lab0", addresses: [ipv6(SERVER)], duid: dhcp6.duidOfMac("02:00:00:00:00:01"), macOf() {} };
  const answer = await new Dhcp6Responder(site.core).answer(
    dhcp6.encodeDhcp6({ type: dhcp6.Message6.Solicit, xid: 1, options, relays: [] }),
    { wire, address: ipv6("fe80::1234"), isBootServer: false },
  );
  const option = (code) => answer && dhcp6.findOption6(answer.reply.options, code);
  const address = option(3) && dhcp6.decodeIa(option(3)).addresses[0]?.address;
  return {
    address: address && formatIpv6(address),
    file: option(59) && hideTickets(Buffer.from(option(59)).toString()),
    codes: answer?.reply.options.map(([code]) => code).filter((code) => code > 3),
  };
}

for (const [name, [lab, n1]] of Object.entries(CASES)) {
  Deno.test(`explain agrees with DHCPv6 on the wire: ${name}`, async () => {
    await using site = await testSite(JSON.parse(JSON.stringify(fleetWith({ networks: { lab }, hosts: { n1 } }))));
    for (const client of Object.keys(SENT)) {
      const said = await explain(site.core.fleets.current, { machine: "n1", client }, { addresses: [SERVER] });
      const exchange = said.exchanges.find(({ title }) => title.includes("DHCPv6"));
      const sent = await solicit(site, client);
      const { message } = site.lastEvent;
      if (!sent.address && !sent.file) {
        assert.equal(exchange, undefined, client);
        assert.ok(message.endsWith(said.reason), `${client}: ${said.reason}; ${message}`);
        continue;
      }
      const { address, file, options } = exchange ?? {};
      assert.deepEqual({ address, file, codes: options?.map(({ code }) => code) }, sent, client);
      if (client !== "dhcp") assert.ok(message.endsWith(exchange.summary), message);
      assert.notEqual(said.outcome, "ignore");
      assert.doesNotMatch(formatExplanation(said), /undefined/);
    }
  });
}

Deno.test("over IPv6 alone, the scripts name the service's IPv6 address, and a BIOS cannot boot", async () => {
  await using site = await testSite(fleetWith({ networks: { lab: SIX }, hosts: { n1: N1 } }));
  const ask = (client) => explain(site.core.fleets.current, { machine: "n1", client });
  const said = await ask("uefi");
  assert.deepEqual(said.exchanges.map(({ client }) => client), ["uefi", "ipxe"]);
  assert.equal(said.files.find(({ text }) => text).text.includes("192.0.2."), false);
  assert.match(formatExplanation(said), /dns-servers \(23\) +2001:db8::53/);
  assert.match((await ask("bios")).reason, /has only IPv6/);
});
