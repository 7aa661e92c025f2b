import assert from "node:assert/strict";
import { checkFleet } from "../../../../boot/preview/check/mod.ts";
import { compileData } from "../../../../infra/compile/mod.ts";
import { formatFault } from "../../../../infra/fault.ts";
import { fleetDir, fleetWith, MAC } from "../../support.ts";

Deno.test("check says why a host's everyday profile counts as erasing, until the profile says otherwise", async () => {
  using dir = fleetDir();
  const faultsWith = async (keys) => {
    const profiles = { live: { type: "linux", kernel: "linux", ...keys } };
    const fleet = fleetWith({
      profiles,
      hosts: { n1: { mac: MAC, profile: "live", args: "url=http://example.com/" } },
    });
    return (await checkFleet(compileData(fleet, {}, dir.path))).map(formatFault);
  };
  assert.deepEqual(await faultsWith({}), [
    "warning: hosts.n1: profile live can erase a disk, and would do so at every network boot: " +
    "the kernel argument url can start an unattended install; " +
    "name it under install, so that it runs once, or if it erases no disk, set erasesDisk: false on profile live",
  ]);
  assert.deepEqual(await faultsWith({ erasesDisk: false }), []);
});

Deno.test("check names an item that U-Boot's menu hides, and a menu of only such items still works", async () => {
  using dir = fleetDir();
  const faultsWith = async (items, keys) => {
    const board = { type: "linux", arch: "arm64", kernel: "linux" };
    const profiles = {
      a: board,
      b: { ...board, args: "url=http://example.com/", ...keys },
      m: { type: "menu", items },
    };
    const fleet = fleetWith({ profiles, hosts: { n1: { mac: MAC, profile: "m", loader: "pxelinux" } } });
    fleet.profiles.m.arch = "arm64";
    return (await checkFleet(compileData(fleet, {}, dir.path))).map(formatFault);
  };
  assert.deepEqual(await faultsWith(["a", "b"]), [
    "warning: profiles.m: under U-Boot this menu hides b, because the kernel argument url can start an unattended install " +
    "(for host n1); if it erases no disk, set erasesDisk: false on profile b",
  ]);
  assert.deepEqual([await faultsWith(["a", "b"], { erasesDisk: false }), await faultsWith(["b"])], [[], []]);
});
