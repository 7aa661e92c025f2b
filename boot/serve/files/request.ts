import type { Quirk } from "../../../infra/types/mod.ts";
import type { Content } from "../../../mod/content/mod.ts";
import type { Transport } from "../../render/visit.ts";
import type { Who } from "../../state/events/event.ts";
import type { Milestone } from "../../state/stage.ts";

/** A request for a file, by any transport. */
export interface FileRequest {
  /** Decoded, and not yet checked. */
  readonly path: string;
  readonly transport: Transport;
  /** TFTP's requests are all `GET`. */
  readonly method: string;
  readonly address: string;
  readonly localAddress: string;
  /** The query, with the fields of a posted form. */
  readonly query?: URLSearchParams;
  readonly authorization?: string;
  readonly userAgent?: string;
  /** Filled in as soon as the machine is known, so that the event of a refusal names it too. */
  readonly who: Who;
  quirks?: readonly Quirk[];
}

export interface Served {
  readonly content: Content;
  /** What the file is, in words, for the event. */
  readonly what: string;
  /** The media type. By default it is chosen by the path's extension. */
  readonly type?: string;
  /** What has happened to the machine once it has the whole file. */
  readonly milestone?: Milestone;
  readonly profile?: string;
  /** Made for one machine, so caches must not keep it. */
  readonly isPrivate?: boolean;
}
