import type { FleetIndex } from "../../../infra/fleet_index.ts";
import { paced, type Steps } from "../../../infra/pace.ts";

const answers = new WeakMap<FleetIndex, Promise<boolean>>();

/** Whether a fleet sends any machine to HTTPS, so that the certificate should be ready before the first connects. */
export function wantsHttps(index: FleetIndex): Promise<boolean> {
  if (!answers.has(index)) answers.set(index, paced(search(index)));
  return answers.get(index)!;
}

function* search(index: FleetIndex): Steps<boolean> {
  const { tls, networks, templates, rules, unknownHosts = {} } = index.fleet;
  const places = [networks, templates, rules, [unknownHosts]];
  if (tls || places.some((place) => Object.values(place ?? {}).some(namesHttps))) return true;
  for (const { host } of index.hosts()) {
    if (namesHttps(host)) return true;
    yield;
  }
  return false;
}

function namesHttps(settings: { readonly httpBoot?: unknown; readonly installerUrls?: unknown }): boolean {
  return settings.httpBoot === "https" || settings.installerUrls === "https";
}
