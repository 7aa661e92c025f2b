import assert from "node:assert/strict";
import bcrypt from "bcryptjs";
import { FREERADIUS, startFreeRadius } from "../../../support/freeradius.ts";
import { testWith } from "../../../support/needs.ts";
import { fleetWith, linkTo, MAC, testSite } from "../../support.ts";

async function lockedSite(changes, login = true) {
  const profiles = {
    open: { type: "linux", kernel: "linux" },
    admin: { type: "linux", kernel: "linux", initrd: "admin.img" },
    pick: { type: "menu", items: ["open", { profile: "admin", login }] },
  };
  const site = await testSite(fleetWith({ profiles, hosts: { n1: { mac: MAC, profile: "pick" } }, ...changes }), {
    files: { "files/admin.img": "tools" },
  });
  const menu = await site.script();
  const url = linkTo(menu, "login/1").replace(/\/\/.*@/, "//");
  return Object.assign(site, {
    menu,
    login: (user, password) => site.get(url, { authorization: user && `Basic ${btoa(`${user}:${password}`)}` }),
  });
}

const users = { ada: bcrypt.hashSync("se:cret", 4), bob: bcrypt.hashSync("other", 4) };

Deno.test("an item's files are out of reach until its login is right", async () => {
  await using site = await lockedSite({ logins: { users } }, ["ada"]);
  Deno.symlinkSync("admin.img", `${site.dir.path}/files/alias`);
  for (const path of ["admin.img", "ADMIN.IMG", "alias", "/static/admin.img", `/render/${MAC}/admin.img`]) {
    assert.equal((await site.get(path)).status, 403, path);
  }
  for (const [, ticket] of site.menu.matchAll(/b\/([\w-]{36,})/g)) {
    assert.equal((await site.get(`/b/${ticket}/initrd`)).status, 404);
  }
  assert.equal((await site.get("linux")).status, 200, "an open profile uses this one too");
  const attempts = [[], ["ada", "wrong"], ["bob", "other"], ["constructor", "x"]];
  for (const [place, [user, password]] of attempts.entries()) {
    assert.equal((await site.login(user, password)).status, place ? 403 : 401);
  }
  assert.equal((await site.get(linkTo((await site.login("ada", "se:cret")).text, "initrd"))).text, "tools");
});

Deno.test("after five wrong logins even the right one waits", async () => {
  await using site = await lockedSite({ logins: { users } });
  const guesses = await Promise.all(Array.from({ length: 8 }, (_, n) => site.login("ada", `guess ${n}`)));
  assert.deepEqual(guesses.map(({ status }) => status).sort(), [403, 403, 403, 403, 403, 429, 429, 429]);
  assert.equal((await site.login("ada", "se:cret")).status, 429);
});

testWith(FREERADIUS, "a real FreeRADIUS accepts and refuses a login", async () => {
  await using radius = await startFreeRadius({ ada: "right" });
  await using site = await lockedSite({
    logins: { radius: { host: radius.host, port: radius.port, secret: radius.secret } },
  });
  assert.deepEqual([(await site.login("ada", "right")).status, (await site.login("ada", "wrong")).status], [200, 403]);
});

Deno.test("the authorizer can check a login", async () => {
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const isRight = request.method === "GET" ||
      JSON.stringify(await request.json()) === '{"user":"ada","password":"right","profile":"admin"}';
    return new Response(null, { status: isRight ? 200 : 403 });
  });
  const url = `http://127.0.0.1:${server.addr.port}/`;
  await using site = await lockedSite({ authorize: { url, loginUrl: url } });
  assert.deepEqual([(await site.login("ada", "right")).status, (await site.login("ada", "wrong")).status], [200, 403]);
});
