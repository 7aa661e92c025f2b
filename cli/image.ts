import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Command } from "commander";
import type { ContainerReport } from "../mod/lz4/mod.ts";
import { readTextFile } from "../mod/text/decode.ts";
import { messageOf, printable } from "../mod/text/printable.ts";
import { wholeNumber, withExamples } from "./options.ts";

interface PackFlags {
  readonly firmware: string;
  readonly dtb: string;
  readonly output: string;
  readonly key?: string;
  readonly release: number;
  readonly json?: boolean;
}

const DTB_MAGIC = "d00dfeed";
const MAX_KEY_BYTES = 1 << 16;

export function register(program: Command): void {
  const image = program.command("image").description("build or examine a NetBoot LZ4 container");
  withExamples(image, "image pack --firmware fw.bin --dtb board.dtb --output boot.img", "image inspect boot.img");
  const packing = image.command("pack")
    .description("build a container from firmware and a device tree")
    .requiredOption("--firmware <file>", "the next boot stage")
    .requiredOption("--dtb <file>", "the device tree")
    .requiredOption("-o, --output <file>", "the container to write")
    .option("--key <file>", "sign with this Ed25519 private key, in PEM")
    .option("--release <number>", "the release number in each partition", wholeNumber(0, 65_535), 1)
    .option("--json", "describe the result as JSON")
    .action(pack);
  withExamples(packing, "image pack --firmware fw.bin --dtb board.dtb --output boot.img --key key.pem");
  const inspecting = image.command("inspect")
    .description("check a container's CRCs, blocks and signatures; exit 1 if it is damaged")
    .argument("<file>", "the container")
    .option("--json", "print the result as JSON")
    .action(inspect);
  withExamples(inspecting, "image inspect boot.img");
}

async function pack({ output, release, json, ...paths }: PackFlags): Promise<void> {
  const { inspectContainer, MAX_IMAGE_BYTES, packContainer, parseSigningKey } = await import("../mod/lz4/mod.ts");
  const [firmware, dtb] = [paths.firmware, paths.dtb].map((path) => read(path, MAX_IMAGE_BYTES));
  const key = paths.key
    ? about(paths.key, (path) => parseSigningKey(readTextFile(path, MAX_KEY_BYTES).text))
    : undefined;
  const target = existsSync(output) ? Deno.realPathSync(output) : output;
  if (existsSync(target) && !Deno.statSync(target).isFile) throw new Error(`${output} is not a regular file`);
  if ([paths.firmware, paths.dtb, paths.key].some((path) => path && Deno.realPathSync(path) === target)) {
    throw new Error(`${output} is one of the inputs; name another output`);
  }
  const container = packContainer({ firmware, dtb, key, release });
  const report = inspectContainer(container);
  about(output, () => replace(target, container));
  const isTree = Buffer.from(dtb.subarray(0, 4)).toString("hex") === DTB_MAGIC;
  print(output, isTree ? report : { ...report, warnings: [`${paths.dtb} does not start as a device tree does`] }, json);
}

async function inspect(file: string, { json }: { json?: boolean }): Promise<void> {
  const { inspectContainer, MAX_IMAGE_BYTES } = await import("../mod/lz4/mod.ts");
  try {
    // LZ4 can make data a little longer.
    const bytes = read(file, MAX_IMAGE_BYTES * 2);
    print(file, about(file, () => inspectContainer(bytes)), json);
  } catch (error) {
    if (json) console.log(JSON.stringify({ ok: false, error: messageOf(error) }, null, 2));
    throw error;
  }
}

function print(file: string, report: ContainerReport, json: boolean | undefined): void {
  if (json) return console.log(JSON.stringify({ ok: true, ...report }, null, 2));
  const { size, publicKey, partitions, warnings } = report;
  console.log(
    `${printable(file)} is sound: ${size} bytes, ${publicKey ? `signed by Ed25519 key ${publicKey}` : "unsigned"}`,
  );
  partitions.forEach(({ type, size, storedSize, encoding, release, unit, sha256 }, place) => {
    const sizes = `${size} bytes (${storedSize} as ${encoding})`;
    console.log(`  ${place + 1}  ${type.padEnd(11)}  ${sizes}, release ${release}, unit ${unit}, sha256 ${sha256}`);
  });
  for (const warning of warnings) console.error(`warning: ${printable(warning)}`);
}

function read(path: string, most: number): Uint8Array {
  return about(path, () => {
    const { isFile, size } = Deno.statSync(path);
    if (!isFile) throw new Error("it is not a regular file");
    if (size > most) throw new Error(`it has ${size} bytes, which is more than a container holds`);
    return Deno.readFileSync(path);
  });
}

/** Replaces the file atomically, so that a server never sends a half-written one. */
function replace(path: string, bytes: Uint8Array): void {
  const partial = join(dirname(path), `.image-${crypto.randomUUID()}.part`);
  try {
    Deno.writeFileSync(partial, bytes, { createNew: true });
    Deno.renameSync(partial, path);
  } finally {
    if (existsSync(partial)) Deno.removeSync(partial);
  }
}

function about<T>(path: string, work: (path: string) => T): T {
  try {
    return work(path);
  } catch (error) {
    throw new Error(`${path}: ${error instanceof Deno.errors.NotFound ? "no such file or folder" : messageOf(error)}`);
  }
}
