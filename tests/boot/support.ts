// The real DHCP responder, file tree and HTTP routes in this process, with no sockets between them and the test.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Readable } from "node:stream";
import { DhcpResponder } from "../../boot/serve/dhcp/responder.ts";
import { FileTree } from "../../boot/serve/files/tree.ts";
import { Exchange } from "../../boot/serve/http/exchange.ts";
import { bootRoutes } from "../../boot/serve/http/routes.ts";
import { Core } from "../../boot/state/core.ts";
import { compileData } from "../../infra/compile/mod.ts";
import { formatFault } from "../../infra/fault.ts";
import { readContent } from "../../mod/content/mod.ts";
import { decodeDhcp, encodeDhcp } from "../../mod/dhcp/mod.ts";
import { formatIpv4, ipv4, ipv4Bytes } from "../../mod/net/ipv4.ts";
import { macBytes } from "../../mod/net/mac.ts";
import { swapUuid, uuidBytes } from "../../mod/net/uuid.ts";
import { tempDir } from "../support/temp.ts";

export const MAC = "52:54:00:00:00:01";
export const OTHER = "52:54:00:00:00:02";
export const SERVER = "192.0.2.1";
export const LAB = { subnet: "192.0.2.0/24", pool: ["192.0.2.100", "192.0.2.200"], router: SERVER, dns: [SERVER] };

// Stand-ins, so that these tests need no package. Each file holds its own name.
const LOADERS = {
  ipxe: { bios: "l/undionly.kpxe", x86_64: "l/ipxe.efi", arm64: "l/ipxe-arm64.efi" },
  shim: "l/shim.efi",
  mokManager: "l/mm.efi",
  grub: "l/grub.efi",
  pxelinux: "l/pxelinux.0",
  stub: "l/stub.efi",
};
const FILES = [
  "linux",
  "initrd",
  "l/ldlinux.c32",
  ...Object.values(LOADERS).flatMap((one) => typeof one === "string" ? one : Object.values(one)),
];

/** A small fleet. Keys of `changes` replace its own. */
export function fleetWith(changes = {}) {
  return {
    networks: { lab: LAB },
    profiles: {
      rescue: { type: "linux", kernel: "linux", initrd: ["initrd"], args: ["hostname={{ host.name }}"] },
      disk: { type: "local" },
    },
    hosts: { n1: { mac: MAC, ip: "192.0.2.11", profile: "rescue" } },
    loaders: LOADERS,
    ...changes,
  };
}

/** A folder for such a fleet. `files` adds files, by paths relative to the fleet file: `files/NAME` is under root. */
export function fleetDir(files = {}) {
  return tempDir({ ...Object.fromEntries(FILES.map((name) => [`files/${name}`, name])), ...files });
}

/**
 * `await using site = await testSite(fleetWith(), { files, texts })`. `site.dhcp(packet)` gives the decoded reply, if
 * any; `site.get(urlOrPath)` gives `{ status, text, bytes }`; `site.events` has every event; `site.inUse` maps
 * addresses to the MACs that answer a probe.
 */
export async function testSite(fleet = fleetWith(), { files, texts = {}, ports } = {}) {
  const dir = fleetDir(files);
  const site = {
    dir,
    events: [],
    inUse: new Map(),
    wire: { name: "lab0", addresses: [ipv4(SERVER)], probe: (address) => Promise.resolve(site.inUse.get(address)) },

    async open() {
      site.core = await Core.open({ stateDir: `${dir.path}/state`, ports });
      site.core.events.subscribe((event) => site.events.push(event));
      site.responder = new DhcpResponder(site.core);
      site.tree = new FileTree(site.core);
      site.routes = bootRoutes(withoutHttpEvents(site.core), site.tree);
      await site.core.load();
      await site.core.reconcile();
    },

    async restart() {
      await site.core.close();
      await site.open();
    },

    async apply(data) {
      const { compiled, faults } = compileData(structuredClone(data), texts, dir.path);
      assert.deepEqual(faults.filter(({ severity }) => severity === "error").map(formatFault), []);
      await site.core.fleets.commit(compiled, { actor: "test", note: "" });
      await site.core.reconcile();
    },

    async dhcp(bytes, { address = "0.0.0.0", port = 68, isBootServer = false, wire = site.wire } = {}) {
      const answer = await site.responder.answer(bytes, { wire, address, port, isBootServer });
      return answer && readReply(answer.bytes);
    },

    /** Discover and request. Gives the ACK. */
    async lease(fields = {}) {
      const offer = await site.dhcp(packet({ ...fields, type: 1 }));
      assert.ok(offer, site.lastEvent.message);
      const options = { ...fields.options, 50: ip(offer.address), 54: offer.options.get(54) };
      return await site.dhcp(packet({ ...fields, type: 3, options }));
    },

    /**
     * A URL goes by its scheme, a path that starts with a slash by HTTP, and any other path by TFTP. `path` replaces
     * the decoded path, for one that a URL cannot hold. The reply causes no event and changes no stage.
     */
    async get(target, { address = "192.0.2.11", method = "GET", ...more } = {}) {
      const url = new URL(target, target.startsWith("/") ? `http://${SERVER}` : `tftp://${SERVER}/`);
      const path = /^\w+:|^\//.test(target) ? decodeURIComponent(url.pathname) : target;
      const asked = { path, transport: url.protocol.slice(0, -1), method, address, localAddress: SERVER, ...more };
      const { request, served, error } =
        await (asked.transport === "tftp"
          ? byTftp(site.tree, { ...asked, who: {} })
          : byHttp(site.routes, asked, url.search));
      try {
        if (!served) throw error;
        const bytes = readContent(served.content);
        return { status: 200, bytes, text: new TextDecoder().decode(bytes), served, request };
      } catch (error) {
        return { status: error.status ?? 500, text: error.message, error, request };
      }
    },

    /** What iPXE would run: a lease, and the script that it names. */
    async script(fields = {}) {
      const { file, address } = await site.lease({ ...ipxe(), ...fields });
      assert.ok(file, site.lastEvent.message);
      const { status, text } = await site.get(file, { address });
      assert.equal(status, 200, text);
      return text;
    },

    get lastEvent() {
      return site.events.at(-1);
    },

    async [Symbol.asyncDispose]() {
      await site.core.close();
      dir[Symbol.dispose]();
    },
  };
  await site.open();
  await site.apply(fleet).catch(async (error) => {
    await site[Symbol.asyncDispose]();
    throw error;
  });
  return site;
}

