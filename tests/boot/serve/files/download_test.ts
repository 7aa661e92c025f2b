import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { fleetWith, linkTo, testSite } from "../../support.ts";

function origin(files) {
  const asked = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { pathname, search } = new URL(request.url);
    asked.push(pathname + search);
    return pathname in files ? new Response(files[pathname]) : new Response(null, { status: 404 });
  });
  return {
    asked,
    url: `http://127.0.0.1:${server.addr.port}`,
    stop: () => server.shutdown(),
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}

Deno.test("a file by URL is downloaded once, and served when its origin has gone", async () => {
  await using web = origin({ "/k": "kernel bytes" });
  await using site = await testSite(
    fleetWith({
      profiles: { rescue: { type: "linux", kernel: { url: `${web.url}/k`, sha256: hash("sha256", "kernel bytes") } } },
    }),
  );
  const link = linkTo(await site.script(), "kernel");
  const answers = await Promise.all(Array.from({ length: 10 }, () => site.get(link)));
  assert.deepEqual([new Set(answers.map(({ text }) => text)), web.asked], [new Set(["kernel bytes"]), ["/k"]]);
  await web.stop();
  await site.restart();
  assert.equal((await site.get(link)).text, "kernel bytes");
});

Deno.test("bytes that fail their hash reach no machine", async () => {
  await using web = origin({ "/k": "changed" });
  await using site = await testSite(
    fleetWith({
      profiles: { rescue: { type: "linux", kernel: { url: `${web.url}/k`, sha256: hash("sha256", "kernel") } } },
    }),
  );
  const { status, text } = await site.get(linkTo(await site.script(), "kernel"));
  assert.deepEqual([status, /its sha256 is/.test(text)], [502, true]);
});

Deno.test("with a URL as root, a client cannot make the service fetch outside it", async () => {
  await using web = origin({ "/boot/a%20b": "inside", "/private": "outside" });
  await using site = await testSite(fleetWith({ root: `${web.url}/boot/` }));
  assert.equal((await site.get("a b")).text, "inside");
  for (
    const path of [
      "../private",
      "%2e%2e/private",
      "..%2fprivate",
      "x?/../../private",
      "x#y",
      "//127.0.0.1:1/x",
      "@127.0.0.1:1",
    ]
  ) {
    assert.notEqual((await site.get("x", { path })).status, 200, path);
  }
  assert.deepEqual(web.asked.filter((path) => !path.startsWith("/boot/") || path.includes("?")), []);
});

Deno.test("a root that is a URL does not serve private folders either", async () => {
  await using site = await testSite(fleetWith({ root: "http://127.0.0.1:1/" }));
  for (const path of ["/static/.git/config", "a/.ENV", ".ssh/id_rsa"]) assert.equal((await site.get(path)).status, 403);
});
