// Which route each request reaches, and who is admitted to it, on real sockets.
import assert from "node:assert/strict";
import { connect } from "node:net";
import { WebServer } from "../../../../boot/serve/http/server.ts";
import { fleetWith, ipxe, MAC, OTHER, testSite } from "../../support.ts";
import { freePort, wire } from "./support.ts";

const GRUB_MAC = "52:54:00:00:00:03";
const PXELINUX_MAC = "52:54:00:00:00:04";
const FLEET = fleetWith({
  hosts: {
    n1: { mac: MAC, ip: "192.0.2.11", profile: "rescue" },
    g1: { mac: GRUB_MAC, profile: "rescue", loader: "grub" },
    p1: { mac: PXELINUX_MAC, profile: "rescue", loader: "pxelinux" },
  },
  render: { motd: "hello {{ host.name }}", "a%41": "percent" },
});
const FILES = {
  "files/a%41": "percent",
  "files/a\nb": "newline",
  "files/a#b": "hash",
  "files/a+b": "plus",
  "files/grub.cfg": "the operator's",
  "files/broken": "{{ vars.absent }}",
  "outside": "private",
};
const SCRIPT = /^#!ipxe\n[^]*hostname=n1/;
const NO_ROUTE = /^there is no such route/;
const FORM = "Content-Type: application/x-www-form-urlencoded";

async function startSite() {
  const ports = { http: await freePort(), tftp: 69 };
  const site = await testSite(FLEET, { files: FILES, ports });
  const web = new WebServer(site.core, site.tree, () => []);
  const server = await web.listen("http", "lo", "127.0.0.1");
  const [, ticket] = /b\/([\w-]+)/.exec((await site.lease(ipxe())).file);
  const { tickets } = site.core.tools;
  const words = {
    TICKET: ticket,
    EXPIRED: tickets.write({ ...tickets.read(ticket), expires: 1 }),
    FORGED: "A".repeat(ticket.length),
  };
  // An observer sees the events that the log's rate limit would leave out.
  const events = [];
  site.core.events.observe((event) => event.kind === "http" && events.push(event));

  /** Sends one request on a connection of its own. Gives the reply, and the events that it caused. */
  async function ask(request) {
    const [line, ...headers] = [request].flat();
    const socket = connect(ports.http, "127.0.0.1");
    try {
      const reply = await wire(socket)(line.replace(/TICKET|EXPIRED|FORGED/g, (word) => words[word]), ...headers);
      // A file's event follows its last byte, and the transfer is listed until then.
      while (web.app.transfers.size > 0) await new Promise((resolve) => setTimeout(resolve));
      return { ...reply, text: String(reply.body), events: events.splice(0) };
    } finally {
      socket.destroy();
    }
  }

  return {
    site,
    ask,
    /** Each row is a request, its status, and optionally the reply's text. Each must cause exactly one event. */
    async check(rows) {
      for (const [request, status, text] of rows) {
        const reply = await ask(request);
        const [method] = String(request).split(" ");
        const outcome = status >= 500 ? "failed" : status >= 400 ? "refused" : method === "HEAD" ? "probe" : "sent";
        const label = `${String(request).slice(0, 200)}: ${reply.text}`;
        assert.equal(reply.status, status, label);
        const found = reply.events.map((event) => [event.method, event.status, event.outcome]);
        assert.deepEqual(found, [[method, status, outcome]], label);
        if (text !== undefined) (typeof text === "string" ? assert.equal : assert.match)(reply.text, text, label);
      }
    },
    async [Symbol.asyncDispose]() {
      server.close();
      await web.close(0);
      await site[Symbol.asyncDispose]();
    },
  };
}

