// Starts the child process that loads a fleet, and takes in its answer. A worker would not do: it cannot be stopped in
// a busy loop, and when it runs out of memory the whole process dies.
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { unlessAborted } from "../../mod/collections/unless_aborted.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { FleetError } from "../fault.ts";
import { parseInSteps } from "../json_steps.ts";
import { paced } from "../pace.ts";
import { Printed } from "./printed.ts";
import {
  type Answer,
  CHILD_ARGUMENT,
  type Job,
  type Limits,
  LOOP_HINT,
  MARK,
  type Message,
  OVER_MEMORY,
} from "./protocol.ts";

/** On Linux, the running program, even after an upgrade has replaced its file. The binary may start nothing else. */
export const OWN_PROGRAM = "/proc/self/exe";
const MEMORY_VARIABLE = "BOOTLOOM_FLEET_MEMORY";
/** 100,000 hosts take about 1,000 MB as YAML, and up to 1,300 MB written out in TypeScript. */
const DEFAULT_MEGABYTES = 2048;
/** What the child sends ends up in this process's memory, which the child's limit does not cover. */
const MAX_OUTPUT = 256 << 20;
/** How V8 and the kernel end a process that has no memory left. */
const MEMORY_SIGNALS: readonly string[] = ["SIGTRAP", "SIGABRT", "SIGILL", "SIGKILL"];

export interface ChildOptions {
  /** Aborting kills the child, and rejects at once with the signal's reason. */
  readonly signal?: AbortSignal;
  readonly limits?: Partial<Limits>;
}

/**
 * Does `task` in a child process with bounded time and memory. Every file that the child read is added to `files`, even
 * when it fails or is killed, so that the caller can watch those files for a fix. Throws `FleetError`.
 */
export async function runInChild(
  task: Job["task"],
  file: string,
  files: Set<string>,
  { signal, limits: given }: ChildOptions = {},
): Promise<unknown> {
  files.add(resolve(file));
  signal?.throwIfAborted();
  const limits = { megabytes: memoryLimit(), codeMs: 60_000, totalMs: 300_000, ...given };
  const child = spawn({ task, file, parent: Deno.pid, cwd: workingDirectory(), limits });
  const fault = (message: string, hint?: string): FleetError =>
    new FleetError([{ severity: "error", path: [], message, hint, file }]);

  const giveUp = new AbortController();
  const stop = signal ? AbortSignal.any([signal, giveUp.signal]) : giveUp.signal;
  const timer = setTimeout(() => {
    const message = `the fleet did not load within ${limits.totalMs / 1000} seconds`;
    giveUp.abort(fault(message, `check that the file system of ${[...files].at(-1)} answers`));
  }, limits.totalMs);
  const printed = new Printed();
  const finished = Promise.all([
    readAnswer(textOf(child.stdout, stop), file, files, printed),
    child.status,
    printed.addAll(textOf(child.stderr, stop)),
  ]);
  // A process that waits for a stalled file system may outlive SIGKILL, so nothing waits for it to end.
  const [answer, status] = await unlessAborted(finished, stop).catch((error) => {
    abandon(child);
    giveUp.abort();
    throw error;
  }).finally(() => clearTimeout(timer));

  // After a crash, what the child printed is V8's dump.
  if (!status.signal) await printed.show();
  if (answer && "result" in answer) return answer.result;
  if (answer) throw new FleetError(answer.faults);
  if (status.code === OVER_MEMORY) {
    throw fault(`loading the fleet used more than ${limits.megabytes} MB`, `${LOOP_HINT}, or raise ${MEMORY_VARIABLE}`);
  }
  if (MEMORY_SIGNALS.includes(status.signal ?? "")) {
    throw fault(`loading the fleet was ended by ${status.signal}, most likely for lack of memory`, LOOP_HINT);
  }
  throw fault(`the process that loads the fleet ended with ${status.signal ?? `status ${status.code}`}`);
}

function memoryLimit(): number {
  const text = Deno.env.get(MEMORY_VARIABLE)?.trim();
  if (!text) return DEFAULT_MEGABYTES;
  if (/^\d{3,9}$/.test(text) && Number(text) >= 256) return Number(text);
  throw new Error(`${MEMORY_VARIABLE} is ${JSON.stringify(text)}; give a whole number of megabytes, 256 or more`);
}

/** Undefined if the directory has been deleted. */
function workingDirectory(): string | undefined {
  try {
    return Deno.cwd();
  } catch {
    return undefined;
  }
}

function spawn(job: Job): Deno.ChildProcess {
  const env: Record<string, string> = { ...Deno.env.toObject(), DENO_NO_UPDATE_CHECK: "1" };
  if (env.DENO_DIR) env.DENO_DIR = resolve(env.DENO_DIR);
  const isRestricted = Deno.permissions.querySync({ name: "run" }).state !== "granted";
  // Deno refuses these variables to a process that may start only some programs.
  for (const name of isRestricted ? Object.keys(env) : []) if (/^(DY)?LD_/i.test(name)) delete env[name];
  try {
    return new Deno.Command(Deno.build.os === "linux" ? OWN_PROGRAM : Deno.execPath(), {
      args: [...Deno.build.standalone ? [] : denoArguments(isRestricted), CHILD_ARGUMENT, JSON.stringify(job)],
      // `spawn` blocks until the child is in this directory, so it must not be one that can stall.
      cwd: "/",
      env,
      clearEnv: true,
      stdout: "piped",
      stderr: "piped",
    }).spawn();
  } catch (error) {
    throw new Error(`cannot start the process that loads the fleet: ${messageOf(error)}`);
  }
}

/** What makes Deno run this same program, from its source or from the bundle. */
function denoArguments(isRestricted: boolean): string[] {
  const path = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));
  const permissions = isRestricted ? ["--allow-read", "--allow-env", "--allow-ffi"] : ["--allow-all"];
  const program = import.meta.url.endsWith(".ts")
    ? ["--config", path("../../deno.json"), path("../../main.ts")]
    : ["--no-config", "--no-lock", "--unstable-worker-options", path("")];
  return ["run", "--quiet", "--no-prompt", "--cached-only", ...permissions, ...program];
}

function textOf(bytes: ReadableStream<Uint8Array<ArrayBuffer>>, signal: AbortSignal): AsyncIterable<string> {
  return bytes.pipeThrough(new TextDecoderStream(), { signal });
}

async function readAnswer(
  output: AsyncIterable<string>,
  file: string,
  files: Set<string>,
  printed: Printed,
): Promise<Answer | undefined> {
  let answer: Answer | undefined;
  let pieces: string[] | undefined;
  let size = 0;
  for await (let text of output) {
    if ((size += text.length) > MAX_OUTPUT) {
      const message = `the fleet comes to more than ${MAX_OUTPUT >> 20} MiB of data`;
      throw new FleetError([{ severity: "error", path: [], message, hint: LOOP_HINT, file }]);
    }
    while (text) {
      const end = text.indexOf(pieces ? "\n" : MARK);
      const before = end < 0 ? text : text.slice(0, end);
      text = text.slice(before.length + 1);
      if (pieces) pieces.push(before);
      else printed.add(before);
      if (end < 0) break;
      const message = pieces && await paced(parseInSteps(pieces)) as Message;
      if (message && "file" in message) files.add(message.file);
      else answer ??= message;
      pieces = pieces ? undefined : [];
    }
  }
  return answer;
}

function abandon(child: Deno.ChildProcess): void {
  try {
    child.kill("SIGKILL");
    child.unref();
  } catch {
    // It has ended already.
  }
}
