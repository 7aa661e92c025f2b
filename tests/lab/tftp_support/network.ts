import { fileURLToPath } from "node:url";
import { Namespace } from "../../../mod/lab/mod.ts";
import { testWith } from "../../support/needs.ts";

export const TOP = fileURLToPath(new URL("../../..", import.meta.url)).replace(/\/$/, "");
export const SERVER = "192.0.2.1";

export function deno(script, ...args) {
  return [Deno.execPath(), "run", "-A", "--no-check", "--config", `${TOP}/deno.json`, `${TOP}/${script}`, ...args];
}

/** A test with a server's namespace (bridge `lab0`), a client's (192.0.2.10), and a folder `dir`. */
export function networkTest(name, needs, body) {
  testWith(["root", "ip", ...needs], name, async (t) => {
    await using stack = new AsyncDisposableStack();
    const server = stack.use(await Namespace.create());
    await server.addBridge("lab0", [`${SERVER}/24`, "2001:db8::1/64"]);
    const addClient = async (n, bridge = "lab0") => {
      const client = stack.use(await Namespace.create());
      const mac = `52:54:00:00:00:${n}`;
      await server.connect(bridge, client, { mac, addresses: [`192.0.2.${n}/24`, `2001:db8::${n}/64`] });
      await client.ip("route add default dev eth0");
      return client;
    };
    const startServer = async (options = {}) => {
      const program = server.spawn(deno("tests/lab/tftp_support/server.ts", server.dir, JSON.stringify(options)));
      await program.waitFor("ready", 60_000);
      return stack.use(program);
    };
    await body({ server, dir: server.dir, client: await addClient(10), addClient, startServer, stack }, t);
  });
}

/** Filters what comes in. Batches are cut into packets first, as they would be on a wire. */
export async function filter(namespace, device, rule) {
  await namespace.ip(`link set ${device} gso_max_segs 1`);
  const chain = "type filter hook input priority 0;";
  await namespace.run(["nft", `add table inet lab; add chain inet lab in { ${chain} }; add rule inet lab in ${rule}`]);
}

/** What the rule's `counter` has seen. */
export async function counted(namespace) {
  const [, packets, bytes] = /packets (\d+) bytes (\d+)/.exec((await namespace.run(["nft", "list ruleset"])).stdout);
  return { packets: Number(packets), bytes: Number(bytes) };
}