Deno.test(
  { name: "each request has one status and one event", sanitizeOps: false, sanitizeResources: false },
  async (t) => {
    await using web = await startSite();
    const { site, ask, check } = web;

    await t.step("the routes, and paths that just miss them", () =>
      check([
        [`GET /boot/${MAC}`, 200, SCRIPT],
        [`HEAD /boot/${MAC}`, 200],
        [`POST /boot/${MAC}`, 200, SCRIPT],
        [`GET /boot/${OTHER}`, 404, /^nothing to boot/],
        ["GET /boot/nonsense", 400, /not a MAC/],
        ["GET /boot", 404, NO_ROUTE],
        [`GET /boot/${MAC}/more`, 404, NO_ROUTE],
        [`GET /BOOT/${MAC}`, 404, NO_ROUTE],
        [`GET /render/${MAC}/motd`, 200, "hello n1"],
        [`GET /render/${MAC}/l/ipxe.efi`, 200, "l/ipxe.efi"],
        [`GET /render/${MAC}/broken`, 500, /events/],
        [`GET /render/${MAC}`, 404, NO_ROUTE],
        ["GET /render/nonsense/", 404, NO_ROUTE],
        ["GET /render/nonsense/motd", 400, /not a MAC/],
        ["GET /static/l/ipxe.efi", 200, "l/ipxe.efi"],
        ["GET /static", 404, /folder/],
        ["GET /staticlinux", 404, NO_ROUTE],
        ["GET /linux", 404, NO_ROUTE],
        ["GET /", 404, NO_ROUTE],
        ["GET /*", 404, NO_ROUTE],
        ["GET /static/*", 404, /under root/],
        ["GET /boot/:mac", 400, /not a MAC/],
        ["GET /__proto__/constructor", 404, NO_ROUTE],
      ]));

    await t.step("a boot's folder", () =>
      check([
        ["GET /b/TICKET/boot.ipxe", 200, SCRIPT],
        ["GET /b/TICKET/kernel", 200, "linux"],
        ["GET /b/TICKET/render/motd", 200, "hello n1"],
        ["GET /b/TICKET/render/grub.cfg", 200, "the operator's"],
        ["GET /b/TICKET/any/grub.cfg-01", 404, /no grub configuration/],
        ["GET /b/TICKET/login/0", 404, /no such login/],
        ["GET /b/TICKET", 404, /no such file/],
        ["GET /b/TICKET/done", 200, /not an install/],
        ["POST /b/TICKET//done/", 200, /not an install/],
        ["GET /b/TICKET/done/more", 404, /no such file/],
        ["GET /b/TICKET/facts?serial=one", 200, "recorded\n"],
        ["GET /b/TICKET/facts/?serial=one", 200, "nothing new\n"],
        ["GET /b/EXPIRED/done", 200],
        ["GET /b/EXPIRED/facts", 410],
        ["GET /b/EXPIRED/kernel", 410],
        ["GET /b/FORGED/done", 404, /keys folder/],
        ["GET /b/FORGED/facts", 404, /keys folder/],
        ["GET /b/FORGED/grub.cfg", 404, /keys folder/],
        ["GET /b/short/done", 404, NO_ROUTE],
        ["GET /b", 404, NO_ROUTE],
        ["GET /b/FORGED/b/TICKET/kernel", 200, "linux"],
        ["GET /b/FORGED/b/EXPIRED//b/TICKET/done", 200, /not an install/],
        ["GET /b/TICKET/b/FORGED/kernel", 404, /keys folder/],
        ["GET /b/TICKET/b/short/kernel", 404, /no such file/],
        ["GET /static/b/TICKET/kernel", 404, /under root/],
      ]));

    await t.step("the names that GRUB and PXELINUX search for", () =>
      check([
        [`GET /grub.cfg-01-${GRUB_MAC}`, 200, /hostname=g1/],
        [`GET /boot/grub/grub.cfg-01-${GRUB_MAC}`, 200, /hostname=g1/],
        [`GET /render/grub.cfg-01-${GRUB_MAC}`, 200, /hostname=g1/],
        [`GET /b/short/grub.cfg-01-${GRUB_MAC}`, 200, /hostname=g1/],
        [`GET /a%0Ab/grub.cfg-01-${GRUB_MAC}`, 200, /hostname=g1/],
        [`GET /pxelinux.cfg/01-${PXELINUX_MAC}`, 200, /hostname=p1/],
        [`GET /a/b/c/pxelinux.cfg/01-${PXELINUX_MAC}/`, 200, /hostname=p1/],
        ["GET /grub/grub.cfg", 200, /^configfile /],
        ["GET /grub.cfg", 404, NO_ROUTE],
        [`GET /xgrub.cfg-01-${GRUB_MAC}`, 404, NO_ROUTE],
        [`GET /grub.cfg-01-${PXELINUX_MAC}`, 404, NO_ROUTE],
        ["GET /pxelinux.cfg", 404, NO_ROUTE],
        [`GET /boot/grub.cfg-01-${GRUB_MAC}`, 400, /not a MAC/],
        [`GET /static/grub.cfg-01-${GRUB_MAC}`, 404, /under root/],
        ["GET /static/grub.cfg", 200, "the operator's"],
      ]));

    await t.step("slashes, dots and escapes", () =>
      check([
        [`GET //boot//${MAC}//`, 200, SCRIPT],
        [`GET /boot\\${MAC}`, 200, SCRIPT],
        [`GET /./%62oot%2f%2e%5C${encodeURIComponent(MAC)}`, 200, SCRIPT],
        [`GET /boot/${MAC.replaceAll(":", "%253A")}`, 400, /not a MAC/],
        ["GET /static/a%2541", 200, "percent"],
        [`GET /render/${MAC}/a%2541`, 200, "percent"],
        ["GET /b/TICKET/render/a%2541", 200, "percent"],
        ["GET /static/a%0Ab", 200, "newline"],
        [`GET /render/${MAC}/a%0Ab`, 200, "newline"],
        ["GET /static/a%23b", 200, "hash"],
        ["GET /static/a#b", 200, "hash"],
        ["GET /static/a+b", 200, "plus"],
        ["GET /static/linux?x=%zz&y=../\\", 200, "linux"],
        ["GET /static/linux%3Fx", 404, /under root/],
        ["GET /static/../outside", 403],
        ["GET /static/l/../linux", 403],
        ["GET /static/%2e%2E/outside", 403],
        ["GET /static/..%2foutside", 403],
        ["GET /static/..\\outside", 403],
        ["GET /b/TICKET/../TICKET/done", 403],
        ["GET /static/%252e%252e/outside", 404],
        ["GET /static/%zz", 400, /malformed/],
        ["GET /static/%", 400, /malformed/],
        ["GET /static/%ff", 400, /malformed/],
        ["GET /static/linux%00", 400, /NUL/],
        [`GET /static/${"a".repeat(1024)}`, 400, /longer/],
      ]));

    await t.step("whole URLs as targets, and any Host", () =>
      check([
        [`GET http://example.com/boot/${MAC}`, 200, SCRIPT],
        ["GET HTTPS://example.com:1/static/linux?x", 200, "linux"],
        ["GET http://example.com/static/../outside", 403],
        ["GET http://example.com", 404, NO_ROUTE],
        ["GET ftp://example.com/static/linux", 404, NO_ROUTE],
        ["GET *", 404, NO_ROUTE],
        ["GET /static/linux HTTP/1.0", 200, "linux"],
        ["GET /static/linux HTTP/1.1", 200, "linux"],
        ...["", "a b", "[::1", "a/boot?", "a:99999", "user@a"].map((host) => [
          ["GET /static/linux HTTP/1.1", `Host: ${host}`],
          200,
          "linux",
        ]),
      ]));

    await t.step("methods and bodies", async () => {
      const chunked = (text) => ["Transfer-Encoding: chunked", "", text.length.toString(16), text, "0", "", ""];
      await check([
        ...["PUT", "DELETE", "PATCH", "OPTIONS", "TRACE", "PROPFIND"].flatMap((method) =>
          ["/static/linux", "/healthz", "/%zz"].map((path) => [`${method} ${path}`, 400, /not supported/])
        ),
        ["OPTIONS *", 400, /not supported/],
        [["POST /b/TICKET/facts?serial=a+b", FORM, "Content-Length: 11", "", "product=c+d"], 200, "recorded\n"],
        [["POST /b/TICKET/facts", "Content-Length: 8", "", "serial=x"], 200, "nothing new\n"],
        [["POST /nowhere", "Content-Length: 65537"], 400, /at most 65536 bytes/],
        [["POST /static/linux", ...chunked("a".repeat(65_536))], 200, "linux"],
        [["POST /static/linux", ...chunked("a".repeat(65_537))], 400, /at most 65536 bytes/],
      ]);
      assert.deepEqual(site.core.state.get("facts", MAC).values, { serial: "a+b", product: "c d" });
    });

    await t.step("the health check has no event, and a path that misses it has one", async () => {
      for (const line of ["GET /healthz", "HEAD /healthz", "GET /healthz?x", "GET /%68ealthz", "GET /a/.././healthz"]) {
        const { status, events, header } = await ask(line);
        assert.deepEqual([status, events, header("Content-Type")], [200, [], "application/json"], line);
      }
      await check([
        ["POST /healthz", 404, NO_ROUTE],
        ["GET /healthz/", 404, NO_ROUTE],
        ["GET //healthz", 404, NO_ROUTE],
        ["GET /%2e/healthz", 404, NO_ROUTE],
        ["GET http://example.com/healthz", 404, NO_ROUTE],
      ]);
    });

    await t.step("an event has the path as it was sent, the machine, its stage and a level", async () => {
      const fields = async (line) => {
        const { events: [{ path, host, stage, level = "info" }] } = await ask(line);
        return [path, host, stage, level];
      };
      assert.deepEqual(await fields(`GET //%67rub.cfg-01-${GRUB_MAC}?x`), [
        `//%67rub.cfg-01-${GRUB_MAC}`,
        "g1",
        "script",
        "info",
      ]);
      assert.deepEqual(await fields(`GET /grub.cfg-01-${MAC}`), [`/grub.cfg-01-${MAC}`, "n1", undefined, "info"]);
      assert.deepEqual(await fields("GET /autoexec.ipxe"), ["/autoexec.ipxe", undefined, undefined, "info"]);
      assert.deepEqual(await fields("GET /nowhere"), ["/nowhere", undefined, undefined, "warn"]);
      assert.deepEqual(await fields(`GET /render/${MAC}/broken`), [`/render/${MAC}/broken`, "n1", undefined, "error"]);
    });

    await t.step(
      "a client that is shut out gets only the end of an install and GRUB's shared configuration",
      async () => {
        await site.apply({ ...FLEET, access: { leasedOnly: true } });
        await check([
          ...[
            `/boot/${MAC}`,
            `/render/${MAC}/motd`,
            "/static/linux",
            "/static/absent",
            "/b/TICKET/kernel",
            "/b/TICKET/facts?serial=two",
            "/b/TICKET/render/motd",
            `/grub.cfg-01-${GRUB_MAC}`,
            `/pxelinux.cfg/01-${PXELINUX_MAC}`,
          ].map((path) => [`GET ${path}`, 403, /leasedOnly/]),
          ["GET /b/TICKET/done", 200],
          ["GET /grub/grub.cfg", 200],
          ["GET /nowhere", 404],
        ]);
      },
    );
  },
);
