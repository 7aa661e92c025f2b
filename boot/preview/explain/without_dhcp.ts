// With no network declared, DHCP answers nobody. Another DHCP server can still send a loader to Bootloom's paths.
import type { ClientKind } from "../../../infra/types/mod.ts";
import { listOf } from "../../../infra/values.ts";
import { loaderOf } from "../../decide/ability.ts";
import type { Decision } from "../../decide/decide.ts";
import type { Subject } from "../../decide/subject.ts";
import type { Visit } from "../../render/visit.ts";
import { Admission } from "../../serve/files/admission.ts";
import { decideConfig } from "../../serve/files/named_files.ts";
import type { FileRequest } from "../../serve/files/request.ts";
import type { DryRun } from "./dry_run.ts";
import { asIpxe } from "./request.ts";

const RUNS_A_LOADER: readonly ClientKind[] = ["bios", "uefi", "uefi-http", "ipxe", "uboot"];
/** From the range that RFC 5737 keeps for examples. */
const EXAMPLE = { server: "192.0.2.1", machine: "192.0.2.2" } as const;

export interface ConfigRequest {
  /** How the machine is assumed to reach Bootloom. */
  readonly note: string;
  /** Throws the `Refusal` that the route would. */
  send(): Promise<{ visit: Visit; decision: Decision }>;
}

/** The request for its script that the machine's loader would make. Undefined if it runs no loader that makes one. */
export function configRequest(
  dry: DryRun,
  { client, host, settings }: Subject,
  server: string = EXAMPLE.server,
): ConfigRequest | undefined {
  const loader = loaderOf(settings, client);
  if (loader === "uki" || !client.mac || !RUNS_A_LOADER.includes(client.kind)) return undefined;
  const request: FileRequest = {
    path: "",
    transport: settings.httpBoot ?? "http",
    method: "GET",
    address: dry.machines.get(client.mac)?.address ?? EXAMPLE.machine,
    localAddress: server,
    who: {},
  };
  const query = host && !listOf(host.mac).includes(client.mac) ? `?uuid=${client.uuid}` : "";
  const target = loader === "ipxe"
    ? `iPXE to /boot/${client.mac}${query}`
    : "its loader to Bootloom for its configuration";
  return {
    note: `The fleet declares no network, so DHCP is not answered. Another server is assumed to send ${target}.`,
    async send() {
      const admission = new Admission(dry);
      // Such a request tells us the MAC and UUID, and at most the architecture, but none of the DHCP options.
      const { mac, uuid, kind, archCode } = loader === "ipxe" ? asIpxe(client) : client;
      const admitted = await admission.byName(request, admission.visitFor(request, { mac, uuid, kind, archCode }));
      return { visit: admitted.visit, decision: await decideConfig(dry, admitted) };
    },
  };
}
