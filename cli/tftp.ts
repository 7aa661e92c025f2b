import { basename, dirname, join } from "node:path";
import { writeSync } from "node:fs";
import type { Command } from "commander";
import { type Content, fileContent } from "../mod/content/mod.ts";
import { messageOf, printable } from "../mod/text/printable.ts";
import { describePacket, type Sink, type TftpClientOptions, tftpGet, tftpPut } from "../mod/tftp/mod.ts";
import type { TftpResult } from "../mod/tftp/mod.ts";
import { wholeNumber } from "./options.ts";

interface Flags {
  port?: number;
  blockSize: number;
  window?: number;
  timeout?: number;
  retries: number;
  options: boolean;
  netascii?: boolean;
  trace?: boolean;
  progress?: boolean;
  json?: boolean;
}

const PROGRESS_MS = 200;

export function register(program: Command): void {
  const tftp = program.command("tftp").description("read or write a file on any TFTP server");
  withFlags(tftp.command("get"))
    .description("download a file")
    .argument("<remote>", "the file's name on the server")
    .argument("[local]", "a file, a folder, or - for standard output (default: the same name, here)")
    .action((server: string, remote: string, local: string | undefined, flags: Flags) => {
      if (local === "-" && flags.json) return fail("--json and the file cannot both go to standard output");
      return run("received", server, remote, flags, (options) => tftpGet(options, sinkFor(local, remote)));
    });
  withFlags(tftp.command("put"))
    .description("upload a file")
    .argument("<local>", "the file to send")
    .argument("[remote]", "its name on the server (default: the same name)")
    .action((server: string, local: string, remote: string | undefined, flags: Flags) =>
      run("sent", server, remote ?? basename(local), flags, (options) => tftpPut(options, contentOf(local)))
    );
}

function withFlags(command: Command): Command {
  return command
    .argument("<server>", "HOST, HOST:PORT or [IPV6]:PORT")
    .option("--port <number>", "the server's port (default: 69)", wholeNumber(1, 65_535))
    .option("--block-size <bytes>", "the block size to ask for", wholeNumber(8, 65_464), 1428)
    .option("--window <blocks>", "how many blocks to ask for per acknowledgement", wholeNumber(1, 65_535))
    .option(
      "--timeout <seconds>",
      "how long to wait before resending; also sent to the server as an option (default: 1)",
      wholeNumber(1, 255),
    )
    .option("--retries <count>", "how many times to resend before giving up", wholeNumber(0, 1000), 5)
    .option("--no-options", "ask for no options, as the oldest clients do")
    .option("--netascii", "convert line endings")
    .option("--trace", "print every packet on standard error")
    .option("--progress", "show progress (default: on a terminal)")
    .option("--no-progress", "show no progress")
    .option("--json", "print the result as JSON");
}

function parseServer(text: string): { host: string; port?: number } {
  const match = /^\[(.+)\](?::(.*))?$/.exec(text) ?? /^([^:]*):([^:]*)$/.exec(text);
  const [host, port] = match ? [match[1], match[2]] : [text];
  if (!host || (port !== undefined && !(/^[1-9]\d*$/.test(port) && Number(port) <= 65_535))) {
    throw new Error(`${JSON.stringify(text)} is not HOST, HOST:PORT or [IPV6]:PORT`);
  }
  return { host, port: port === undefined ? undefined : Number(port) };
}

