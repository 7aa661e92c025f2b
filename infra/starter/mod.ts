import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { declarations } from "./declarations.ts";

export { declarations };

export interface StarterFile {
  /** Relative to the folder. */
  readonly path: string;
  readonly outcome: "created" | "updated" | "kept";
  /** What the user should add to a file that existed already. */
  readonly advice?: string;
}

const TYPES = ".bootloom/types/bootloom.d.ts";
const STATE = ".bootloom/state";

const FLEET = `// Your machines, and what each one boots. After a change, run: bootloom check fleet.ts
import { defineFleet } from "bootloom";

export default defineFleet({
  // Kernels, initrds and ISOs go in this folder.
  root: "files",

  networks: {
    // Change this to the network of the interface that you serve.
    lan: {
      subnet: "192.0.2.0/24",
      // If another DHCP server gives out the addresses, replace the next three keys with: mode: "proxy",
      pool: ["192.0.2.100", "192.0.2.200"],
      router: "192.0.2.1",
      dns: ["192.0.2.1"],
    },
  },

  // What a machine can boot.
  profiles: {
    disk: { type: "local", title: "Boot from the local disk" },
    netboot: { type: "chain", title: "Installers from netboot.xyz", url: "http://boot.netboot.xyz", fallback: "disk" },
    menu: { type: "menu", items: ["disk", "netboot"], default: "disk", timeout: 10 },
    // Put a kernel and an initrd in files/, and each host gets its own arguments:
    // linux: {
    //   type: "linux",
    //   kernel: "vmlinuz",
    //   initrd: "initrd.img",
    //   args: ["hostname={{ host.name }}", "role={{ vars.role }}"],
    // },
  },

  // Settings that hosts share.
  templates: {
    worker: { profile: "menu", vars: { role: "worker" } },
  },

  // This is TypeScript, so a loop or readCsv("hosts.csv") can make the hosts too.
  hosts: {
    node1: { extends: "worker", mac: "52:54:00:00:00:01", ip: "192.0.2.11" },
  },

  // A machine that is not listed above gets an address and boots nothing. To show it the menu:
  // unknownHosts: { profile: "menu" },
});
`;

const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

/** An existing file that does not contain `mark` gets the `advice`. */
const FILES: readonly { path: string; text: string; mark?: string; advice?: string }[] = [
  { path: "fleet.ts", text: FLEET },
  {
    path: ".gitignore",
    text: `# Leases and private keys\n${STATE}\n`,
    mark: ".bootloom",
    advice: `add the line ${STATE}, since that folder holds private keys`,
  },
  {
    path: "deno.json",
    text: json({ imports: { bootloom: `./${TYPES}` } }),
    mark: "bootloom",
    advice: `for editor types, add "bootloom": "./${TYPES}" to its imports`,
  },
  {
    path: "tsconfig.json",
    text: json({
      compilerOptions: {
        strict: true,
        noEmit: true,
        target: "esnext",
        module: "preserve",
        moduleResolution: "bundler",
        allowImportingTsExtensions: true,
        paths: { bootloom: [`./${TYPES}`] },
      },
    }),
    mark: "bootloom",
    advice: `for editor types, add "bootloom": ["./${TYPES}"] to compilerOptions.paths`,
  },
];

/** Writes the starter files that the folder lacks. The only file that it ever replaces is its own copy of the types. */
export function writeStarter(dir: string): StarterFile[] {
  Deno.mkdirSync(join(dir, dirname(TYPES)), { recursive: true });
  const written = FILES.map(({ path, text, mark, advice }): StarterFile => {
    // Deno prefers deno.json, so a new one would hide the settings in deno.jsonc.
    if (path === "deno.json" && existsSync(join(dir, "deno.jsonc"))) path = "deno.jsonc";
    if (create(join(dir, path), text)) return { path, outcome: "created" };
    return { path, outcome: "kept", advice: mark && !textOf(join(dir, path)).includes(mark) ? advice : undefined };
  });
  const hadRoot = existsSync(join(dir, "files"));
  if (!hadRoot) Deno.mkdirSync(join(dir, "files"));
  return [...written, { path: "files/", outcome: hadRoot ? "kept" : "created" }, writeTypes(join(dir, TYPES))];
}

function writeTypes(file: string): StarterFile {
  const text = declarations();
  if (create(file, text)) return { path: TYPES, outcome: "created" };
  const old = textOf(file);
  if (old === text) return { path: TYPES, outcome: "kept" };
  if (old.split("\n", 1)[0] !== text.split("\n", 1)[0]) {
    return { path: TYPES, outcome: "kept", advice: "Bootloom did not write it; delete it to get this version's types" };
  }
  Deno.writeTextFileSync(file, text);
  return { path: TYPES, outcome: "updated" };
}

function create(file: string, text: string): boolean {
  try {
    Deno.writeTextFileSync(file, text, { createNew: true });
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.AlreadyExists) return false;
    throw error;
  }
}

function textOf(file: string): string {
  return existsSync(file) && Deno.statSync(file).isFile ? Deno.readTextFileSync(file) : "";
}
