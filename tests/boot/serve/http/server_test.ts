import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { Service } from "../../../../boot/serve/service.ts";
import { quickStore } from "../../../mod/pki/support.ts";
import { fleetWith, MAC, testSite } from "../../support.ts";
import { freePort, wire } from "./support.ts";

const BIG = randomBytes(1_300_000);

Deno.test({ name: "the boot ports, on the wire", sanitizeOps: false, sanitizeResources: false }, async (t) => {
  const ports = { http: await freePort(), https: await freePort(), tftp: await freePort() };
  const files = {
    "files/big.efi": BIG,
    "files/a.iso": "",
    "files/A.IMG": "x",
    "files/a b%.txt": "spaced",
    "outside": "private",
  };
  await using site = await testSite(fleetWith(), { files, ports });
  const ca = (await quickStore(`${site.dir.path}/state/keys`).ca()).cert;
  const service = await Service.start(site.core, { interfaces: ["lo"], dhcpPorts: {} });
  await using _ = { [Symbol.asyncDispose]: () => service.close(0) };
  const plain = () => wire(connect(ports.http, "127.0.0.1"));

  for (
    const [name, open] of [["HTTP", plain], [
      "HTTPS",
      () => wire(connectTls({ host: "127.0.0.1", port: ports.https, ca })),
    ]]
  ) {
    await t.step(
      `${name}: HEAD, a refusal and GET share one connection, with the capitals that GRUB needs`,
      async () => {
        const ask = open();
        const head = await ask("HEAD /static/big.efi");
        assert.match(head.head, /^HTTP\/1\.1 200 OK\r\n[^]*Content-Length: 1300000\r\n/);
        assert.deepEqual([
          (await ask("HEAD /static/absent")).status,
          (await ask("HEAD /healthz")).status,
          (await ask("GET /nowhere")).status,
        ], [404, 200, 404]);
        const got = await ask("GET /static//big.efi");
        assert.ok(got.body.equals(BIG));
        assert.match(got.header("ETag"), /^"[^"]+"$/);
        assert.equal(got.header("ETag"), head.header("ETag"));
        assert.match(
          (await ask(`GET /boot/${MAC}`)).body.toString(),
          new RegExp(`kernel http://127.0.0.1:${ports.http}/`),
          "not from the Host header",
        );
      },
    );
  }

  await t.step("the types are those that UEFI boots", async () => {
    const ask = plain();
    const types = [];
    for (const name of ["big.efi", "a.iso", "A.IMG", "linux"]) {
      types.push((await ask(`HEAD /static/${name}`)).header("Content-Type"));
    }
    assert.deepEqual(types, [
      "application/efi",
      "application/vnd.efi-iso",
      "application/vnd.efi-img",
      "application/octet-stream",
    ]);
    assert.deepEqual([
      (await ask("GET /static/a.iso")).body.length,
      String((await ask("GET /static/a%20b%25.txt")).body),
    ], [0, "spaced"]);
  });

  await t.step("many clients at once get the same bytes as one", async () => {
    const replies = await Promise.all(
      Array.from({ length: 60 }, (_, n) => plain()("GET /static/big.efi", `Range: bytes=${n * 9973}-`)),
    );
    assert.ok(replies.every(({ body }, n) => body.equals(BIG.subarray(n * 9973))));
  });

  await t.step("ranges and conditions", async () => {
    const ask = plain();
    const etag = (await ask("HEAD /static/big.efi")).header("ETag");
    const cases = [
      [["Range: bytes=10-19"], 206, 10, 20],
      [["Range: bytes=1299990-"], 206, 1299990, 1300000],
      [["Range: bytes=-5"], 206, 1299995, 1300000],
      [["Range: bytes=600000-9999999", `If-Match: ${etag}`], 206, 600000, 1300000],
      [["Range: bytes=1-2", 'If-Range: "old"'], 200, 0, 1300000],
      [["Range: bytes=1-2,5-6"], 200, 0, 1300000],
      [["Range: bytes=1300000-"], 416, 0, 0],
      [["Range: bytes=1-2", 'If-Match: "old"'], 412, 0, 0],
      [[`If-None-Match: ${etag}`], 304, 0, 0],
    ];
    for (const [headers, status, from, to] of cases) {
      const reply = await ask("GET /static/big.efi", ...headers);
      assert.deepEqual([reply.status, reply.body.equals(BIG.subarray(from, to))], [status, true], String(headers));
      if (status === 206) assert.equal(reply.header("Content-Range"), `bytes ${from}-${to - 1}/1300000`);
    }
  });

  await t.step("no encoding leaves root, and each refusal is an event", async () => {
    for (
      const path of [
        "../outside",
        "%2e%2e/outside",
        "..%2foutside",
        "..%5coutside",
        "%252e%252e/outside",
        "%00",
        "%zz",
        "../../healthz/../outside",
      ]
    ) {
      const reply = await plain()(`GET /static/${path}`);
      assert.ok([400, 403, 404].includes(reply.status), `${path}: ${reply.status}`);
      assert.deepEqual([site.lastEvent.outcome, site.lastEvent.status], ["refused", reply.status]);
    }
  });

  await t.step("TFTP accepts a name that ends in 0xFF, and says so", async () => {
    const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
    await socket.send(Buffer.from("\0\x01linux\xff\0octet\0", "latin1"), {
      transport: "udp",
      hostname: "127.0.0.1",
      port: ports.tftp,
    });
    const [data, from] = await socket.receive();
    assert.equal(Buffer.from(data).toString("latin1"), "\0\x03\0\x01linux");
    const said = new Promise((resolve) => site.core.events.subscribe(resolve));
    await socket.send(Uint8Array.of(0, 4, 0, 1), from);
    assert.match((await said).message, /sent linux.*stray 0xFF/);
    socket.close();
  });
});
