import type { Command } from "commander";
import { atOnce } from "../infra/pace.ts";
import type { Progress, Source } from "../mod/cache/mod.ts";
import { messageOf, printable } from "../mod/text/printable.ts";
import { progressLine } from "../mod/text/progress_bar.ts";
import { formatSize } from "../mod/text/size.ts";
import { stateOption, wholeNumber, withExamples } from "./options.ts";

interface FetchOptions {
  readonly state: string;
  readonly cacheSize?: number;
  readonly progress?: boolean;
  readonly json?: boolean;
}

interface Fetched {
  readonly url: string;
  /** `stale` means that the download failed, and an older cached copy is used. */
  readonly outcome: "fetched" | "cached" | "stale" | "failed";
  readonly size?: number;
  readonly reason?: string;
}

const REDRAW_MS = 100;
const CLEAR_LINE = "\r\x1b[K";

export function register(program: Command): void {
  const command = program.command("fetch")
    .description("download a fleet's boot files into the cache, before any machine asks")
    .argument("<fleet>", "a .ts, .js, .yaml or .json file")
    .addOption(stateOption())
    .option("--cache-size <gigabytes>", "the size limit of the download cache (default: 32)", wholeNumber(1, 1_000_000))
    .option("--progress", "show a progress bar (default: on a terminal)")
    .option("--no-progress", "show no progress bar")
    .option("--json", "print the result as JSON")
    .action(fetchFiles);
  withExamples(command, "fetch fleet.ts --state /var/lib/bootloom");
}

async function fetchFiles(file: string, options: FetchOptions): Promise<void> {
  const [{ openCache }, { redactUrl }] = await Promise.all([
    import("../boot/media/cache.ts"),
    import("../mod/cache/mod.ts"),
  ]);
  const sources = await sourcesOf(file);
  if (sources.length > 0) (await import("./state_owner.ts")).assertStateOwner(options.state);
  let staleness: string | undefined;
  await using cache = openCache(options.state, {
    maxTotalBytes: options.cacheSize && options.cacheSize * 2 ** 30,
    // No machine is waiting, so always check with the origin server, and wait for it however slow it is.
    freshMs: 0,
    patienceMs: 2 ** 30,
    onStale: ({ message }) => staleness = message,
  });
  // A URL that cannot be used is reported below, with its file.
  await cache.keep(sources).catch(() => {});
  const hasBar = options.progress ?? Deno.stderr.isTerminal();
  const results: Fetched[] = [];
  for (const source of sources) {
    const url = redactUrl(source.url);
    const bar = hasBar ? drawBar(`${results.length + 1}/${sources.length} ${url.split("/").at(-1)}`) : undefined;
    let result: Fetched;
    staleness = undefined;
    try {
      const before = (await cache.peek(source))?.tag;
      const { size, tag } = await cache.get(source, { onProgress: bar });
      result = { url, size, outcome: staleness ? "stale" : tag === before ? "cached" : "fetched", reason: staleness };
    } catch (error) {
      result = { url, outcome: "failed", reason: messageOf(error) };
    }
    if (hasBar) show(CLEAR_LINE);
    results.push(result);
    if (options.json) continue;
    const line = printable(`${result.outcome.padEnd(8)}${result.reason ?? `${url} (${formatSize(result.size!)})`}`);
    (result.reason ? console.error : console.log)(line);
  }
  await cache.settle();
  let evicted = 0;
  for (const [at, source] of sources.entries()) if (!results[at].reason && !await cache.peek(source)) evicted++;
  if (evicted > 0) console.error(`${evicted} of them did not stay in the cache, which is full; raise --cache-size`);
  const ok = evicted === 0 && results.every(({ reason }) => !reason);
  Deno.exitCode = ok ? 0 : 1;
  if (options.json) console.log(JSON.stringify({ ok, files: results }, null, 2));
  else if (sources.length === 0) console.log(`${printable(file)} names no file by URL, so there is nothing to fetch`);
}

async function sourcesOf(file: string): Promise<Source[]> {
  const [{ compileFile }, { FleetError, hasErrors }, { namedSources }] = await Promise.all([
    import("../infra/compile/mod.ts"),
    import("../infra/fault.ts"),
    import("../boot/media/cache.ts"),
  ]);
  const { compiled, faults } = await compileFile(file);
  if (hasErrors(faults)) throw new FleetError(faults);
  return atOnce(namedSources(compiled)).all;
}

function drawBar(label: string): (progress: Progress) => void {
  const columns = Deno.stderr.isTerminal() && Deno.consoleSize().columns || 80;
  let drawnAt = -Infinity;
  return ({ received, total }) => {
    if (performance.now() - drawnAt < REDRAW_MS && received !== total) return;
    drawnAt = performance.now();
    show(CLEAR_LINE + progressLine(printable(label), received, total, columns - 1));
  };
}

function show(text: string): void {
  Deno.stderr.writeSync(new TextEncoder().encode(text));
}
