import { listOf } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { bytesContent } from "../../../mod/content/mod.ts";
import { parseMac } from "../../../mod/net/mac.ts";
import { isPlaceholderUuid, parseUuid } from "../../../mod/net/uuid.ts";
import { matchWildcard } from "../../../mod/text/wildcard.ts";
import { formatListing } from "../../../mod/tftp/listing.ts";
import { archCodeOf, type Client } from "../../decide/client.ts";
import { installRecord } from "../../decide/install.ts";
import { Refusal } from "../../decide/refusal.ts";
import { looksLikeTicket } from "../../decide/ticket.ts";
import { splitPath } from "../../media/root.ts";
import { type Dialect, DIALECTS } from "../../render/loaders/config.ts";
import { GRUB_BOOTSTRAP } from "../../render/loaders/grub.ts";
import { SecretRefusal, type Visit } from "../../render/visit.ts";
import type { Core } from "../../state/core.ts";
import { clientAt, recall } from "../../state/recall.ts";
import { boardFile, type Containers, isSerial } from "./board_files.ts";
import { BootFolder } from "./boot_folder.ts";
import { clientNamed, type ConfigName, configName } from "./config_names.ts";
import { bootOf, configFile, renderFile, textFile } from "./generated.ts";
import { isOptionalFile } from "./loader_files.ts";
import type { FileRequest, Served } from "./request.ts";
import { admit, assertTransport, visitFor } from "./requester.ts";

/** iPXE's names for architectures, where they differ from ours. */
const IPXE_ARCHES = {
  x86_64: "x86_64",
  i386: "i386",
  arm64: "arm64",
  arm32: "arm",
  riscv64: "riscv64",
  loong64: "loong64",
} as const;

/** Every path that a machine can ask for. TFTP and HTTP are two ways into it. Each failure is a `Refusal` or a fault. */
export class FileTree {
  readonly #folder: BootFolder;
  readonly #containers: Containers = new LruMap(8);

  constructor(readonly core: Core) {
    this.#folder = new BootFolder(core);
  }

  async resolve(request: FileRequest): Promise<Served> {
    const segments = splitPath(request.path);
    let at = -2;
    while (segments[at + 2] === "b" && looksLikeTicket(segments[at + 3])) at += 2;
    if (at >= 0) return await this.#inFolder(request, segments[at + 1], segments.slice(at + 2));
    if (request.transport === "tftp") return await this.#rewritten(request, segments);
    const [route, ...rest] = segments;
    if (route === "boot" && rest.length === 1) {
      return await this.#config(request, this.#visitOf(request, rest[0]), "ipxe");
    }
    if (route === "render" && rest.length > 1) {
      return await this.#render(request, this.#visitOf(request, rest[0]), rest.slice(1));
    }
    if (route === "static") return await this.#plain(request, rest, await this.#admitted(request));
    const name = configName(segments);
    const config = name && await this.#searched(request, name, segments);
    if (config) return config;
    const message = "there is no such route; files under root are at /static/<path>, and scripts at /boot/<mac>";
    throw new Refusal(404, message, isOptionalFile(segments.at(-1) ?? "") || name !== undefined);
  }

  /** What UEFI's ReadDirectory asks for. */
  async list(request: FileRequest): Promise<Served> {
    const { current } = this.core.fleets;
    if (!current.fleet.tftp?.listing) throw new Refusal(403, "listings are off; set tftp.listing");
    await this.#admitted(request);
    const entries = this.core.tools.filesOf(current).list(rewrite(current.fleet.tftp.rewrite, splitPath(request.path)));
    if (!entries) throw new Refusal(404, "it is not a folder");
    return { content: bytesContent(formatListing(entries)), what: "a listing" };
  }

  /** Refuses an upload from a machine that may not be served. */
  async admitUpload(request: FileRequest): Promise<void> {
    await this.#admitted(request);
  }

