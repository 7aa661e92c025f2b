import { Transcript } from "./transcript.ts";

export interface ProgramOptions {
  /** What error messages call it. */
  name?: string;
  cwd?: string;
  env?: Record<string, string>;
}

export interface RunOptions extends ProgramOptions {
  /** Whether a non-zero exit is an error. Default true. */
  check?: boolean;
  /** The program is killed after this long. Default 60 s. */
  timeoutMs?: number;
}

export interface Outcome {
  code: number;
  stdout: string;
  stderr: string;
}

// Debian keeps these out of an ordinary user's PATH.
const SYSTEM_PATH = "/usr/sbin:/sbin";

/** A running child process whose output is kept. */
export class Program implements AsyncDisposable {
  readonly stdout: Transcript;
  readonly stderr: Transcript;
  /** Both streams, in order of arrival. */
  readonly output: Transcript;
  /** The exit code; 128 plus the signal's number if one ended it. */
  readonly exited: Promise<number>;
  #child: Deno.ChildProcess;
  #input: WritableStreamDefaultWriter<Uint8Array>;
  #running = true;

  constructor([command, ...args]: string[], { name = command, cwd, env }: ProgramOptions = {}) {
    this.#child = new Deno.Command(command, {
      args,
      cwd,
      env: { PATH: `${Deno.env.get("PATH")}:${SYSTEM_PATH}`, ...env },
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    const [out, outCopy] = this.#child.stdout.tee();
    const [err, errCopy] = this.#child.stderr.tee();
    this.stdout = new Transcript(name, out);
    this.stderr = new Transcript(name, err);
    this.output = new Transcript(name, outCopy, errCopy);
    this.#input = this.#child.stdin.getWriter();
    this.exited = this.#child.status.then(async ({ code }) => {
      this.#running = false;
      await this.closeInput();
      // A daemon that it left behind can hold the pipes open for ever.
      await within(500, Promise.all([this.stdout.ended, this.stderr.ended, this.output.ended]));
      return code;
    });
  }

  get pid(): number {
    return this.#child.pid;
  }

  get running(): boolean {
    return this.#running;
  }

  waitFor(pattern: string | RegExp, timeoutMs?: number, from?: number): Promise<RegExpMatchArray> {
    return this.output.waitFor(pattern, timeoutMs, from);
  }

  write(text: string): Promise<void> {
    return this.#input.write(new TextEncoder().encode(text));
  }

  closeInput(): Promise<void> {
    return this.#input.close().catch(() => {}); // closed already, from either end
  }

  signal(signal: Deno.Signal): void {
    try {
      if (this.#running) this.#child.kill(signal);
    } catch {
      // The process has already exited.
    }
  }

  /** Asks it to end, and kills it if it has not after `graceMs`. */
  async stop(graceMs = 5000): Promise<number> {
    this.signal("SIGTERM");
    return await within(graceMs, this.exited) ?? this.kill();
  }

  kill(): Promise<number> {
    this.signal("SIGKILL");
    return this.exited;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
  }
}

/** Runs a command to its end. */
export async function run(argv: string[], options: RunOptions = {}): Promise<Outcome> {
  const { check = true, timeoutMs = 60_000, name = argv.join(" ") } = options;
  const program = new Program(argv, options);
  await program.closeInput();
  const code = await within(timeoutMs, program.exited);
  if (code === undefined) {
    await program.kill();
    throw new Error(`${name} did not finish in ${timeoutMs / 1000} s:\n${program.output.tail()}`);
  }
  if (check && code !== 0) throw new Error(`${name} failed with status ${code}:\n${program.output.tail()}`);
  return { code, stdout: program.stdout.raw, stderr: program.stderr.raw };
}

async function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  const late = Promise.withResolvers<undefined>();
  const timer = setTimeout(() => late.resolve(undefined), ms);
  try {
    return await Promise.race([work, late.promise]);
  } finally {
    clearTimeout(timer);
  }
}
