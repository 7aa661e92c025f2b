// The thread that looks inside boot files. Its parsers block on their reads, and a large ISO folder takes long to parse.
import { LruMap } from "../../mod/collections/lru_map.ts";
import { type Content, laneFor, readContent, versionOf } from "../../mod/content/mod.ts";
import type { Lane } from "../../mod/files/mod.ts";
import { detectLayout, type Image, ImageError, type Layout, LayoutError, openImage } from "../../mod/iso/mod.ts";
import { JobThread } from "../../mod/threads/job_thread.ts";

const images = new LruMap<string, Image>(16);

const jobs = {
  /** Throws an `ImageError` unless this is an ISO. */
  assertIso(iso: Content): void {
    imageOf(iso);
  },
  find: (iso: Content, path: string): Content | undefined => imageOf(iso).find(path),
  layout: (iso: Content, arch: string): Layout => detectLayout(imageOf(iso), arch),
  async container(firmware: Content, dtb: Content, pem: string | undefined): Promise<Uint8Array> {
    const { packContainer, parseSigningKey } = await import("../../mod/lz4/mod.ts");
    const key = pem === undefined ? undefined : parseSigningKey(pem);
    return packContainer({ firmware: readContent(firmware), dtb: readContent(dtb), key });
  },
};

const newThread = (): JobThread<typeof jobs> =>
  new JobThread({ url: import.meta.url, name: "bootloom-media", jobs, errors: [LayoutError, ImageError] });
/** For content in memory. In a worker, this is the object that takes the jobs. */
const thread = newThread();
/** A stalled file system blocks the thread that reads from it, so each device has its own. */
const threads = new Map<Lane, JobThread<typeof jobs>>();

/** Runs a job on a file. It goes through the lane of the file's device, so that jobs do not pile up behind a stalled one. */
export function inspect<K extends keyof typeof jobs>(
  job: K,
  ...args: Parameters<typeof jobs[K]>
): Promise<Awaited<ReturnType<typeof jobs[K]>>> {
  const [extent] = args[0].extents;
  if (!extent || extent instanceof Uint8Array) return thread.run(job, ...args);
  const lane = laneFor(extent);
  if (!threads.has(lane)) threads.set(lane, newThread());
  return lane.run(extent.path, () => threads.get(lane)!.run(job, ...args));
}

function imageOf(iso: Content): Image {
  return images.obtain(versionOf(iso), () => openImage(iso));
}
