// `import "bootloom"` for other programs, such as a fleet's own tests in Node, which cannot run TypeScript inside a
// package. When Bootloom itself reads a fleet, that import gives mod.ts. A test checks that the two behave alike.
import { spawnSync } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";

export function defineFleet(fleet) {
  return fleet;
}

export function secret(source) {
  const value = { secret: typeof source === "string" ? { env: source } : source };
  return Object.defineProperty(value, "toString", {
    value: () => {
      throw new TypeError("a secret cannot be joined into text; put it in vars and write {{ vars.name }} in the text");
    },
  });
}

export function readCsv(path) {
  const launcher = fileURLToPath(new URL("../../bin/bootloom", import.meta.url));
  const { status, stdout, stderr, error } = spawnSync(launcher, [path instanceof URL ? fileURLToPath(path) : path], {
    env: { ...process.env, BOOTLOOM_ENTRY: "packaging/npm/read_csv.ts" },
    encoding: "utf8",
    maxBuffer: 2 ** 29,
  });
  if (status !== 0) throw error ?? new Error(stderr.trim());
  process.stderr.write(stderr);
  return JSON.parse(stdout);
}
