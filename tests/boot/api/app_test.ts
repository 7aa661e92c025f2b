import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { request } from "node:http";
import { Admin } from "../../../boot/api/admin.ts";
import { readContact } from "../../../boot/api/contact.ts";
import { STAGES as DASHBOARD_STAGES } from "../../../boot/api/dashboard/overview.js";
import { OPERATIONS } from "../../../boot/api/operations.ts";
import { reachFolder, reachServer } from "../../../boot/api/reach.ts";
import { Gate } from "../../../boot/operate/gate.ts";
import { STAGES } from "../../../boot/state/stage.ts";
import { quickStore } from "../../mod/pki/support.ts";
import { tempDir } from "../../support/temp.ts";
import { adminSite, LOOSE } from "../operate/support.ts";
import { fleetWith, MAC, OTHER, testSite } from "../support.ts";

/** Not `fetch`, which sets `Host` itself. */
function send(site, method, path, { token, body, headers } = {}) {
  return new Promise((resolve, reject) => {
    const all = { ...token && { authorization: `Bearer ${token}` }, ...headers };
    request(site.url + path, { method, headers: all, agent: false }, async (response) => {
      const text = (await Array.fromAsync(response)).join("");
      resolve({ status: response.statusCode, headers: response.headers, text });
    }).on("error", reject).end(body);
  });
}

Deno.test("every operation needs a token, and a read-only one changes nothing", LOOSE, async () => {
  await using site = await adminSite();
  const { token } = await site.withToken("read");
  const allowed = [];
  for (
    const [name, { method, path }] of Object.entries({ ...OPERATIONS, metrics: { method: "GET", path: "/metrics" } })
  ) {
    const statusWith = async (token) => (await send(site, method, path.replace(/:\w+/, "1"), { token })).status;
    assert.deepEqual([await statusWith(), await statusWith("blm_guess")], [401, 401], name);
    if (await statusWith(token) !== 403) allowed.push(name);
  }
  assert.equal(allowed.join(" "), "status plan history changes explain hosts leases events audit signIn metrics");
});

Deno.test("a token is stored only as a hash, and revoking it ends its sessions", LOOSE, async () => {
  await using site = await adminSite();
  const ci = await site.withToken("read");
  for (const { name, isFile } of Deno.readDirSync(site.core.database.dir)) {
    if (isFile) assert.ok(!Deno.readTextFileSync(`${site.core.database.dir}/${name}`).includes(ci.token), name);
  }
  assert.ok(!JSON.stringify(site.events).includes(ci.token));
  await assert.rejects(site.withToken("read"), /a token named read already/);
  const body = JSON.stringify({ code: (await ci.signIn()).code });
  const { session } = JSON.parse((await send(site, "POST", "/session", { body })).text);
  assert.equal((await send(site, "POST", "/session", { body })).status, 401);
  assert.equal(JSON.parse((await send(site, "GET", "/api/v1/status", { token: session })).text).role, "read");
  await site.local.revokeToken({ name: "read" });
  await assert.rejects(ci.status(), /revoked/);
  assert.equal((await send(site, "GET", "/api/v1/status", { token: session })).status, 401);
});

Deno.test("a remote fleet keeps the node's folder, whatever origin it claims", LOOSE, async () => {
  await using site = await adminSite();
  const ci = await site.withToken("admin");
  await ci.apply({ fleet: fleetWith({ vars: { a: 1 } }), origin: { base: "/elsewhere", sources: [] } });
  assert.equal(site.core.fleets.current.compiled.base, site.dir.path);
  assert.equal((await ci.audit()).at(-1).actor, "token admin");
  const reader = await site.withToken("read");
  assert.equal((await reader.plan({ fleet: fleetWith() })).changed, true);
  await assert.rejects(reader.plan({ fleet: fleetWith({ root: "state" }) }), /needs an admin token/);
});

