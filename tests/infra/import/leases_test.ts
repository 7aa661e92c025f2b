import assert from "node:assert/strict";
import { assertNote, assertRefused, checked, convert, FIXTURES, NOW } from "./support.ts";

const live = (hostname) => [
  { address: "192.0.2.100", mac: "52:54:00:00:00:01", expires: Date.UTC(2031, 0, 1, 12), hostname },
  { address: "192.0.2.101", mac: "52:54:00:00:00:02", expires: null },
];

Deno.test("only dhcpd's last entry for an address counts, and only while it is live", () => {
  const { leases, notes } = checked(`${FIXTURES}/dhcpd.leases`);
  assert.deepEqual(leases, live("café"));
  assertNote(notes, /192.0.2.104/);
});

Deno.test("dnsmasq's live IPv4 leases are read", () => {
  const { leases, notes } = checked(`${FIXTURES}/dnsmasq.leases`);
  assert.deepEqual(leases, live("one"));
  assertNote(notes, /:5: .*2001:db8::10/);
});

Deno.test("a lease from a dnsmasq with no clock runs for its length from now", () => {
  assert.equal(convert("3600 52:54:00:00:00:01 192.0.2.100 * *").leases[0].expires, NOW + 3_600_000);
});

Deno.test("a fault in a lease file names its line", () => {
  assertRefused("lease 192.0.2.100 {\nends soon;\n}", /^in:2: .*not a time/);
  assertRefused("0 52:54:00:00:00:01 192.0.2.100 * *\n0 52:54", /^in:2: expected a time/);
});
