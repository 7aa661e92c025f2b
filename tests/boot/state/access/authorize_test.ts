import assert from "node:assert/strict";
import { createServer } from "node:https";
import { quickStore } from "../../../mod/pki/support.ts";
import { tempDir } from "../../../support/temp.ts";
import { fleetWith, ipxe, linkTo, MAC, OTHER, packet, pxe, testSite } from "../../support.ts";

const UUID = "00112233-4455-6677-8899-aabbccddeeff";
const OPEN = { unknownHosts: { profile: "rescue" } };

/** A real HTTPS server with a private CA, and a site that asks it. `answer(response, mac)` may never end. */
async function authorizedSite(answer, settings = {}, { trusted = true, wantsCertificate = false } = {}) {
  using keys = tempDir();
  const store = quickStore(keys.path);
  const [ca, identity] = [(await store.ca()).cert, await store.serverIdentity(["127.0.0.1"])];
  const asked = [];
  const server = createServer({
    cert: identity.cert,
    key: identity.key,
    requestCert: wantsCertificate,
    rejectUnauthorized: false,
  }, (request, response) => {
    asked.push({
      url: request.url,
      token: request.headers.authorization,
      certificate: wantsCertificate && request.socket.getPeerCertificate()?.subject,
    });
    answer(response, new URL(request.url, "https://x").searchParams.get("mac"));
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const url = `https://127.0.0.1:${server.address().port}`;
  const authorize = {
    url: `${url}/boot`,
    ...(trusted && { ca: "ca.pem" }),
    token: { secret: { file: "token" } },
    ...settings,
  };
  if (authorize.dhcpUrl) authorize.dhcpUrl = url + authorize.dhcpUrl;
  const files = { "ca.pem": ca, "token": "t0ken", "client.pem": identity.cert, "client.key": identity.key };
  const site = await testSite(fleetWith({ ...OPEN, authorize }), { files });
  const close = site[Symbol.asyncDispose];
  return Object.assign(site, {
    asked,
    async [Symbol.asyncDispose]() {
      server.closeAllConnections();
      server.close();
      await close();
    },
  });
}

const status = (code, body) => (response) => response.writeHead(code).end(body);
const test = (name, fn) => Deno.test({ name, fn, sanitizeOps: false, sanitizeResources: false });

test("one question allows a whole boot, however many packets ask at once", async () => {
  await using site = await authorizedSite(status(200, "OK"));
  await Promise.all([1, 2, 3].map(() => site.dhcp(packet({ ...pxe(), uuid: UUID }))));
  assert.equal((await site.get(linkTo(await site.script({ uuid: UUID }), "kernel"))).status, 200);
  assert.deepEqual(site.asked, [{
    url: `/boot?mac=52-54-00-00-00-01&uuid=${UUID}`,
    token: "Bearer t0ken",
    certificate: false,
  }]);
});

test("a denial, an error, a redirect and a broken reply all shut DHCP, TFTP and HTTP", async () => {
  let answer = status(200);
  await using site = await authorizedSite((response) => answer(response), { cache: 0 });
  const kernel = linkTo(await site.script(), "kernel");
  const replies = [
    status(401),
    status(403),
    status(500),
    status(302),
    status(200, "{ broken"),
    (response) => response.destroy(),
  ];
  for (answer of replies) {
    assert.equal(await site.dhcp(packet(pxe())), undefined);
    assert.match(site.lastEvent.message, /the authorizer (denied|failed)/);
    for (const path of [kernel, `/boot/${MAC}`, "/static/linux", "linux"]) {
      assert.equal((await site.get(path)).status, 403, path);
    }
  }
  assert.equal(
    (await site.get("/static/linux", { address: "192.0.2.77" })).status,
    403,
    "an address that we cannot place",
  );
  assert.equal((await site.lease()).type, 5, "plain DHCP is not asked about");
});

test("an authorizer that hangs denies that machine, and holds up no other", async () => {
  await using site = await authorizedSite((response, mac) => mac.endsWith("02") && response.end(), { timeout: "1s" });
  let isSettled = false;
  const hanging = site.dhcp(packet(pxe())).finally(() => isSettled = true);
  assert.ok((await site.dhcp(packet({ mac: OTHER, ...pxe() }))).file);
  assert.deepEqual([isSettled, await hanging], [false, undefined]);
  assert.match(site.lastEvent.message, /did not answer within 1 s/);
});

test("an authorizer from another CA is not believed", async () => {
  await using site = await authorizedSite(status(200), {}, { trusted: false });
  assert.deepEqual([await site.dhcp(packet(pxe())), site.asked], [undefined, []]);
});

test("a client certificate is shown, and plain DHCP has its own URL", async () => {
  await using site = await authorizedSite(status(403), { dhcpUrl: "/dhcp", cert: "client.pem", key: "client.key" }, {
    wantsCertificate: true,
  });
  assert.equal(await site.dhcp(packet()), undefined);
  assert.deepEqual([site.asked[0].url, Boolean(site.asked[0].certificate?.CN)], ["/dhcp?mac=52-54-00-00-00-01", true]);
});

test("a reply may pick a declared profile or a URL, which stays one word", async () => {
  let reply;
  await using site = await authorizedSite((response) => response.end(JSON.stringify(reply)), { cache: 0 });
  reply = { profile: "disk" };
  assert.match(await site.script(), /boots disk/);
  reply = { chain: "http://example.com/{{ x }}${y} && shell\nshell" };
  assert.match(await site.script(), /^chain --autofree http:\/\/example\.com\/[^\s{]+ && goto leave \|\|$/m);
  reply = { profile: "constructor" };
  assert.equal((await site.lease(ipxe())).file, "");
});

Deno.test("lists allow and deny by MAC, prefix and UUID, and a new denial ends a boot under way", async () => {
  await using site = await testSite(fleetWith({ ...OPEN, access: { allow: ["52-54-00", UUID], deny: [OTHER] } }));
  const answered = async (fields) => await site.dhcp(packet({ ...pxe(), ...fields })) !== undefined;
  const stranger = "02:00:00:00:00:01";
  assert.deepEqual([
    await answered({}),
    await answered({ mac: OTHER }),
    await answered({ mac: stranger }),
    await answered({ mac: stranger, uuid: UUID }),
  ], [true, false, false, true]);
  const kernel = linkTo(await site.script(), "kernel");
  await site.apply(fleetWith({ access: { deny: [MAC] } }));
  assert.match((await site.get(kernel)).text, /access.deny lists 52:54:00:00:00:01/);
});

Deno.test("leasedOnly serves files to no other address", async () => {
  await using site = await testSite(fleetWith({ access: { leasedOnly: true } }));
  assert.equal((await site.get("linux")).status, 403);
  const { file } = await site.lease(ipxe());
  for (const path of ["linux", "/static/linux", file]) {
    assert.deepEqual([(await site.get(path)).status, (await site.get(path, { address: "192.0.2.12" })).status], [
      200,
      403,
    ]);
  }
});

test("a profile that the fleet does not have boots nothing, and is warned of", async () => {
  await using site = await authorizedSite(status(200, '{ "profile": "absent" }'));
  assert.equal((await site.lease(pxe())).file, "");
  assert.equal(site.lastEvent.level, "warn");
  assert.match(site.lastEvent.message, /chose profile absent, but the fleet has no such profile/);
});
