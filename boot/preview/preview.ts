import type { FleetIndex } from "../../infra/fleet_index.ts";
import { typeOf } from "../../infra/profile_types.ts";
import { MASK } from "../../infra/secrets.ts";
import { formatIpv4 } from "../../mod/net/ipv4.ts";
import type { Boot } from "../decide/decide.ts";
import type { Subject } from "../decide/subject.ts";
import { type Ticket, Tickets } from "../decide/ticket.ts";
import type { FileOptions } from "../media/boot_files.ts";
import { launchOf } from "../render/launch.ts";
import { configOf, DIALECTS, whyNot } from "../render/loaders/config.ts";
import { signedCommandLine } from "../render/loaders/uki.ts";
import { Tools } from "../render/tools.ts";
import { DEFAULT_PORTS, type Site, Visit } from "../render/visit.ts";
import { NameFinder } from "./check/undefined_names.ts";

/** Renders as the service would, with no state and no network. Its tickets are invalid and its secrets masked. */
export class Preview extends Tools {
  constructor(files: FileOptions = {}, readSecret: Tools["readSecret"] = () => MASK) {
    super(new Tickets(crypto.getRandomValues(new Uint8Array(32))), readSecret, { ...files, offline: true });
  }

  /** Without a `site`, the service is taken to have the first address of the machine's network. */
  visit(index: FleetIndex, subject: Subject, site?: Site): Visit {
    const { subnet, settings, pools = [] } = subject.network ?? {};
    const first = subnet ? subnet.base + 1 : 0xc0000201;
    return new Visit(this, {
      index,
      subject,
      site: site ?? { address: settings?.serverAddress ?? formatIpv4(first), ports: DEFAULT_PORTS },
      pass: { expires: Math.ceil(Date.now() / 60_000), nonce: 2 ** 20, trusted: true },
      address: subject.host?.ip ?? formatIpv4(pools[0]?.first ?? first + 1),
    });
  }
}

/** Reuses tickets of equal length. Only the length matters to a check, and signing would be a third of its work. */
class ReusedTickets extends Tickets {
  readonly #written = new Map<string, string>();

  override write(ticket: Ticket): string {
    const { client: { kind, archCode, mac, uuid }, network, profile, rules, step } = ticket;
    const shape = `${kind} ${archCode} ${mac.length} ${uuid?.length} ${network} ${profile} ${rules} ${step?.place}`;
    let text = this.#written.get(shape);
    if (text === undefined) this.#written.set(shape, text = super.write(ticket));
    return text;
  }
}

export class CheckPreview extends Preview {
  override readonly templates: NameFinder = new NameFinder();
  override readonly tickets: Tickets = new ReusedTickets(crypto.getRandomValues(new Uint8Array(32)));
}

/** Every text that a profile renders to for one machine, by its name in the boot's folder. */
export async function renderedFiles(visit: Visit, boot: Boot): Promise<Record<string, string>> {
  const { profile } = boot;
  const { loader } = visit;
  if (typeOf(profile).runsWithoutLoader && (loader === "uki" || whyNot(visit, boot))) return {};
  const own = loader === "uki"
    ? { cmdline: await signedCommandLine(visit, boot) }
    : { [DIALECTS[loader].name]: await configOf(visit, boot, loader) };
  return typeOf(profile).hasGeneratedFiles(profile) ? { ...own, ...(await launchOf(visit, boot)).files } : own;
}
