import { createHash, type Hash } from "node:crypto";
import { rest } from "../collections/turns.ts";
import { hashContent } from "../pki/hash_content.ts";
import type { Claim, Facts } from "./claim.ts";
import { CacheError } from "./error.ts";
import type { Entry } from "./folder.ts";
import { Exchange, type OriginOptions } from "./origin.ts";
import type { CheckedSource } from "./source.ts";

export interface Progress {
  /** Includes what an earlier, interrupted download left. */
  readonly received: number;
  readonly total: number | undefined;
}

export interface DownloadJob extends OriginOptions {
  readonly source: CheckedSource;
  readonly cached: Entry | undefined;
  readonly claim: Claim;
  readonly maxFileBytes: number;
  readonly now: () => number;
  /** Called before the partial file grows to `bytes`. */
  readonly makeRoom: (bytes: number) => Promise<void>;
  readonly onProgress: (progress: Progress) => void;
}

const MAX_ATTEMPTS = 8;

/** The partial download cannot be resumed, but starting again may succeed. */
class BadResume extends Error {}

/** Brings the claimed entry up to date. Retries a broken connection as long as each attempt gets further. */
export async function download(job: DownloadJob): Promise<void> {
  const { claim, cached, source } = job;
  if (cached && source.sha256 && await stillMatches(job, cached)) return;
  // Progress is counted from zero, not from an earlier partial download, which may have to be discarded.
  let [furthest, reached, badResumes] = [0, 0, 0];
  const onProgress = (progress: Progress): void => {
    reached = progress.received;
    job.onProgress(progress);
  };
  for (let attempt = 1;; attempt++) {
    try {
      // One failed resume may be due to our partial file. After two, assume that the origin cannot resume.
      return await tryOnce({ ...job, onProgress }, source.sha256 ? undefined : cached, badResumes < 2);
    } catch (error) {
      if (error instanceof BadResume) {
        await claim.discard();
        [furthest, reached, badResumes] = [0, 0, badResumes + 1];
        continue;
      }
      if (!(error instanceof CacheError)) throw error;
      if (error.kind === "not-found" && !source.sha256) await claim.remove();
      if (error.kind === "mismatch" || error.kind === "too-large") await claim.discard();
      if (error.kind !== "unavailable" || reached <= furthest || attempt >= MAX_ATTEMPTS) throw error;
      if (job.signals.some(({ aborted }) => aborted)) throw error;
      furthest = reached;
    }
  }
}

/** Hashes a file again that was restored, copied in or altered since the cache last hashed it. */
async function stillMatches({ claim, source, now }: DownloadJob, { content }: Entry): Promise<boolean> {
  const sha256 = (await hashContent(content)).digest("hex");
  if (sha256 === source.sha256) await claim.note(content, { sha256, checkedAt: now() });
  else await claim.remove();
  return sha256 === source.sha256;
}

async function tryOnce(job: DownloadJob, cached: Entry | undefined, resume: boolean): Promise<void> {
  const { claim, source } = job;
  // Resume only when a validator or a hash can show that both pieces belong to the same version.
  const validator = claim.size > 0 ? await claim.validator() : "";
  const offset = resume && (validator || source.sha256) ? claim.size : 0;
  const conditions = offset > 0 ? rangeFrom(offset, validator) : unlessChanged(cached?.facts);
  using exchange = new Exchange(job);
  const response = await exchange.request(source, conditions);
  const { status, headers } = response;
  if (status === 304 && offset === 0 && cached?.facts) {
    return await claim.note(cached.content, { ...cached.facts, checkedAt: job.now() });
  }

  const resumed = offset > 0 && (status === 206 || status === 416);
  if (!resumed && status !== 200) {
    throw new CacheError(
      status === 404 || status === 410 ? "not-found" : "unavailable",
      `the origin answered ${status}`,
    );
  }
  const total = resumed ? resumedSize(response, offset, validator) : sizeOf(headers.get("Content-Length"));
  if (!resumed) await claim.restart(validatorOf(headers));
  // A resumed file is hashed whole at its end, so that a download which is often interrupted does not repeat that work.
  const hash = resumed ? undefined : createHash("sha256");
  await receive(job, exchange.body(response), total, hash);

  const sha256 = (hash ?? await hashContent(await claim.part())).digest("hex");
  if (source.sha256 && sha256 !== source.sha256) {
    throw resumed ? new BadResume() : new CacheError("mismatch", `its sha256 is ${sha256}, not ${source.sha256}`);
  }
  const [etag, lastModified] = ["ETag", "Last-Modified"].map((name) => headers.get(name) ?? undefined);
  // Keep an unchanged file in place: replacing it would fail the transfers that are about to open it.
  if (cached?.facts?.sha256 !== sha256) {
    return await claim.publish({ sha256, etag, lastModified, checkedAt: job.now() });
  }
  await claim.note(cached.content, { sha256, etag, lastModified, checkedAt: job.now() });
  await claim.discard();
}

/** Appends the body to the partial file, and adds it to `hash`. */
async function receive(
  job: DownloadJob,
  body: AsyncIterable<Uint8Array>,
  total: number | undefined,
  hash: Hash | undefined,
): Promise<void> {
  const { claim, maxFileBytes } = job;
  let received = claim.size;
  const assertFits = (size: number): void => {
    if (size > maxFileBytes) throw new CacheError("too-large", `it is larger than the limit of ${maxFileBytes} bytes`);
  };
  assertFits(total ?? received);
  job.onProgress({ received, total });
  for await (const bytes of body) {
    assertFits(received += bytes.length);
    await job.makeRoom(received);
    await claim.append(bytes);
    await rest();
    hash?.update(bytes);
    job.onProgress({ received, total });
  }
  if (total !== undefined && received !== total) {
    throw new CacheError("unavailable", `the origin sent ${received} of ${total} bytes`);
  }
}

function rangeFrom(offset: number, validator: string): Record<string, string> {
  return { Range: `bytes=${offset}-`, ...validator ? { "If-Range": validator } : {} };
}

function unlessChanged(facts: Facts | undefined): Record<string, string> {
  if (facts?.etag) return { "If-None-Match": facts.etag };
  return facts?.lastModified ? { "If-Modified-Since": facts.lastModified } : {};
}

/** What `If-Range` may carry: a strong entity tag, or else a date (RFC 9110, 13.1.5). */
function validatorOf(headers: Headers): string {
  const etag = headers.get("ETag");
  return etag?.startsWith('"') ? etag : headers.get("Last-Modified") ?? "";
}

/** The whole file's size, if the reply continues our partial download. Not every origin honours `If-Range`. */
function resumedSize({ status, headers }: Response, offset: number, validator: string): number {
  const [, start, total] = headers.get("Content-Range")?.match(/^bytes (\d+)-\d+\/(\d+)$/) ?? [];
  const version = validatorOf(headers);
  if (status !== 206 || Number(start) !== offset || (validator && version && version !== validator)) {
    throw new BadResume();
  }
  return Number(total);
}

function sizeOf(header: string | null): number | undefined {
  return header && /^\d+$/.test(header) ? Number(header) : undefined;
}