Deno.test("requests from another site, or to a rebound name, are refused even with a token", LOOSE, async () => {
  await using site = await adminSite();
  const statusWith = async (headers) =>
    (await send(site, "GET", "/api/v1/status", { token: site.runToken, headers })).status;
  assert.equal(await statusWith({ origin: site.url }), 200);
  assert.equal(await statusWith({ host: "localhost:9000" }), 200);
  for (const headers of [{ host: "rebound.example.com" }, { origin: "https://example.com" }, { origin: "null" }]) {
    assert.equal(await statusWith(headers), 403, JSON.stringify(headers));
  }
  const page = await send(site, "GET", "/");
  assert.match(page.headers["content-security-policy"], /default-src 'none'.*frame-ancestors 'none'/);
  assert.equal(page.headers["access-control-allow-origin"], undefined);
});

Deno.test("a bad request is told what is wrong with it", LOOSE, async () => {
  await using site = await adminSite();
  for (
    const [method, path, body, status, reason] of [
      ["POST", "/api/v1/apply", "{", 400, /JSON object/],
      ["POST", "/api/v1/apply", '{"fleet":"export default {}"}', 400, /fleet: .*expected record/],
      ["POST", "/api/v1/apply", '{"fleet":{"hosts":7}}', 422, /faults/],
      [
        "POST",
        "/api/v1/apply",
        '{"fleet":{"profiles":{"a":{"type":"script","template":"files/linux"}}}}',
        422,
        /was not sent/,
      ],
      ["POST", "/api/v1/apply", Buffer.from('{"fleet":{"vars":{"a":"caf\xe9"}}}', "latin1"), 400, /UTF-8/],
      ["POST", "/api/v1/plan", `{"fleet":{"vars":{"a":${"[".repeat(50_000)}${"]".repeat(50_000)}}}}`, 400, /nested/],
      ["POST", "/api/v1/plan", "{}", 400, /a fleet or a revision/],
      ["GET", "/api/v1/hosts?limit=many", undefined, 400, /limit/],
      ["GET", "/api/v1/hosts?search=11", undefined, 200, RegExp(MAC)],
      ["GET", "/api/v1/nothing", undefined, 404, /openapi/],
      ["POST", "/session", `"${"x".repeat(2000)}"`, 413, /at most/],
    ]
  ) {
    const answer = await send(site, method, path, { token: site.runToken, body });
    assert.equal(answer.status, status, `${path} ${answer.text}`);
    assert.match(answer.text, reason);
  }
});

Deno.test("a state folder leads to its service, by a file that only its owner reads", LOOSE, async () => {
  await using site = await adminSite();
  const state = site.core.database.dir;
  assert.equal(Deno.statSync(`${state}/admin.json`).mode & 0o777, 0o600);
  await using control = await reachFolder({ state }, "refuse");
  assert.equal((await control.status()).running, true);
});

Deno.test("a mistyped folder is not made, and a dead service's file is not believed", async () => {
  using dir = tempDir();
  const state = `${dir.path}/state`;
  await assert.rejects(reachFolder({ state }, "refuse"), /there is no state in/);
  await (await reachFolder({ state }, "empty"))[Symbol.asyncDispose]();
  assert.deepEqual([...Deno.readDirSync(dir.path)], []);
  await (await reachFolder({ state }, "create"))[Symbol.asyncDispose]();
  dir.write("state/admin.json", JSON.stringify({ url: "not a URL", token: "old" }));
  await using control = await reachFolder({ state }, "refuse");
  assert.equal((await control.status()).running, false);
  assert.equal(readContact(state), undefined);
  await assert.rejects(control.events(), /no service is running/);
});

Deno.test("a client is not made that would send its token in the clear", () => {
  assert.throws(() => reachServer({ server: "http://192.0.2.1:6780", token: "a" }), /not sent in the clear/);
  assert.throws(() => reachServer({ server: "https://192.0.2.1:6780" }), /needs a token/);
});

Deno.test("a read-only token cannot sign another's browser out, however often it signs in", () => {
  const gate = new Gate({ get: (_, key) => key.length === 1 ? {} : undefined });
  const [owner, reader] = [["admin", "a"], ["read", "b"]].map(([role, tokenKey]) => ({ actor: role, role, tokenKey }));
  const [session, code] = [gate.redeem(gate.newCode(owner)), gate.newCode(owner)];
  for (let count = 0; count < 1500; count++) gate.newCode(reader), gate.redeem(gate.newCode(reader));
  assert.equal(gate.callerOf(session)?.role, "admin");
  assert.ok(gate.redeem(code));
});