  #inFolder(request: FileRequest, ticket: string, segments: string[]): Promise<Served> {
    // The ticket says who it is, so whichever name the loader tries first will do.
    const name = /^(render|tree)$/.test(segments[0]) ? undefined : configName(segments);
    return this.#folder.resolve(request, ticket, name ? DIALECTS[name.dialect].name.split("/") : segments);
  }

  async #rewritten(request: FileRequest, asked: string[]): Promise<Served> {
    const segments = rewrite(this.core.fleets.current.fleet.tftp?.rewrite, asked);
    try {
      return await this.#byTftp(request, segments);
    } catch (error) {
      if (segments !== asked && error instanceof Refusal) {
        error.message = `rewritten to ${segments.join("/")}: ${error.message}`;
      }
      throw error;
    }
  }

  async #byTftp(request: FileRequest, segments: string[]): Promise<Served> {
    const { core } = this;
    const name = configName(segments);
    const config = name && await this.#searched(request, name, segments);
    if (config) return config;
    const owner = isSerial(segments[0]) ? core.fleets.current.hostWith(segments[0])?.host : undefined;
    const visit = await this.#admitted(
      request,
      owner && recall(core, { mac: listOf(owner.mac)[0] ?? "", uuid: owner.uuid }, "raspberry-pi"),
    );
    return visit && await boardFile(core, visit, segments, this.#containers) || this.#plain(request, segments, visit);
  }

  /** A file under `root`. */
  async #plain(request: FileRequest, segments: string[], visit: Visit | undefined): Promise<Served> {
    if (visit) assertTransport(visit, request, "system");
    const path = segments.join("/");
    try {
      return {
        content: await this.core.tools.filesOf(this.core.fleets.current).requested(
          segments,
          request.transport === "tftp",
        ),
        what: path,
      };
    } catch (error) {
      const isRoutine = isOptionalFile(segments.at(-1) ?? "") || configName(segments) !== undefined;
      throw error instanceof Refusal && error.status === 404 && isRoutine
        ? new Refusal(404, error.message, true)
        : error;
    }
  }

  /** Admits the machine at the request's address, or else `fallback`, and gives its visit if there is one. */
  async #admitted(request: FileRequest, fallback?: Client): Promise<Visit | undefined> {
    const client = clientAt(this.core, request.address) ?? fallback;
    const visit = client && visitFor(this.core, request, client);
    await admit(this.core, request, visit);
    return visit;
  }

  /** A path names the machine that it is for, and one that is shut out must not get in by naming another. */
  async #admitNamed(request: FileRequest, visit: Visit): Promise<void> {
    const { core } = this;
    await admit(core, request, visit);
    if (visit.parts.pass.trusted && !visit.index.fleet.access) return;
    const asker = clientAt(core, request.address);
    const isOther = asker !== undefined && asker.mac !== visit.client.mac;
    if (isOther || !visit.parts.pass.trusted) {
      await admit(core, request, asker && visitFor(core, { ...request, who: {} }, asker));
    }
  }

  /** A name that GRUB or PXELINUX searches for is ours to answer only for a machine that has that loader. */
  async #searched(request: FileRequest, name: ConfigName, segments: string[]): Promise<Served | undefined> {
    const client = clientNamed(this.core, name, request.address);
    const visit = client && visitFor(this.core, request, client);
    if (visit?.loader === name.dialect) return await this.#config(request, visit, name.dialect);
    if (visit || segments.join("/") !== "grub/grub.cfg") return undefined;
    const own = await this.core.tools.filesOf(this.core.fleets.current).requested(segments, false).catch(() =>
      undefined
    );
    return own ? undefined : textFile(GRUB_BOOTSTRAP, "the configuration that sends GRUB on to its own");
  }

  async #config(request: FileRequest, visit: Visit, dialect: Dialect): Promise<Served> {
    const { core } = this;
    await this.#admitNamed(request, visit);
    assertTransport(visit, request, "loader");
    const decision = await core.judge.decide(visit.index, visit.subject);
    const boot = bootOf(decision);
    const isBooting = dialect !== "ipxe" || (request.userAgent?.startsWith("iPXE") ?? false);
    try {
      return await configFile(core, request, visit.withoutSecrets(), boot, {
        dialect,
        isBooting,
        reason: decision.reason,
      });
    } catch (error) {
      if (!(error instanceof SecretRefusal) || !visit.parts.pass.trusted) throw error;
      return textFile(
        DIALECTS[dialect].redirect(visit),
        `a pointer to its own URL, as profile ${boot.name} holds a secret`,
      );
    }
  }

  async #render(request: FileRequest, visit: Visit, segments: string[]): Promise<Served> {
    await this.#admitNamed(request, visit);
    assertTransport(visit, request, "system");
    // This starts nothing, so it belongs to the boot that is under way, even if that is the last one allowed.
    const { name, host } = visit.subject;
    const nonce = host && installRecord(this.core.state, { name, host }).lastBoot;
    const decision = await this.core.judge.decide(visit.index, visit.subject, { nonce });
    if (decision.outcome !== "boot" && !visit.subject.host) bootOf(decision);
    return renderFile(visit.withoutSecrets(), decision.outcome === "boot" ? decision.boot : undefined, segments);
  }

  /** The machine that a route names. iPXE may add `?uuid=${uuid}&arch=${buildarch}&platform=${platform}`. */
  #visitOf(request: FileRequest, text: string): Visit {
    const mac = parseMac(text);
    if (!mac) throw new Refusal(400, `${JSON.stringify(text)} is not a MAC address`);
    const { query } = request;
    const uuid = parseUuid(query?.get("uuid") ?? "");
    const known = recall(this.core, { mac, uuid: uuid && !isPlaceholderUuid(uuid) ? uuid : undefined });
    const arch = Object.entries(IPXE_ARCHES).find(([name]) => name === query?.get("arch"))?.[1];
    const archCode = query?.get("platform") === "pcbios" ? 0 : arch ? archCodeOf(arch, "uefi") : known.archCode;
    return visitFor(this.core, request, { ...known, kind: "ipxe", archCode });
  }
}

function rewrite(rules: readonly { from: string; to: string }[] | undefined, segments: string[]): string[] {
  for (const { from, to } of rules ?? []) {
    const taken = matchWildcard(from.replaceAll("\\", "/").replace(/^\/+/, ""), segments.join("/"));
    if (taken) return splitPath(to.replaceAll("*", () => taken.shift() ?? ""));
  }
  return segments;
}
