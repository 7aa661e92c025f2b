// Chromium drives the dashboard over the real responder and file tree. SCREENSHOTS=DIR keeps pictures of it.
import assert from "node:assert/strict";
import { chromium } from "playwright-core";
import { adminSite, INSTALLER, loadFile } from "../boot/operate/support.ts";
import { fleetWith, ipxe, LAB, linkTo, pxe } from "../boot/support.ts";
import { testWith } from "../support/needs.ts";

const CHROMIUM = "/usr/bin/chromium";
const HOSTS = 10_000;
const NEWCOMER = "52:54:00:aa:10:07";
const MARKUP = '<img src=x onerror="window.hit=1">';

const macOf = (n) => `52:54:00:00:${n.toString(16).padStart(4, "0").replace(/^../, "$&:")}`;
const nameOf = (n) => `rack${Math.floor(n / 40) + 1}-n${String(n % 40 + 1).padStart(2, "0")}`;

function fleet(args = "console=ttyS0") {
  const host = (n) => ({ mac: macOf(n), extends: n % 40 < 6 ? "fresh" : "worker" });
  return fleetWith({
    networks: { lab: LAB, storage: { subnet: "198.51.100.0/24", pool: ["198.51.100.50", "198.51.100.99"] } },
    profiles: { ...fleetWith().profiles, debian: INSTALLER },
    templates: { worker: { profile: "rescue", args }, fresh: { install: "debian", profile: "disk" } },
    hosts: Object.fromEntries(Array.from({ length: HOSTS }, (_, n) => [nameOf(n), host(n)])),
    unknownHosts: { hold: true },
  });
}

/** Takes a machine through DHCP and the files named, and emits an event for each as the HTTP server would. */
async function boot(site, n, ...names) {
  const mac = macOf(n);
  await site.lease({ mac, ...pxe() });
  const { file, address } = await site.lease({ mac, ...ipxe() });
  let script;
  for (const name of names) {
    const url = !script ? file : linkTo(script, name === "done" ? "preseed.cfg" : name).replace("preseed.cfg", name);
    const { text, request, served: { what, milestone, profile } } = await site.get(url, { address });
    const stage = site.core.machines.advance(request.who, milestone, profile);
    site.core.events.emit({ kind: "http", outcome: "sent", ...request.who, stage, profile, message: `sent ${what}` });
    script ??= text;
  }
}