Deno.test("a session cannot outlive its term by signing in again", () => {
  let now = 0;
  const gate = new Gate({ get: () => undefined }, () => now);
  const first = gate.redeem(gate.newCode(gate.callerOf(gate.runToken)));
  now = 11 * 3_600_000;
  const second = gate.redeem(gate.newCode(gate.callerOf(first)));
  assert.deepEqual([gate.callerOf(second).role, gate.callerOf(second).actor], ["admin", "local (dashboard)"]);
  now = 13 * 3_600_000;
  assert.deepEqual([gate.callerOf(first), gate.callerOf(second)], [undefined, undefined]);
});

Deno.test("the admin port answers to the names in its own certificate", LOOSE, async () => {
  await using site = await testSite();
  const keys = `${site.dir.path}/own`;
  await quickStore(keys).serverIdentity(["boot.example.com", "127.0.0.1"]);
  const admin = new Admin(site.core);
  await admin.listen({ core: site.core }, {
    address: { host: "127.0.0.1", port: 0 },
    cert: `${keys}/server.pem`,
    key: `${keys}/server.key`,
  });
  const { url, token } = readContact(site.core.database.dir);
  const statusAt = async (host) => (await send({ url }, "GET", "/api/v1/status", { token, headers: { host } })).status;
  const statuses = [await statusAt("boot.example.com"), await statusAt("other.example.com")];
  await admin.close();
  assert.deepEqual(statuses, [200, 403]);
});

Deno.test("a client that cannot connect is told which option to change", LOOSE, async () => {
  await using site = await testSite();
  const keys = `${site.dir.path}/own`;
  await quickStore(keys).serverIdentity(["boot.example.com"]);
  const admin = new Admin(site.core);
  await using _ = { [Symbol.asyncDispose]: () => admin.close() };
  const address = { host: "127.0.0.1", port: 0 };
  await admin.listen({ core: site.core }, { address, cert: `${keys}/server.pem`, key: `${keys}/server.key` });
  const status = (server, ca) => reachServer({ server, token: "any", ca }).status();
  await assert.rejects(status(admin.url), /with --ca/);
  await assert.rejects(status(admin.url, `${keys}/ca.pem`), /with --admin-name$/);
  await assert.rejects(status(admin.url.replace("https", "http")), /use https:..$/);
});

Deno.test("the dashboard knows every stage", () => {
  assert.deepEqual(DASHBOARD_STAGES.toSorted(), STAGES.toSorted());
});

Deno.test("an imported lease does not replace one that only a jump of the clock has ended", LOOSE, async () => {
  await using site = await adminSite();
  const { address } = await site.lease({ mac: OTHER });
  const lease = { client: OTHER, expires: Date.now() - 60_000 };
  await site.core.state.transact((transaction) => transaction.set("lease", address, lease));
  site.core.leases.clock.earliest = () => Date.now() - 3_600_000;
  const { skipped } = await site.local.importLeases([{ address, mac: MAC, expires: null }]);
  assert.deepEqual(skipped.map(({ reason }) => reason), [`it is leased to ${OTHER} here`]);
});

Deno.test("a request and a reply that take many steps arrive whole", LOOSE, async () => {
  await using site = await adminSite();
  const admin = await site.withToken("admin");
  const hosts = Object.fromEntries(Array.from({ length: 1000 }, (_, n) => [`n${n}`, { vars: { a: "é😀" } }]));
  const { faults } = await admin.plan({ fleet: { hosts } }).catch((error) => error);
  assert.deepEqual(faults.map(({ path }) => path[1]), Object.keys(hosts));
  const leases = Array(500).fill({ address: "192.0.2.100", mac: MAC, expires: null });
  await assert.rejects(admin.importLeases([...leases, { ...leases[0], mac: 1 }]), /leases\[500\]\.mac: /);
});
