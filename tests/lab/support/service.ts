import { fileURLToPath } from "node:url";

export const TOP = fileURLToPath(new URL("../../..", import.meta.url)).replace(/\/$/, "");

/** A running `bootloom serve`, and the events that it prints as JSON lines. */
export class Service {
  #events = [];
  #parsed = 0;

  constructor(namespace, program, { fleet, state, env }) {
    Object.assign(this, { namespace, program, fleet, state, env, pid: program.pid, exited: program.exited });
  }

  /** Every event so far. */
  get events() {
    const { raw } = this.program.stdout;
    const end = raw.lastIndexOf("\n") + 1;
    for (const line of raw.slice(this.#parsed, end).split("\n")) {
      if (line.startsWith("{")) this.#events.push(JSON.parse(line));
    }
    this.#parsed = end;
    return this.#events;
  }

  /**
   * The first event, past or future, that matches: a predicate, a kind, or fields (a RegExp matches text).
   * `from` is an earlier `events.length`.
   */
  async waitForEvent(wanted, timeoutMs = 60_000, from = 0) {
    const fields = typeof wanted === "string" ? { kind: wanted } : wanted;
    const matches = typeof wanted === "function"
      ? wanted
      : (event) =>
        Object.entries(fields).every(([key, value]) =>
          value instanceof RegExp ? value.test(event[key] ?? "") : event[key] === value
        );
    const what = `the event ${typeof wanted === "function" ? wanted : Deno.inspect(fields)}`;
    try {
      return await this.program.stdout.until(() => this.events.slice(from).find(matches), what, timeoutMs);
    } catch (error) {
      throw new Error(`${error.message}\nIts standard error:\n${this.program.stderr.tail()}`);
    }
  }

  /** Runs `bootloom ARGS --state STATE` beside the service. Returns `{ code, stdout, stderr }`. */
  run(args, options = {}) {
    return this.namespace.run([`${TOP}/scripts/run`, ...args, "--state", this.state], { env: this.env, ...options });
  }

  /** The same with `--json`, parsed. */
  async json(...args) {
    return JSON.parse((await this.run([...args, "--json"])).stdout);
  }

  signal(name) {
    this.program.signal(name);
  }

  /** SIGTERM; returns the exit code. */
  stop() {
    return this.program.stop(30_000);
  }

  /** SIGKILL. */
  kill() {
    return this.program.kill();
  }
}
