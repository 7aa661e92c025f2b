import { createHash } from "node:crypto";
import { cpSync, existsSync, rmSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Command, Option } from "commander";
import { allPackaged } from "../boot/media/catalog.ts";
import { EMBEDDED_FOLDER, EMBEDDED_ID } from "../boot/media/embedded.ts";
import { messageOf } from "../mod/text/printable.ts";
import { formatSize } from "../mod/text/size.ts";
import { BINARY_FLAGS, SETTINGS } from "./flags.ts";

interface BuildOptions {
  readonly out: string;
  readonly loaders?: boolean | string;
  readonly target?: (keyof typeof TARGETS)[];
}

const TOP = fileURLToPath(new URL("..", import.meta.url));
const TARGETS = { x86_64: "x86_64-unknown-linux-gnu", arm64: "aarch64-unknown-linux-gnu" } as const;

/** The whole program as one file. */
async function bundle({ out, loaders }: BuildOptions): Promise<void> {
  Deno.mkdirSync(out, { recursive: true });
  const program = resolve(out, "bootloom.js");
  await deno(TOP, "bundle", "--quiet", "--config", "deno.json", "--output", program, "main.ts");
  Deno.writeTextFileSync(
    program,
    // Without --cached-only, Deno would download any npm package that a fleet imports.
    `#!/usr/bin/env -S deno run --allow-all --cached-only ${SETTINGS.join(" ")}\n${Deno.readTextFileSync(program)}`,
  );
  Deno.chmodSync(program, 0o755);
  report(program);
  rmSync(join(out, EMBEDDED_FOLDER), { recursive: true, force: true });
  if (loaders) gatherLoaders(loaders === true ? "/" : loaders, join(out, EMBEDDED_FOLDER));
}

function gatherLoaders(root: string, folder: string): void {
  const paths = allPackaged().flatMap(({ paths }) => paths.find((path) => existsSync(join(root, path))) ?? []);
  if (paths.length === 0) throw new Error(`there is no loader under ${root} to embed; run scripts/setup lab`);
  const id = createHash("sha256");
  for (const path of paths) {
    const bytes = Deno.readFileSync(join(root, path));
    id.update(`${path} ${bytes.length}\n`).update(bytes);
    Deno.mkdirSync(dirname(join(folder, path)), { recursive: true });
    Deno.writeFileSync(join(folder, path), bytes);
    console.error(`  with ${path}`);
  }
  Deno.writeTextFileSync(join(folder, EMBEDDED_ID), id.digest("hex").slice(0, 16));
}

async function compile(options: BuildOptions): Promise<void> {
  const targets = options.target ?? ["x86_64", "arm64"] as const;
  if (Deno.env.get("DENORT_BIN") && targets.length > 1) {
    throw new Error("DENORT_BIN is the runtime of one architecture; name that one with --target");
  }
  await bundle(options);
  // Compile a copy in a temporary folder. Deno would otherwise embed the node_modules of any enclosing project.
  const stage = Deno.makeTempDirSync({ prefix: "bootloom-build-" });
  try {
    const extras = options.loaders ? [EMBEDDED_FOLDER] : [];
    for (const name of ["bootloom.js", ...extras]) {
      cpSync(join(options.out, name), join(stage, name), { recursive: true });
    }
    for (const target of targets) {
      const binary = resolve(options.out, `bootloom-${target}`);
      const flags = [...BINARY_FLAGS, ...extras.map((name) => `--include=${name}`), "--target", TARGETS[target]];
      await deno(stage, "compile", "--quiet", "--no-check", ...flags, "--output", binary, "bootloom.js");
      report(binary);
    }
  } finally {
    rmSync(stage, { recursive: true });
  }
}

async function deno(cwd: string, ...args: string[]): Promise<void> {
  const { success } = await new Deno.Command(Deno.execPath(), { args, cwd }).spawn().status;
  if (success) return;
  const hint = args[0] === "compile" ? "; it downloads Deno's runtime, denort, unless DENORT_BIN names a copy" : "";
  throw new Error(`deno ${args[0]} failed${hint}`);
}

function report(file: string): void {
  console.error(`Built ${file} (${formatSize(Deno.statSync(file).size)})`);
}

const program = new Command("scripts/build");
for (
  const command of [
    program.command("bundle", { isDefault: true }).description("one JavaScript file for Deno").action(bundle),
    program.command("compile").description("one binary for each architecture").action(compile)
      .addOption(new Option("--target <arch...>", "default: all").choices(Object.keys(TARGETS))),
  ]
) {
  command.option("--out <dir>", "where the results go", join(TOP, "dist"))
    .option("--loaders [root]", "embed this machine's boot loaders, or those of packages unpacked in a folder");
}
await program.parseAsync(Deno.args, { from: "user" }).catch((error) => {
  console.error(`build: ${messageOf(error)}`);
  Deno.exit(1);
});
