import type { Compiled } from "../../infra/compiled.ts";
import { MASK } from "../../infra/secrets.ts";
import { isRecord } from "../../infra/values.ts";

/** The keys that take a secret, which a fleet may also write out. */
const SECRET_KEYS = new Set(["passwordHash", "password", "administratorPassword", "productKey", "token", "secret"]);
const MAX_VALUE = 400;
const URL_LOGIN = /\b([a-z][a-z0-9+.-]*:\/\/[^\s/:@]*):[^\s/@]+@/gi;

/** Hides the passwords in URLs. */
export function maskUrls(text: string): string {
  return text.includes("@") ? text.replace(URL_LOGIN, `$1:${MASK}@`) : text;
}

/** A value of the fleet as people may see it. `path` holds the keys that lead to it. */
export function maskValue(value: unknown, path: readonly string[]): unknown {
  if (Array.isArray(value)) return value.map((item) => maskValue(item, path));
  if (isRecord(value)) {
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, maskValue(item, [...path, key])]));
  }
  if (typeof value !== "string") return value;
  if (SECRET_KEYS.has(path.at(-1)!) || path[0] === "logins" && path[1] === "users" && path.length === 3) return MASK;
  // Chat services put their token in a webhook's path.
  return path[0] === "notify" && path[1] === "url" ? `${URL.parse(value)?.origin}/${MASK}` : value;
}

/** The same as JSON, cut short where it is long. */
export function showValue(value: unknown, path: readonly string[]): string | undefined {
  if (value === undefined) return undefined;
  const text = maskUrls(JSON.stringify(maskValue(value, path)));
  return text.length > MAX_VALUE ? `${text.slice(0, MAX_VALUE)}...` : text;
}

/** The same fleet, with masks for the secrets that are written out in it. A host's `vars` are masked like any other. */
export function maskFleet(compiled: Compiled): Compiled {
  const { hosts = {}, ...rest } = compiled.fleet;
  const masked = { ...hosts };
  for (const name in hosts) {
    const { vars } = hosts[name];
    const hasSecret = vars && Object.keys(vars).some((key) => SECRET_KEYS.has(key) || typeof vars[key] === "object");
    if (hasSecret) masked[name] = { ...hosts[name], vars: maskValue(vars, ["vars"]) as typeof vars };
  }
  return { ...compiled, fleet: { ...maskValue(rest, []) as typeof rest, hosts: masked } };
}
