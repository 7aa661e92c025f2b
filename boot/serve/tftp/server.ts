import { resolve } from "node:path";
import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { isShortage } from "../../../mod/socket/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { formatSize } from "../../../mod/text/size.ts";
import {
  DEFAULT_TFTP_LIMITS,
  prepareUploadFolder,
  type Refusal as TftpRefusal,
  type Resolution,
  startTftpServer,
  TFTP_ERROR,
  type TftpEvent,
  type TftpRequest,
  type TftpServer,
  type TftpServerOptions,
  uploadFolder,
  type WorkerEngine,
} from "../../../mod/tftp/mod.ts";
import { Refusal } from "../../decide/refusal.ts";
import { IsFolder } from "../../media/root.ts";
import type { Ports } from "../../render/visit.ts";
import type { Emitter } from "../../state/events/event.ts";
import type { FleetInForce } from "../../state/live_fleet.ts";
import type { Machines } from "../../state/machines.ts";
import { descriptorShares } from "../descriptor_shares.ts";
import type { FileRequest, Served } from "../files/request.ts";
import type { FileTree } from "../files/tree.ts";

const DEFAULT_UPLOAD_BYTES = 64 << 20;

export interface TftpNeeds {
  readonly fleets: FleetInForce;
  readonly machines: Pick<Machines, "advance">;
  readonly events: Emitter;
  readonly ports: Ports;
}

export interface TftpContext {
  readonly request: FileRequest;
  readonly served?: Served;
  readonly error?: unknown;
}

export interface TftpPlace {
  readonly interface: string;
  readonly family: 4 | 6;
  readonly engine: WorkerEngine;
}

/** The settings that a listener is started with. When they change it is started again. */
export function listenerSettings({ fleet, compiled }: FleetIndex): string {
  const { singlePort, maxBlockSize, multicast, uploads } = fleet.tftp ?? {};
  return JSON.stringify([singlePort, maxBlockSize, multicast, uploads, uploads && compiled.base]);
}

/** Serves the file tree over TFTP on one interface. */
export function serveTftp(needs: TftpNeeds, tree: FileTree, place: TftpPlace): TftpServer<TftpContext> {
  const { singlePort, maxBlockSize, multicast } = needs.fleets.current.fleet.tftp ?? {};
  const { transfers, unacknowledged } = DEFAULT_TFTP_LIMITS;
  const share = descriptorShares().transfers;
  return startTftpServer<TftpContext>({
    ...place,
    port: needs.ports.tftp,
    limits: { transfers: Math.min(transfers, share), unacknowledged: Math.min(unacknowledged, share) },
    singlePort,
    maxBlockSize,
    multicast: place.family === 4 ? multicast : undefined,
    resolve: (asked) => answer(needs, tree, asked),
    upload: uploadHandler(needs, tree),
    onEvent: (event) => report(needs, event),
  });
}

function fileRequest({ name, address, localAddress }: TftpRequest): FileRequest {
  // Some ROMs read past the end of the boot file's name, and append DHCP's End option (0xFF) to it.
  return {
    path: name.replace(/\u00ff+$/, ""),
    transport: "tftp",
    method: "GET",
    address,
    localAddress,
    who: { address },
  };
}

async function answer(needs: TftpNeeds, tree: FileTree, asked: TftpRequest): Promise<Resolution<TftpContext>> {
  const request = fileRequest(asked);
  try {
    const served = await (asked.directory ? tree.list(request) : tree.resolve(request));
    return {
      content: served.content,
      maxWindow: request.quirks?.includes("tftp-lock-step") ? 1 : undefined,
      avoidEmptyLastBlock: request.quirks?.includes("tftp-no-empty-block"),
      context: { request, served },
    };
  } catch (error) {
    if (isShortage(error)) throw error;
    if (error instanceof IsFolder && !asked.directory && needs.fleets.current.fleet.tftp?.listing) {
      return answer(needs, tree, { ...asked, directory: true });
    }
    return refusal(request, error);
  }
}

/** An unusable upload folder must not stop boots, so it is only reported here, and each upload tries it again. */
function uploadHandler(needs: TftpNeeds, tree: FileTree): TftpServerOptions<TftpContext>["upload"] {
  const { fleet, compiled } = needs.fleets.current;
  const uploads = fleet.tftp?.uploads;
  if (!uploads) return undefined;
  const folder = resolve(compiled.base, uploads.folder);
  const accept = uploadFolder({ folder, maxBytes: uploads.maxSize ?? DEFAULT_UPLOAD_BYTES });
  prepareUploadFolder(folder).catch((error) => {
    const message = `uploads are refused until tftp.uploads.folder can be used: ${messageOf(error)}`;
    needs.events.emit({ kind: "tftp", outcome: "failed", level: "error", message });
  });
  return async (asked) => {
    const request = fileRequest(asked);
    try {
      await tree.admitUpload(request);
      await prepareUploadFolder(folder);
      return { ...await accept(asked), context: { request } };
    } catch (error) {
      return refusal(request, error);
    }
  };
}

/** The client gets only a generic message. The real reason goes into the event. */
function refusal(request: FileRequest, error: unknown): TftpRefusal<TftpContext> {
  const status = error instanceof Refusal ? error.status : 500;
  const context = { request, error };
  if (status === 404 || status === 410) return { error: TFTP_ERROR.notFound, message: "File not found", context };
  if (status < 500) return { error: TFTP_ERROR.accessViolation, message: "Access violation", context };
  return { error: TFTP_ERROR.other, message: "The file cannot be served; see the server's events", context };
}

function report(
  needs: TftpNeeds,
  { outcome, reason, address, name, context, direction, sent, ms }: TftpEvent<TftpContext>,
): void {
  const { served, error, request } = context ?? {};
  const about = { kind: "tftp", address, ...request?.who, path: request?.path ?? name } as const;
  const note = name?.endsWith("\u00ff") ? " (its name ended in a stray 0xFF byte)" : "";
  if (outcome === "done") {
    const did = direction === "write" ? `received ${name}` : `sent ${served?.what}`;
    const message = `${did}, ${formatSize(sent ?? 0)} in ${Math.round(ms ?? 0)} ms${note}`;
    return needs.events.emit({
      ...about,
      outcome: direction === "write" ? "received" : "sent",
      message,
      stage: needs.machines.advance(about, served?.milestone, served?.profile),
      profile: served?.profile,
      bytes: sent,
    });
  }
  const isRoutine = outcome === "probe" || outcome === "stray" || error instanceof Refusal && error.routine;
  const isFault = error !== undefined && !(error instanceof Refusal && error.status < 500);
  const message = `${name === undefined ? "" : `${served?.what ?? name}: `}${
    error === undefined ? reason : messageOf(error)
  }${note}`;
  needs.events.emit({ ...about, outcome, level: isFault ? "error" : isRoutine ? "info" : "warn", message });
}
