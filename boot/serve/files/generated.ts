// Files that are rendered for one machine, with or without a ticket in the URL.
import { MAX_TEMPLATE_BYTES } from "../../../infra/compiled.ts";
import { typeOf } from "../../../infra/profile_types.ts";
import { own } from "../../../infra/values.ts";
import { bytesContent, loadContent } from "../../../mod/content/mod.ts";
import { decodeText } from "../../../mod/text/decode.ts";
import type { Boot, Decision } from "../../decide/decide.ts";
import { Refusal } from "../../decide/refusal.ts";
import { escapeFor } from "../../render/escapes.ts";
import { configOf, type Dialect } from "../../render/loaders/config.ts";
import { Scope } from "../../render/scope.ts";
import type { Visit } from "../../render/visit.ts";
import { recordStart, type StartNeeds } from "../../state/start_install.ts";
import type { FileRequest, Served } from "./request.ts";

const TEXT = "text/plain; charset=utf-8";

export function textFile(text: string, what: string): Served {
  return { content: bytesContent(text), what, type: TEXT, isPrivate: true };
}

/** The boot that a decision chose. Throws a `Refusal` if it chose none. */
export function bootOf(decision: Decision): Boot {
  if (decision.outcome === "boot") return decision.boot;
  throw new Refusal(decision.outcome === "ignore" ? 403 : 404, `nothing to boot: ${decision.reason}`);
}

export interface ConfigRequest {
  readonly dialect: Dialect;
  readonly isNested?: boolean;
  /** False when the client may be a person with a browser or curl, whose request must not use up an install attempt. */
  readonly isBooting: boolean;
  readonly reason?: string;
}

export async function configFile(
  needs: StartNeeds,
  request: FileRequest,
  visit: Visit,
  boot: Boot,
  asked: ConfigRequest,
): Promise<Served> {
  const text = await configOf(visit, boot, asked.dialect, asked.isNested);
  const { profile } = boot;
  // Some profiles fetch nothing from us after the script, so for those the script marks the start of the boot.
  const isFinal = typeOf(profile).endsWithScript(profile);
  if (isFinal && asked.isBooting && request.method !== "HEAD") await recordStart(needs, visit, boot, request.who);
  const what = `${asked.dialect === "ipxe" ? "the script" : "the configuration"} for ${boot.name}${
    asked.reason ? `, because ${asked.reason}` : ""
  }`;
  const milestone = !asked.isBooting
    ? undefined
    : profile.type === "local"
    ? "sent-to-disk"
    : isFinal && boot.step
    ? "install-started"
    : "script-sent";
  return { content: bytesContent(text), what, type: TEXT, isPrivate: true, milestone, profile: boot.name };
}

/**
 * Renders the fleet's `render` entry for a path, or else the file under `root`. A file under `root` is rendered without
 * secrets, because the client chooses it and could choose another profile's template.
 */
export async function renderFile(visit: Visit, boot: Boot | undefined, segments: readonly string[]): Promise<Served> {
  const path = segments.join("/");
  const entry = own(visit.index.fleet.render, path);
  const scope = new Scope(entry === undefined ? visit.withoutSecrets() : visit, boot);
  if (typeof entry === "object") {
    return textFile(await scope.renderFile(entry.template, escapeFor(path)), `${path}, rendered`);
  }
  return textFile(
    await scope.render(entry ?? await templateUnderRoot(visit, segments), escapeFor(path)),
    `${path}, rendered`,
  );
}

async function templateUnderRoot(visit: Visit, segments: readonly string[]): Promise<string> {
  const content = await visit.files.requested(segments, false);
  if (content.size > MAX_TEMPLATE_BYTES) {
    throw new Refusal(400, `a template has at most ${MAX_TEMPLATE_BYTES} bytes; fetch this file from /static/`);
  }
  return decodeText(await loadContent(content)).text;
}
