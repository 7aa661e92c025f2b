import assert from "node:assert/strict";
import { recentPaths } from "../../../boot/media/recent_paths.ts";
import { tempDir } from "../../support/temp.ts";
import { fleetWith, testSite } from "../support.ts";

function relink(target, path) {
  Deno.symlinkSync(target, `${path}.new`);
  Deno.renameSync(`${path}.new`, path);
}

Deno.test("a secret, and a file behind a login, stay hidden at the moment that root moves to a new release", async () => {
  const fleet = fleetWith({
    root: "current",
    vars: { token: { secret: { file: "current/token" } } },
    logins: { radius: { host: "192.0.2.9", secret: "shared" } },
  });
  fleet.profiles.locked = { type: "linux", kernel: "locked" };
  fleet.profiles.menu = { type: "menu", items: ["rescue", { profile: "locked", login: true }] };
  const names = ["linux", "locked", "token"];
  const files = Object.fromEntries(names.flatMap((name) => [[`one/${name}`, name], [`two/${name}`, name]]));
  await using site = await testSite(fleet, { files });
  for (const release of ["one", "two"]) {
    relink(release, `${site.dir.path}/current`);
    const replies = await Promise.all(names.map((name) => site.get(`/static/${name}`)));
    assert.deepEqual(replies.map(({ status }) => status), [200, 403, 403], release);
  }
});

Deno.test("a lookup of private paths that was slow once is not trusted for longer", async () => {
  using dir = tempDir({ one: "", two: "" });
  const link = `${dir.path}/link`;
  relink("one", link);
  const now = performance.now.bind(performance);
  let ahead = 0;
  performance.now = () => now() + ahead;
  const paths = recentPaths(() => (ahead += 5000, Promise.resolve([link])));
  await paths();
  relink("two", link);
  ahead += 1001;
  assert.ok((await paths()).has(Deno.realPathSync(link)));
});