async function run(
  verb: string,
  server: string,
  name: string,
  flags: Flags,
  transfer: (options: TftpClientOptions) => Promise<TftpResult>,
): Promise<void> {
  const started = performance.now();
  const progress = (flags.progress ?? (Deno.stderr.isTerminal() && !flags.trace)) ? new Progress() : undefined;
  const stop = new AbortController();
  const interrupt = (): void => stop.abort();
  const signals: Deno.Signal[] = Deno.build.os === "windows" ? ["SIGINT"] : ["SIGINT", "SIGTERM"];
  for (const signal of signals) Deno.addSignalListener(signal, interrupt);
  try {
    const { host, port } = parseServer(server);
    const { blockSize, window, timeout, retries, netascii } = flags;
    const result = await transfer({
      host,
      port: flags.port ?? port,
      name,
      netascii,
      retries,
      timeoutMs: (timeout ?? 1) * 1000,
      ...(flags.options && { blockSize, window, serverTimeoutSeconds: timeout, exchangeSize: true }),
      signal: stop.signal,
      onProgress: (bytes, size) => progress?.show(bytes, size),
      onPacket: (direction, bytes, peer) => {
        if (!flags.trace) return;
        const at = ((performance.now() - started) / 1000).toFixed(3);
        console.error(
          `${at} ${direction === "sent" ? ">" : "<"} ${peer.hostname} ${peer.port} ${describePacket(bytes)}`,
        );
      },
    }).finally(() => progress?.clear());
    const seconds = Math.round(performance.now() - started) / 1000;
    const terms = `block size ${result.blockSize}, window ${result.window}`;
    if (flags.json) console.log(JSON.stringify({ name, ...result, seconds }));
    else console.error(`${printable(name)}: ${verb} ${result.bytes} bytes in ${seconds} s (${terms})`);
  } catch (error) {
    fail(`${name}: ${messageOf(error)}`);
  } finally {
    for (const signal of signals) Deno.removeSignalListener(signal, interrupt);
  }
}

function fail(message: string): void {
  console.error(`bootloom tftp: ${printable(message)}`);
  Deno.exitCode = 1;
}

class Progress {
  readonly #terminal = Deno.stderr.isTerminal();
  #shownAt = -Infinity;

  show(bytes: number, size: number | undefined): void {
    if (performance.now() - this.#shownAt < PROGRESS_MS && bytes !== size) return;
    this.#shownAt = performance.now();
    const share = size ? ` of ${size} (${Math.min(100, Math.floor(bytes / size * 100))}%)` : "";
    writeSync(2, `${bytes}${share}${size ? "" : " bytes"}${this.#terminal ? "\r" : "\n"}`);
  }

  clear(): void {
    if (this.#terminal) writeSync(2, "\x1b[K");
  }
}

function contentOf(local: string): Content {
  if (!statOf(local)) throw new Error(`there is no file ${local} here`);
  const content = fileContent(local);
  if (content.size > 0) return content;
  // A file under /proc has content even though its reported size is 0.
  using file = Deno.openSync(local);
  if (file.readSync(new Uint8Array(1))) {
    throw new Error(`${local} does not tell its size; copy it to a plain file first`);
  }
  return content;
}

function sinkFor(local: string | undefined, remote: string): Sink {
  if (local === "-") return { write: (bytes) => writeAll(Deno.stdout, bytes), commit(): void {}, abort(): void {} };
  let path = local ?? ".";
  if (path.endsWith("/") && !statOf(path)) throw new Error(`the folder ${path} does not exist`);
  if (statOf(path)?.isDirectory) {
    const name = remote.split(/[/\\]/).at(-1)!;
    if (["", ".", ".."].includes(name)) throw new Error("that does not end in a file name; name the local file too");
    path = join(path, name);
  }
  const existing = statOf(path);
  if (!existing || existing.isFile) return replacingSink(existing ? Deno.realPathSync(path) : path, existing?.mode);
  // A device or a pipe, such as /dev/null, must be written to and not replaced.
  const file = Deno.openSync(path, { write: true });
  return { write: (bytes) => writeAll(file, bytes), commit: () => file.close(), abort: () => file[Symbol.dispose]() };
}

/** The file at `path` stays as it is until the whole download has arrived. */
function replacingSink(path: string, mode?: number | null): Sink {
  if (!statOf(dirname(path))?.isDirectory) throw new Error(`the folder ${dirname(path)} does not exist`);
  const partial = join(dirname(path), `.tftp-${crypto.randomUUID()}.part`);
  const file = Deno.openSync(partial, { write: true, createNew: true, mode: (mode ?? 0o666) & 0o777 });
  return {
    write: (bytes) => writeAll(file, bytes),
    commit(): void {
      file.syncSync();
      file.close();
      Deno.renameSync(partial, path);
    },
    abort(): void {
      file[Symbol.dispose]();
      if (statOf(partial)) Deno.removeSync(partial);
    },
  };
}

function writeAll(file: { writeSync(bytes: Uint8Array): number }, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
}

function statOf(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}