testWith([CHROMIUM], "the dashboard, in Chromium, with 10,000 hosts", async (t) => {
  await using site = await adminSite(fleet());
  await site.apply(fleet("console=ttyS1"));
  const args = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  await using browser = await chromium.launch({ executablePath: CHROMIUM, args });
  const page = await browser.newPage({ viewport: { width: 1280, height: 760 } });
  const [errors, elsewhere] = [[], []];
  page.on("pageerror", ({ message }) => errors.push(message));
  page.on("console", (entry) => /Content Security|Trusted/.test(entry.text()) && errors.push(entry.text()));
  page.on("request", (request) => request.url().startsWith(site.url) || elsewhere.push(request.url()));
  const folder = Deno.env.get("SCREENSHOTS");
  const picture = (name) => folder && page.screenshot({ path: `${folder}/${name}.png` });
  const see = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
  const link = `${site.url}/#code=${(await site.remote.signIn()).code}`;

  await t.step("a link signs in, and the page holds one page of the hosts", async () => {
    await page.goto(site.url);
    await see("#sign-in");
    await picture("sign-in");
    await page.goto(link);
    await see("#range", "1–50 of 10,000");
    assert.equal(await page.locator("#rows tr").count(), 50);
    assert.equal(page.url(), `${site.url}/#machines`);
    await page.click("#next");
    await see("#range", "51–100");
    await page.click("#previous");
  });

  await t.step("stages, pools, transfers and a timeline follow the boots", async () => {
    for (let n = 6; n < 40; n++) await boot(site, n, "script", ...n % 9 ? ["kernel"] : []);
    await boot(site, 0, "script", "kernel", "done");
    await boot(site, 41);
    await boot(site, 46, "script", "kernel");
    for (const n of [2, 1]) await boot(site, n, "script", "kernel");
    await site.lease({ mac: NEWCOMER, ...pxe() });
    site.transfers.push(
      { host: nameOf(1), transport: "http", what: "initrd", sent: 28e6, size: 41e6, ms: 900 },
      { host: nameOf(41), transport: "tftp", what: "iPXE", sent: 6e4, size: 174e3, ms: 20 },
    );
    await see("#stages .chip", "installing2");
    await see("#pools", "40 of 101");
    await see("#transfers", "28.0 MB of 41.0 MB");
    await see("#held", NEWCOMER);
    await picture("machines");
    await page.click(`#rows >> text=${nameOf(1)}`);
    await see("#machine .timeline", "install debian starts, attempt 1 of 3");
    await see("#machine .finding", "has not reported its end");
    await picture("dashboard");
    await page.click("#theme");
    assert.equal(await page.evaluate("getComputedStyle(document.body).backgroundColor"), "rgb(16, 18, 24)");
    await picture("dark");
  });

  await t.step("a held machine is approved, and then boots", async () => {
    await page.selectOption("#held select", "rescue");
    await page.click("#held button");
    await page.locator("#waiting").waitFor({ state: "hidden" });
    assert.match(await site.script({ mac: NEWCOMER }), /boots rescue/);
    assert.equal((await site.local.audit()).at(-1).actor, "operator (dashboard)");
  });

  await t.step("search finds a host, and a reinstall is asked about first", async () => {
    await page.fill("#search", "RACK1-N01");
    await see("#range", "1–1 of 1");
    await page.click("#rows tr");
    await see("#machine-head", nameOf(0));
    page.once("dialog", (dialog) => dialog.dismiss());
    await page.click("#machine >> text=Reinstall");
    assert.equal((await site.local.hosts({ machine: nameOf(0) })).hosts[0].install.state, "finished");
    page.once("dialog", (dialog) => dialog.accept());
    await page.click("#machine >> text=Reinstall");
    await see("#machine dd", "debian, due");
  });

  await t.step("what a machine calls itself, and the files that it asks for, stay text", async () => {
    const mac = "52:54:00:aa:10:08";
    await site.lease({ mac, ...pxe(7, { 12: `${MARKUP}\u202e` }) });
    site.core.events.emit({
      kind: "tftp",
      outcome: "refused",
      level: "warn",
      mac,
      message: `${MARKUP}: there is no such file`,
    });
    await page.fill("#search", "onerror");
    await see("#rows", `${MARKUP}\\u{202e}`);
    await page.click("#rows tr");
    await see("#machine .timeline", MARKUP);
    await page.setViewportSize({ width: 420, height: 900 });
    await picture("narrow");
    await page.setViewportSize({ width: 1280, height: 760 });
    await page.click("nav >> text=Events");
    await see("#log", MARKUP);
    await picture("events");
    assert.deepEqual([await page.locator("main img").count(), await page.evaluate("window.hit")], [0, undefined]);
  });

  await t.step("a revision shows its diff", async () => {
    await page.click("#theme");
    await page.click("nav >> text=Revisions");
    await see("#changes h4", "Changed: 8,500 hosts");
    await see("#changes .added", /kernel .*console=ttyS1/);
    await picture("revisions");
  });

  await t.step("a held or rejected fleet file is shown until it is mended", async () => {
    await loadFile(site, { ...fleet(), hosts: {} }, "start");
    await see("#problem", /held: it would drop 10000 of 10000 hosts \(rack1-n01, .*bootloom apply \S+fleet.json/);
    await picture("held");
    await loadFile(site, { ...fleet(), hosts: { n1: { mac: MARKUP } } });
    await see("#problem", /revision 2 stays in force; the first is \S+fleet.json:\d+: hosts.n1.mac/);
    await loadFile(site, { ...fleet(), hosts: {} }, "SIGHUP");
    await page.locator("#problem").waitFor({ state: "hidden" });
  });

  await t.step("the link works once, and a read-only token gets no buttons", async () => {
    await page.click("#sign-out");
    await see("#sign-in");
    await page.goto(link);
    await see("#failure", "has been used");
    await page.fill("#token", (await site.withToken("read")).token);
    await page.click("#sign-in button");
    await see("#held", "52:54:00:aa:10:08");
    assert.equal(await page.locator("#held button").count(), 0);
  });

  assert.deepEqual([errors, elsewhere], [[], []]);
});