function withoutHttpEvents(core) {
  return { ...core, events: { emit: (event) => event.kind === "http" || core.events.emit(event) } };
}

function byTftp(tree, request) {
  return tree.resolve(request).then((served) => ({ request, served }), (error) => ({ request, error }));
}

/** Goes through the real routes, and keeps what they would have written to the socket. */
async function byHttp(routes, { path, transport, method, address, localAddress, authorization, userAgent }, search) {
  const incoming = Object.assign(Readable.from([]), {
    method,
    url: path.split("/").map(encodeURIComponent).join("/") + search,
    headers: { authorization, "user-agent": userAgent },
    socket: { remoteAddress: address, localAddress, cipher: transport === "https" ? "a cipher" : undefined },
  });
  const result = {};
  const exchange = new Exchange(incoming, {
    file(_, served) {
      result.served = served;
      return { outcome: "sent", status: 200, message: served.what };
    },
    error: (_, _status, error) => result.error = error,
    json: () => assert.fail("ask for /healthz on a real socket"),
  });
  await routes.answer(exchange);
  return { ...result, request: exchange.request };
}

export function ip(text) {
  return ipv4Bytes(ipv4(text));
}

/** A request's bytes. `type: null` is plain BOOTP. Option values are bytes, arrays or text. */
export function packet(
  { mac = MAC, type = 1, options = {}, uuid, ciaddr = "0.0.0.0", giaddr = "0.0.0.0", ...header } = {},
) {
  const all = { ...(type && { 53: [type] }), ...options, ...(uuid && { 97: [0, ...uuidBytes(swapUuid(uuid))] }) };
  return encodeDhcp({
    ...{ op: 1, htype: 1, hops: 0, xid: 0x1234, secs: 0, flags: 0x8000, yiaddr: 0, siaddr: 0, sname: "", file: "" },
    ciaddr: ipv4(ciaddr),
    giaddr: ipv4(giaddr),
    chaddr: macBytes(mac),
    options: new Map(
      Object.entries(all).filter(([, value]) => value).map(([code, value]) => [Number(code), Buffer.from(value)]),
    ),
    ...header,
  }, 1500).bytes;
}

/** The fields of a PXE ROM's packet, or of UEFI's HTTP client for architecture 16 or 19. */
export function pxe(arch = 7, options = {}) {
  const vendor = `${[16, 19].includes(arch) ? "HTTP" : "PXE"}Client:Arch:${String(arch).padStart(5, "0")}:UNDI:002001`;
  return {
    options: {
      55: [1, 3, 6, 12, 17, 43, 60, 66, 67],
      57: [5, 192],
      60: vendor,
      93: [0, arch],
      94: [1, 2, 1],
      ...options,
    },
  };
}

/** By default a full build without HTTPS, whose feature is 20. */
export function ipxe(arch = 7, features = [19, 24, 36, 39]) {
  return pxe(arch, { 77: "iPXE", 175: features.flatMap((feature) => [feature, 1, 1]) });
}

export function readReply(bytes) {
  const reply = decodeDhcp(bytes);
  return {
    ...reply,
    bytes,
    type: reply.options.get(53)?.[0],
    address: formatIpv4(reply.yiaddr),
    nextServer: formatIpv4(reply.siaddr),
    text: (code) => reply.options.has(code) ? Buffer.from(reply.options.get(code)).toString() : undefined,
    hex: (code) => reply.options.has(code) ? Buffer.from(reply.options.get(code)).toString("hex") : undefined,
  };
}

/** A UDP payload that real firmware sent. Its MAC is 52:54:00:12:34:56. */
export function capture(name) {
  return Buffer.from(Deno.readTextFileSync(new URL(`../fixtures/captures/${name}.hex`, import.meta.url)).trim(), "hex");
}

/** The first URL or TFTP path in a script that ends with `name`. */
export function linkTo(script, name) {
  const found = new RegExp(`[^\\s=',]*b/[\\w-]{36,}/${RegExp.escape(name)}(?=[\\s',?]|$)`).exec(script);
  assert.ok(found, `no link to ${name} in:\n${script}`);
  return found[0];
}
