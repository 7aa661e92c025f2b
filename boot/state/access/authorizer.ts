import { resolve } from "node:path";
import { isUrl } from "../../../infra/compiled.ts";
import type { Secrets } from "../../../infra/secrets.ts";
import type { Authorize } from "../../../infra/types/mod.ts";
import { isRecord } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { unlessAborted } from "../../../mod/collections/unless_aborted.ts";
import { loadTextFile } from "../../../mod/files/mod.ts";
import { seconds } from "../../../mod/text/duration.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { Client } from "../../decide/client.ts";
import type { Verdict } from "../../decide/decide.ts";

const MAX_REPLY_BYTES = 65_536;
/** Requests in flight. Declared hosts have a separate limit, so that undeclared machines cannot use it up. */
const MAX_QUESTIONS = { declared: 1024, unknown: 256 } as const;
/** A failure is cached briefly, so that an authorizer that is down is not flooded with retries. */
const FAILURE_MS = 1000;

type Identity = Pick<Client, "mac" | "uuid">;

/** Asks another service whether a machine may boot. Any failure counts as a denial. */
export class Authorizer {
  readonly #verdicts = new LruMap<string, { verdict: Promise<Verdict>; until: number }>(50_000);
  readonly #open = { declared: 0, unknown: 0 };
  #client: Deno.HttpClient | undefined;

  constructor(readonly settings: Authorize, readonly base: string, readonly secrets: Secrets) {}

  /** Undefined when the fleet sets no URL for this kind of request. */
  ask(machine: Identity, isBooting: boolean, isDeclared: boolean): Promise<Verdict> | undefined {
    const url = authorizerUrl(this.settings, isBooting);
    if (!url) return undefined;
    const question = withMachine(url, machine);
    const known = this.#verdicts.get(question);
    if (known && performance.now() < known.until) return known.verdict;
    const share = isDeclared ? "declared" : "unknown";
    if (this.#open[share] >= MAX_QUESTIONS[share]) {
      return Promise.resolve({ allowed: false, reason: "the authorizer has too many questions open" });
    }
    this.#open[share]++;
    const keep = (verdict: Verdict, ms: number): Verdict => {
      this.#open[share]--;
      entry.until = performance.now() + ms;
      return verdict;
    };
    const cacheMs = seconds(this.settings.cache, 30) * 1000;
    const entry = {
      until: Infinity,
      verdict: this.#request(question, { method: "GET" }).then(
        (verdict) => keep(verdict, cacheMs),
        (error) => keep({ allowed: false, reason: this.#explain(error) }, Math.min(FAILURE_MS, cacheMs)),
      ),
    };
    this.#verdicts.set(question, entry);
    return entry.verdict;
  }

  /** Throws when the authorizer gives no answer. */
  async login(machine: Identity, login: { user: string; password: string; profile: string }): Promise<boolean> {
    const request = { method: "POST", body: JSON.stringify(login), headers: { "Content-Type": "application/json" } };
    try {
      return (await this.#request(withMachine(this.settings.loginUrl!, machine), request)).allowed;
    } catch (error) {
      throw new Error(this.#explain(error));
    }
  }

  close(): void {
    this.#client?.close();
    this.#client = undefined;
  }

  get #timeoutMs(): number {
    return Math.min(seconds(this.settings.timeout, 2), 60) * 1000;
  }

  async #request(
    url: string,
    init: { method: string; body?: string; headers?: Record<string, string> },
  ): Promise<Verdict> {
    const signal = AbortSignal.timeout(this.#timeoutMs);
    // The token and the certificates may be on a stalled file system, and the time-out covers that too.
    const { token, client } = await unlessAborted(this.#credentials(), signal);
    const headers = { ...init.headers, ...(token && { Authorization: `Bearer ${token}` }) };
    // A redirect could carry the token elsewhere, or turn a login page into a yes.
    const response = await fetch(url, {
      ...init,
      headers,
      client,
      redirect: "manual",
      signal,
    });
    if (response.status === 200) return readVerdict(await boundedText(response), response.headers.get("Content-Type"));
    await response.body?.cancel();
    if (response.status !== 401 && response.status !== 403) {
      throw new Error(`it answered with status ${response.status}`);
    }
    return { allowed: false, reason: `the authorizer denied it (${response.status})` };
  }

  async #credentials(): Promise<{ token: string | undefined; client: Deno.HttpClient }> {
    const { ca, cert, key, token } = this.settings;
    if (!this.#client) {
      const read = async (path: string): Promise<string> =>
        (await loadTextFile(resolve(this.base, path), 1 << 20)).text;
      const options = {
        caCerts: ca ? [await read(ca)] : [],
        ...(cert && key && { cert: await read(cert), key: await read(key) }),
      };
      this.#client ??= Deno.createHttpClient(options);
    }
    return { client: this.#client, token: token && await this.secrets.read(token, this.base) };
  }

  #explain(error: unknown): string {
    if (error instanceof DOMException && error.name === "TimeoutError") {
      return `the authorizer did not answer within ${this.#timeoutMs / 1000} s, which counts as a denial`;
    }
    const cause = messageOf((error as Error).cause ?? error).replace(/\(?https?:\/\/\S+/g, "its URL");
    return `the authorizer failed, which counts as a denial: ${cause}`;
  }
}

/** The URL that is asked about a boot client, or about any other DHCP client. */
export function authorizerUrl({ url, dhcpUrl }: Authorize, isBooting: boolean): string | undefined {
  return isBooting ? url : dhcpUrl;
}

function withMachine(base: string, { mac, uuid }: Identity): string {
  const url = new URL(base);
  if (mac) url.searchParams.set("mac", mac.toUpperCase().replaceAll(":", "-"));
  if (uuid) url.searchParams.set("uuid", uuid);
  return url.href;
}

async function boundedText(response: Response): Promise<string> {
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    if ((size += chunk.length) > MAX_REPLY_BYTES) throw new Error(`its reply is longer than ${MAX_REPLY_BYTES} bytes`);
    chunks.push(chunk);
  }
  return new Blob(chunks).text();
}

function readVerdict(body: string, type: string | null): Verdict {
  const allowed = { allowed: true, reason: "the authorizer allowed it" };
  if (!body.trim() || !type?.includes("json") && !body.trimStart().startsWith("{")) return allowed;
  const reply: unknown = JSON.parse(body);
  if (!isRecord(reply)) return allowed;
  const [profile, chain] = [reply.profile ?? undefined, reply.chain ?? undefined];
  if (profile !== undefined && typeof profile !== "string") throw new Error("the profile in its reply is not text");
  if (chain !== undefined && (typeof chain !== "string" || !isUrl(chain) || !URL.canParse(chain))) {
    throw new Error("the chain in its reply is not an HTTP URL");
  }
  return { ...allowed, profile, chain };
}
