import { listOf } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { bytesContent } from "../../../mod/content/mod.ts";
import { matchWildcard } from "../../../mod/text/wildcard.ts";
import { formatListing } from "../../../mod/tftp/listing.ts";
import { Refusal } from "../../decide/refusal.ts";
import { splitPath } from "../../media/root.ts";
import { recall } from "../../state/recall.ts";
import { Admission, type AdmissionNeeds } from "./admission.ts";
import { boardFile, type Containers, isSerial } from "./board_files.ts";
import { BootFolder, type BootFolderNeeds } from "./boot_folder.ts";
import { ConfigSearch, type ConfigSearchNeeds } from "./config_search.ts";
import { isInBootFolder, segmentsOf } from "./path.ts";
import type { FileRequest, Served } from "./request.ts";
import { rootFile } from "./root_files.ts";

export type FileTreeNeeds = AdmissionNeeds & BootFolderNeeds & ConfigSearchNeeds;

/**
 * The files that a machine can ask for. TFTP has no router, so it calls the methods here. The HTTP routes call the same
 * three parts directly. A request that is not granted throws a `Refusal`; any other error is a fault.
 */
export class FileTree {
  readonly admission: Admission;
  readonly folder: BootFolder;
  readonly search: ConfigSearch;
  readonly #containers: Containers = new LruMap(8);

  constructor(readonly needs: FileTreeNeeds) {
    this.admission = new Admission(needs);
    this.folder = new BootFolder(needs, this.admission);
    this.search = new ConfigSearch(needs, this.admission);
  }

  /** The file for a TFTP read request. */
  async resolve(request: FileRequest): Promise<Served> {
    const asked = segmentsOf(request.path);
    if (isInBootFolder(asked)) return await this.folder.resolve(request, asked[1], asked.slice(2));
    const segments = rewrite(this.needs.fleets.current.fleet.tftp?.rewrite, asked);
    try {
      return await this.#withoutTicket(request, segments);
    } catch (error) {
      if (segments !== asked && error instanceof Refusal) {
        error.message = `rewritten to ${segments.join("/")}: ${error.message}`;
      }
      throw error;
    }
  }

  /** A folder's listing, for UEFI's TFTP ReadDirectory. */
  async list(request: FileRequest): Promise<Served> {
    const { fleets: { current }, tools } = this.needs;
    if (!current.fleet.tftp?.listing) throw new Refusal(403, "listings are off; set tftp.listing");
    await this.admission.byAddress(request);
    const entries = await tools.filesOf(current).list(rewrite(current.fleet.tftp.rewrite, splitPath(request.path)));
    if (!entries) throw new Refusal(404, "it is not a folder");
    return { content: bytesContent(await formatListing(entries)), what: "a listing" };
  }

  /** Refuses a TFTP upload from a machine that may not be served. */
  async admitUpload(request: FileRequest): Promise<void> {
    await this.admission.byAddress(request);
  }

  async #withoutTicket(request: FileRequest, segments: string[]): Promise<Served> {
    const { needs } = this;
    const search = await this.search.admit(request, segments);
    if (search) return await this.search.config(search);
    // Behind a proxy, a Raspberry Pi's address may be unknown. Its paths start with its serial number.
    const host = isSerial(segments[0]) ? needs.fleets.current.hostWith(segments[0])?.host : undefined;
    const board = host && recall(needs, { mac: listOf(host.mac)[0] ?? "", uuid: host.uuid }, "raspberry-pi");
    const admitted = await this.admission.byAddress(request, board);
    return admitted.visit && await boardFile(needs, admitted.visit, segments, this.#containers) ||
      rootFile(needs, admitted, segments);
  }
}

function rewrite(rules: readonly { from: string; to: string }[] | undefined, segments: string[]): string[] {
  for (const { from, to } of rules ?? []) {
    const matched = matchWildcard(from.replaceAll("\\", "/").replace(/^\/+/, ""), segments.join("/"));
    if (matched) return splitPath(to.replaceAll("*", () => matched.shift() ?? ""));
  }
  return segments;
}
