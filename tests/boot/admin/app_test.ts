import assert from "node:assert/strict";
import { request } from "node:http";
import { readContact } from "../../../boot/admin/contact.ts";
import { OPERATIONS } from "../../../boot/admin/operations.ts";
import { reachFolder, reachServer } from "../../../boot/admin/reach.ts";
import { tempDir } from "../../support/temp.ts";
import { fleetWith, MAC } from "../support.ts";
import { adminSite, LOOSE } from "./support.ts";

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
