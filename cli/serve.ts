import { type Command, InvalidArgumentError, Option } from "commander";
import { isIP } from "node:net";
import { type Address, DEFAULT_ADMIN, formatAddress, parseAddress } from "../mod/net/host_port.ts";
import { portNumber, stateOption, wholeNumber, withExamples } from "./options.ts";

const PORTS = { dhcp: 67, pxe: 4011, dhcp6: 547, tftp: 69, http: 80, https: 443 } as const;
const LABELS = {
  dhcp: "DHCP",
  pxe: "PXE boot service",
  dhcp6: "DHCPv6",
  tftp: "TFTP",
  http: "HTTP",
  https: "HTTPS",
} as const;

type Protocol = keyof typeof PORTS;

export type ServeOptions = Record<Protocol, boolean> & Record<`${Protocol}Port`, number> & {
  readonly state: string;
  readonly interface?: string[];
  readonly kv?: string;
  readonly root?: string;
  readonly cacheSize?: number;
  readonly grace: number;
  readonly watch: boolean;
  readonly json?: boolean;
  readonly admin?: Address | false;
  readonly adminName?: string[];
  readonly adminCert?: string;
  readonly adminKey?: string;
};

export function register(program: Command): void {
  const command = program.command("serve")
    .description("boot machines")
    .argument("[fleet]", "the fleet to serve and watch; without it, the stored revision")
    .option(
      "-i, --interface <name>",
      "an interface to answer on; repeat it for more",
      (name, names: string[] = []) => [...names, ...name.split(",")],
    )
    .addOption(stateOption())
    .addOption(
      new Option("--kv <url>", "a denokv server that nodes share; its token is in DENO_KV_ACCESS_TOKEN").env(
        "BOOTLOOM_KV",
      ),
    )
    .option("--root <dir>", "this node's boot files, in place of the fleet's root")
    .option("--cache-size <gigabytes>", "the size limit of the download cache (default: 32)", wholeNumber(1, 1_000_000))
    .option("--grace <seconds>", "how long transfers may continue after SIGTERM", wholeNumber(0, 86_400), 30)
    .option("--no-watch", "reload the fleet only on SIGHUP")
    .option(
      "--admin <address:port>",
      `the admin API and dashboard, with TLS unless on loopback (default: ${formatAddress(DEFAULT_ADMIN)})`,
      adminAddress,
    )
    .option("--no-admin", "turn the admin port off")
    .option(
      "--admin-name <name>",
      "a DNS name by which the admin port is reached; repeat it for more",
      (name, names: string[] = []) => [...names, name],
    )
    .option("--admin-cert <file>", "your own certificate chain for the admin port, in PEM")
    .option("--admin-key <file>", "the private key of --admin-cert, in PEM")
    .option("--json", "print events as JSON lines, even on a terminal");
  for (const [name, port] of Object.entries(PORTS)) {
    command.option(`--${name}-port <port>`, `the ${LABELS[name as Protocol]} port`, portNumber, port);
    command.option(`--no-${name}`, `turn ${LABELS[name as Protocol]} off`);
  }
  withExamples(
    command,
    "serve fleet.ts --interface eth1",
    "serve --state /var/lib/bootloom --interface eth1 --interface eth2",
  ).action(serve);
}

function adminAddress(text: string): Address {
  const address = parseAddress(text.replace(/^localhost:/, `${DEFAULT_ADMIN.host}:`));
  if (address && isIP(address.host)) return address;
  throw new InvalidArgumentError("Expected an IP address and a port, such as 127.0.0.1:6780 or [::]:6780.");
}

async function serve(fleet: string | undefined, options: ServeOptions): Promise<void> {
  const { admin, adminName: names, adminCert: cert, adminKey: key } = options;
  if (Boolean(cert) !== Boolean(key)) throw new Error("--admin-cert and --admin-key go together");
  const [{ resolve }, { isUrl }, { runService }] = await Promise.all([
    import("node:path"),
    import("../infra/compiled.ts"),
    import("../boot/run.ts"),
  ]);
  const port = (name: Protocol): number | undefined => options[name] ? options[`${name}Port`] : undefined;
  await runService({
    fleet,
    watch: options.watch,
    stateDir: options.state,
    kv: options.kv,
    root: options.root && (isUrl(options.root) ? options.root : resolve(options.root)),
    cacheBytes: options.cacheSize && options.cacheSize * 2 ** 30,
    interfaces: options.interface ?? [],
    ports: { tftp: port("tftp"), http: port("http"), https: port("https") },
    dhcpPorts: options.dhcp ? { dhcp: port("dhcp"), pxe: port("pxe"), dhcp6: port("dhcp6") } : {},
    admin: admin !== false && { address: admin, names, cert, key },
    graceMs: options.grace * 1000,
    json: options.json ?? !Deno.stdout.isTerminal(),
  });
  Deno.exit();
}
