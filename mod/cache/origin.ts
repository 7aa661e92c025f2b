import { Buffer } from "node:buffer";
import { unescape } from "node:querystring";
import { messageOf, printable } from "../text/printable.ts";
import { CacheError } from "./error.ts";
import { type CheckedSource, isHttp, redactUrl } from "./source.ts";

export interface OriginOptions {
  readonly client: Deno.HttpClient | undefined;
  readonly stallMs: number;
  /** Any of them stops the exchange. */
  readonly signals: readonly AbortSignal[];
}

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

/** One GET and its body. Every wait on the network is cut off after `stallMs`, and fails as `unavailable`. */
export class Exchange implements Disposable {
  readonly #options: OriginOptions;
  readonly #controller = new AbortController();
  readonly #stop = (): void => this.#controller.abort(new Error("the cache was closed"));

  constructor(options: OriginOptions) {
    this.#options = options;
    for (const signal of options.signals) {
      signal.addEventListener("abort", this.#stop);
      if (signal.aborted) this.#stop();
    }
  }

  async request(source: CheckedSource, conditions: Record<string, string>): Promise<Response> {
    let url = source.url;
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const authorization = url.origin === source.url.origin ? basicAuthorization(source.url) : {};
      const response = await this.#watch(fetch(url.origin + url.pathname + url.search, {
        headers: { ...conditions, ...authorization, "Accept-Encoding": "identity", "User-Agent": "bootloom" },
        redirect: "manual",
        client: this.#options.client,
        signal: this.#controller.signal,
      }));
      if (!REDIRECTS.includes(response.status)) return response;
      await response.body?.cancel().catch(() => {});
      url = redirectTarget(response, url, source);
    }
    throw new CacheError("unavailable", `the origin redirected more than ${MAX_REDIRECTS} times`);
  }

  async *body(response: Response): AsyncIterable<Uint8Array> {
    const reader = response.body?.getReader();
    while (reader) {
      const { done, value } = await this.#watch(reader.read());
      if (done) return;
      yield value;
    }
  }

  [Symbol.dispose](): void {
    for (const signal of this.#options.signals) signal.removeEventListener("abort", this.#stop);
    this.#controller.abort();
  }

  async #watch<T>(step: Promise<T>): Promise<T> {
    const { stallMs } = this.#options;
    const stall = (): void => this.#controller.abort(new Error(`the origin sent nothing for ${stallMs / 1000} s`));
    const timer = setTimeout(stall, stallMs);
    try {
      return await step;
    } catch (error) {
      throw new CacheError("unavailable", describe(this.#controller.signal.reason ?? error));
    } finally {
      clearTimeout(timer);
    }
  }
}

function redirectTarget(response: Response, from: URL, source: CheckedSource): URL {
  const location = response.headers.get("Location");
  const to = location ? URL.parse(location, from) : null;
  if (!to || !isHttp(to)) {
    throw new CacheError("unavailable", "the origin redirected to something other than an HTTP URL");
  }
  if (from.protocol === "https:" && to.protocol === "http:" && !source.sha256) {
    throw new CacheError(
      "unavailable",
      `the origin redirected to unencrypted ${redactUrl(to)}; give a sha256 to allow that`,
    );
  }
  return to;
}

function basicAuthorization({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  return { Authorization: `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString("base64")}` };
}

/** Redacts URLs, because Deno's error messages quote them with their query. */
function describe(error: unknown): string {
  const cause = error instanceof Error && error.cause ? error.cause : error;
  const text = messageOf(cause).replace(/^error sending request.* for (url )?\(?https?:\S+( \(\S+\))?:? ?/, "");
  return printable(text.replace(/https?:\/\/\S+/g, redactUrl)) || "the request failed";
}
