import type { State } from "../../../infra/store/mod.ts";
import { Refusal } from "../../decide/refusal.ts";
import type { FleetInForce } from "../../state/live_fleet.ts";
import type { StartNeeds } from "../../state/start_install.ts";
import type { Admitted, AdmittedByAddress } from "../files/admission.ts";
import { DONE_NAME, FACTS_NAME, type Signed, type Ticketed } from "../files/boot_folder.ts";
import { CONFIG_PATHS } from "../files/config_names.ts";
import type { Search } from "../files/config_search.ts";
import { namedConfig, namedTemplate, type TemplateNeeds } from "../files/named_files.ts";
import { isInBootFolder } from "../files/path.ts";
import { isRoutineMiss, rootFile, type RootNeeds } from "../files/root_files.ts";
import type { FileTree } from "../files/tree.ts";
import { Problems } from "../problems.ts";
import { type Guard, type RouteContext, Router, type RouterNeeds } from "./router.ts";

interface HealthNeeds {
  readonly fleets: FleetInForce;
  readonly state: Pick<State, "problem">;
}

export type RouteNeeds = RouterNeeds & HealthNeeds & RootNeeds & TemplateNeeds & StartNeeds;

/** The parts that HTTP shares with TFTP. */
export type SharedFiles = Pick<FileTree, "admission" | "folder" | "search">;

/** The routes of the boot ports. Each is a path, the guard that admits a request to it, and its handler. */
export function bootRoutes(needs: RouteNeeds, { admission, folder, search }: SharedFiles): Router {
  const byAddress: Guard<AdmittedByAddress> = ({ env }) => admission.byAddress(env.request);
  const byMac: Guard<Admitted> = ({ env, req }) => admission.byMac(env.request, req.param("mac")!);
  const byTicket: Guard<Ticketed> = ({ env, req }) =>
    isInBootFolder(env.segments) ? folder.admit(env.request, req.param("ticket")!) : undefined;
  // This one lets in an expired ticket and a denied machine.
  const bySignatureOnly: Guard<Signed> = ({ env, req }) =>
    isInBootFolder(env.segments) ? folder.verify(env.request, req.param("ticket")!) : undefined;
  const byConfigName: Guard<Search> = ({ env }) => search.admit(env.request, env.segments);

  return new Router(needs, { health: () => health(needs), notFound })
    .add("/boot/:mac", byMac, (admitted) => namedConfig(needs, admitted, "ipxe"))
    .add("/render/:mac/:path{.+}", byMac, (admitted, { env }) => namedTemplate(needs, admitted, env.segments.slice(2)))
    .add("/static/*", byAddress, (admitted, { env }) => rootFile(needs, admitted, env.segments.slice(1)))
    .add(`/b/:ticket/${DONE_NAME}`, bySignatureOnly, (signed) => folder.done(signed))
    .add(`/b/:ticket/${FACTS_NAME}`, byTicket, (admitted) => folder.facts(admitted))
    // The other names in a boot's folder depend on its loader and profile. Routes with fixed names go above this one.
    .add("/b/:ticket/*", byTicket, (admitted, { env }) => folder.file(admitted, env.segments.slice(2)))
    .add(`/:path{${CONFIG_PATHS}}`, byConfigName, (found) => search.config(found));
}

/** An interface that cannot be served is named, but gives no 503: the one that this request came by is working. */
function health({ state, fleets, events }: RouteNeeds): [status: number, body: object] {
  const { outage, unserved } = Problems.of(events);
  const problem = state.problem ?? outage;
  return [problem ? 503 : 200, {
    status: problem ? "degraded" : "ok",
    revision: fleets.current.revision,
    problem,
    unserved: unserved.length > 0 ? unserved : undefined,
  }];
}

function notFound({ env }: RouteContext): Refusal {
  const message = "there is no such route; files under root are at /static/<path>, and scripts at /boot/<mac>";
  return new Refusal(404, message, isRoutineMiss(env.segments));
}
