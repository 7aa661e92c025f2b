import { hashContent } from "../pki/hash_content.ts";
import { CacheError } from "./error.ts";
import type { Claim, Entry, Facts, Folder } from "./folder.ts";
import { Exchange, type OriginOptions } from "./origin.ts";
import type { CheckedSource } from "./source.ts";

export interface Progress {
  /** Includes what an earlier, interrupted download left. */
  readonly received: number;
  readonly total: number | undefined;
}

export interface DownloadJob extends OriginOptions {
  readonly source: CheckedSource;
  readonly folder: Folder;
  readonly claim: Claim;
  readonly maxFileBytes: number;
  readonly now: () => number;
  readonly onProgress: (progress: Progress) => void;
}

const MAX_ATTEMPTS = 8;
/** Space for a file of unknown size is reserved in steps of this size. */
const RESERVE_STEP = 32 << 20;

/** The partial download cannot be resumed, but starting again may succeed. */
class BadResume extends Error {}

/** Brings the claimed entry up to date. Retries a broken connection as long as each attempt gets further. */
export async function download(job: DownloadJob): Promise<void> {
  const { claim, folder, source } = job;
  const cached = folder.read(source.key);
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
        await claim.restart();
        [furthest, reached, badResumes] = [0, 0, badResumes + 1];
        continue;
      }
      if (!(error instanceof CacheError)) throw error;
      if (error.kind === "not-found" && !source.sha256) claim.remove();
      if (error.kind === "mismatch" || error.kind === "too-large") await claim.restart();
      if (error.kind !== "unavailable" || reached <= furthest || attempt >= MAX_ATTEMPTS) throw error;
      furthest = reached;
    }
  }
}

/** Hashes a file again that was restored, copied in or altered since the cache last hashed it. */
async function stillMatches({ claim, source, now }: DownloadJob, { content }: Entry): Promise<boolean> {
  const sha256 = (await hashContent(content)).digest("hex");
  if (sha256 === source.sha256) claim.note(content, { sha256, checkedAt: now() });
  else claim.remove();
  return sha256 === source.sha256;
}

async function tryOnce(job: DownloadJob, cached: Entry | undefined, resume: boolean): Promise<void> {
  const { claim, source } = job;
  // Resume only when a validator or a hash can show that both pieces belong to the same version.
  const offset = resume && (claim.validator || source.sha256) ? claim.part.size : 0;
  const conditions = offset > 0 ? rangeFrom(offset, claim.validator) : unlessChanged(cached?.facts);
  using exchange = new Exchange(job);
  const response = await exchange.request(source, conditions);
  const { status, headers } = response;
  if (status === 304 && offset === 0 && cached?.facts) {
    return claim.note(cached.content, { ...cached.facts, checkedAt: job.now() });
  }

  const resumed = offset > 0 && (status === 206 || status === 416);
  if (!resumed && status !== 200) {
    throw new CacheError(
      status === 404 || status === 410 ? "not-found" : "unavailable",
      `the origin answered ${status}`,
    );
  }
  const total = resumed ? resumedSize(response, offset, claim.validator) : sizeOf(headers.get("Content-Length"));
  if (!resumed) await claim.restart(validatorOf(headers));
  await receive(job, exchange.body(response), total);

  const sha256 = (await hashContent(claim.part)).digest("hex");
  if (source.sha256 && sha256 !== source.sha256) {
    throw resumed ? new BadResume() : new CacheError("mismatch", `its sha256 is ${sha256}, not ${source.sha256}`);
  }
  const [etag, lastModified] = ["ETag", "Last-Modified"].map((name) => headers.get(name) ?? undefined);
  // Keep an unchanged file in place: replacing it would fail the transfers that are about to open it.
  if (cached?.facts?.sha256 !== sha256) {
    return await claim.publish({ sha256, etag, lastModified, checkedAt: job.now() });
  }
  claim.note(cached.content, { sha256, etag, lastModified, checkedAt: job.now() });
  await claim.restart();
}

async function receive(job: DownloadJob, body: AsyncIterable<Uint8Array>, total: number | undefined): Promise<void> {
  const { claim, folder, maxFileBytes } = job;
  let received = claim.part.size;
  let reserved = -1;
  const makeRoom = (size: number): void => {
    if (size > maxFileBytes) throw new CacheError("too-large", `it is larger than the limit of ${maxFileBytes} bytes`);
    if (size <= reserved) return;
    const ahead = total === undefined ? Math.min(RESERVE_STEP, size) : 0;
    reserved = Math.min(size + ahead, maxFileBytes);
    folder.reserve(claim, reserved);
  };
  makeRoom(total ?? received);
  job.onProgress({ received, total });
  for await (const bytes of body) {
    makeRoom(received += bytes.length);
    await claim.append(bytes);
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
