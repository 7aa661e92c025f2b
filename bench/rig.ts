import { randomFillSync } from "node:crypto";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Namespace, type Program } from "../mod/lab/mod.ts";
import { CLIENT, RACKS, SERVER } from "./plan.ts";
import { formatNumber, type Samples } from "./report.ts";

export const TOP: string = fileURLToPath(new URL("..", import.meta.url)).replace(/\/$/, "");
export const DEVICE = "eth0";
export const MIB = 2 ** 20;
export const DENO: readonly string[] = [Deno.execPath(), "run", "--quiet", "-A", "--config", `${TOP}/deno.json`];

const OPEN_FILES = ["sh", "-c", 'ulimit -n "$(ulimit -Hn)" && exec "$@"', "sh"];
const LONGEST_MS = 900_000;

export interface RigOptions {
  readonly rounds: number;
  readonly quick: boolean;
  readonly alone: boolean;
}

export interface Contender<Server extends AsyncDisposable = AsyncDisposable> {
  readonly name: string;
  readonly isPeer?: boolean;
  start(): Promise<Server>;
}

/** Two namespaces on one wire, for the server and for the load, and a folder of files to serve. */
export class Rig implements AsyncDisposable {
  readonly dir: string;
  readonly files: string;

  private constructor(readonly server: Namespace, readonly client: Namespace, readonly options: RigOptions) {
    this.dir = server.dir;
    this.files = `${server.dir}/files`;
  }

  static async create(options: RigOptions): Promise<Rig> {
    const rig = new Rig(await Namespace.create(), await Namespace.create(), options);
    const { server, client } = rig;
    try {
      Deno.mkdirSync(rig.files);
      await server.ip(`link add ${DEVICE} type veth peer name ${DEVICE} netns ${client.name}`);
      await server.ip(`address add ${SERVER}/12 dev ${DEVICE}`, `link set ${DEVICE} up`);
      await client.ip(`address add ${CLIENT}/12 dev ${DEVICE}`, `link set ${DEVICE} up`);
      await client.ip(`route add local ${RACKS.subnet} dev lo`);
      await server.ip(`route add ${RACKS.subnet} via ${CLIENT}`);
      return rig;
    } catch (error) {
      await rig[Symbol.asyncDispose]();
      throw error;
    }
  }

  /** The real size of a load, or the one for `--quick`. */
  size<T>(full: T, quick: T): T {
    return this.options.quick ? quick : full;
  }

  write(name: string, data: string | Uint8Array): string {
    const path = `${this.dir}/${name}`;
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeFileSync(path, typeof data === "string" ? new TextEncoder().encode(data) : data);
    return path;
  }

  /** Adds a boot file of random bytes, and returns its path. */
  addFile(name: string, bytes: number): string {
    return this.write(`files/${name}`, randomFillSync(new Uint8Array(bytes)));
  }

  /** Starts a server, and waits until it has each port, such as `udp:69`. */
  async listen(argv: string[], ports: readonly string[], env?: Record<string, string>): Promise<Program> {
    const program = this.server.spawn([...OPEN_FILES, ...argv], { name: argv[0], cwd: this.dir, env });
    await this.until(program, async () => {
      const { stdout } = await this.server.run(["ss", "-Htuln"]);
      return ports.every((port) => new RegExp(`^${port.replace(":", " .*:")} `, "m").test(stdout));
    });
    return program;
  }

  async until(program: Program, isReady: () => boolean | Promise<boolean>): Promise<void> {
    for (const end = Date.now() + LONGEST_MS; !await isReady(); await sleep(20)) {
      if (!program.running || Date.now() > end) {
        throw new Error(`${program.output.name} did not start:\n${program.output.tail()}`);
      }
    }
  }

  /** Runs a load to its end, and returns what it printed. */
  async load(argv: readonly string[], check = true): Promise<string> {
    const options = { name: argv.join(" "), cwd: this.dir, timeoutMs: LONGEST_MS, check };
    const { stdout, stderr } = await this.client.run([...OPEN_FILES, ...argv], options);
    return check ? stdout : stdout + stderr;
  }

  /** Runs one of our own generators, which prints its figures as JSON. */
  async generate(script: string, ...args: (string | number)[]): Promise<Record<string, number>> {
    return JSON.parse(await this.load([...DENO, `${TOP}/bench/${script}`, ...args.map(String)]));
  }

  /** Starts one of our own loads, and waits until it is ready for a line on its standard input. */
  async startLoad(script: string, ...args: (string | number)[]): Promise<Program> {
    const program = this.client.spawn([...DENO, `${TOP}/bench/load/${script}`, ...args.map(String)], { name: script });
    await program.waitFor(/^ready$/m);
    return program;
  }

  /** The figures that such a load prints at its end. */
  async resultOf(program: Program): Promise<Record<string, number>> {
    if (await program.exited !== 0) throw new Error(`${program.output.name} failed:\n${program.output.tail()}`);
    return JSON.parse(program.stdout.raw);
  }

  /** Measures each contender in turn, freshly started and alone, once a round. */
  async alternate<Server extends AsyncDisposable>(
    contenders: readonly Contender<Server>[],
    measure: (server: Server, name: string) => Promise<Record<string, number>>,
  ): Promise<Samples> {
    const chosen = contenders.filter(({ isPeer }) => !(isPeer && this.options.alone));
    const samples: Samples = new Map(chosen.map(({ name }) => [name, []]));
    for (let round = 1; round <= this.options.rounds; round++) {
      for (const { name, start } of chosen) {
        await using server = await start();
        const figures = await measure(server, name);
        samples.get(name)!.push(figures);
        const shown = Object.entries(figures).map(([key, value]) => `${key} ${formatNumber(value)}`);
        console.error(`  ${round} ${name}: ${shown.join(", ")}`);
      }
    }
    return samples;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.server.close(), this.client.close()]);
  }
}
