// Files that are rendered for one machine, at a ticket's URL or at one that anyone can guess.
import { MAX_TEMPLATE_BYTES } from "../../../infra/compiled.ts";
import { typeOf } from "../../../infra/profile_types.ts";
import { own } from "../../../infra/values.ts";
import { bytesContent, readContent } from "../../../mod/content/mod.ts";
import { decodeText } from "../../../mod/text/decode.ts";
import type { Boot, Decision } from "../../decide/decide.ts";
import { Refusal } from "../../decide/refusal.ts";
import { escapeFor } from "../../render/escapes.ts";
import { configOf, type Dialect } from "../../render/loaders/config.ts";
import { Scope } from "../../render/scope.ts";
import type { Visit } from "../../render/visit.ts";
import type { Core } from "../../state/core.ts";
import { recordStart } from "../../state/start_install.ts";
import type { FileRequest, Served } from "./request.ts";

const TEXT = "text/plain; charset=utf-8";

export function textFile(text: string, what: string): Served {
  return { content: bytesContent(text), what, type: TEXT, isPrivate: true };
}

/** The boot that a decision chose. Any other decision is a refusal. */
export function bootOf(decision: Decision): Boot {
  if (decision.outcome === "boot") return decision.boot;
  throw new Refusal(decision.outcome === "ignore" ? 403 : 404, `nothing to boot: ${decision.reason}`);
}

export interface ConfigRequest {
  readonly dialect: Dialect;
  readonly isNested?: boolean;
  /** False when a person may only be looking, so that no attempt at an install is used up. */
  readonly isBooting: boolean;
  readonly reason?: string;
}

export async function configFile(
  core: Core,
  request: FileRequest,
  visit: Visit,
  boot: Boot,
  asked: ConfigRequest,
): Promise<Served> {
  const text = await configOf(visit, boot, asked.dialect, asked.isNested);
  const { profile } = boot;
  // These fetch nothing more from us, so the script is the last that we see of their start.
  const isFinal = typeOf(profile).endsWithScript(profile);
  if (isFinal && asked.isBooting && request.method !== "HEAD") await recordStart(core, visit, boot, request.who);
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
 * The fleet's `render` entry for a path, or else the file under `root`, as a template. The client picks that file, which
 * may be another profile's template, so it gets no secret.
 */
export async function renderFile(visit: Visit, boot: Boot | undefined, segments: readonly string[]): Promise<Served> {
  const path = segments.join("/");
  const entry = own(visit.index.fleet.render, path);
  const scope = new Scope(entry === undefined ? visit.withoutSecrets() : visit, boot);
  if (typeof entry === "object") {
    return textFile(scope.renderFile(entry.template, escapeFor(path)), `${path}, rendered`);
  }
  return textFile(
    scope.render(entry ?? await templateUnderRoot(visit, segments), escapeFor(path)),
    `${path}, rendered`,
  );
}

async function templateUnderRoot(visit: Visit, segments: readonly string[]): Promise<string> {
  const content = await visit.files.requested(segments, false);
  if (content.size > MAX_TEMPLATE_BYTES) {
    throw new Refusal(400, `a template has at most ${MAX_TEMPLATE_BYTES} bytes; fetch this file from /static/`);
  }
  return decodeText(readContent(content)).text;
}
