import type { Core } from "../core.ts";
import { oneLine } from "../render/escapes.ts";
import { Scope } from "../render/scope.ts";
import type { Visit } from "../visit.ts";
import type { Served } from "./request.ts";
import { splitPath } from "./root.ts";

/** The files that a board's ROM asks for by fixed names. Undefined when the path is none of those. */
export async function boardFile(core: Core, visit: Visit, segments: readonly string[]): Promise<Served | undefined> {
  const decision = await core.judge(visit.index, visit.client, visit.subject);
  if (decision.outcome !== "boot" || decision.boot.profile.type !== "file") return undefined;
  const { boot } = decision;
  const { folder } = decision.boot.profile;
  if (!folder) return undefined;
  // A Raspberry Pi puts its serial number first, and leaves it out when it finds nothing there.
  const path = [
    ...splitPath(new Scope(visit, boot).render(folder, oneLine)),
    ...segments.slice(isSerial(segments[0]) ? 1 : 0),
  ];
  return { content: await visit.files.requested(path, true), what: path.join("/"), profile: boot.name };
}

export function isSerial(segment: string | undefined): boolean {
  return /^[0-9a-f]{8}$/.test(segment ?? "");
}
