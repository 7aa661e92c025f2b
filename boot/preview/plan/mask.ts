import type { Compiled } from "../../../infra/compiled.ts";
import { MASK, maskUrls } from "../../../infra/secrets.ts";
import { isRecord, isSecret } from "../../../infra/values.ts";

/** The keys that take a `secret()`. A fleet may also give them in plain text. */
const SECRET_KEYS = new Set(["passwordHash", "password", "administratorPassword", "productKey", "token", "secret"]);
/** Variable names that suggest a secret, such as `db_password`, `apiToken`, `root-password-hash`. */
const SECRET_VARIABLE = /(pass(word|wd|phrase)([_-]?hash)?|secret|token|(api|access|private|product|secret)[_-]?key)$/i;
const MAX_VALUE = 400;

/** Masks the passwords of URLs in every string of a reply. */
export function maskAllUrls<T>(reply: T): T {
  if (typeof reply === "string") return maskUrls(reply) as T;
  if (Array.isArray(reply)) return reply.map(maskAllUrls) as T;
  if (!isRecord(reply)) return reply;
  return Object.fromEntries(Object.entries(reply).map(([key, item]) => [key, maskAllUrls(item)])) as T;
}

/** A value of the fleet with its secrets masked. `path` holds the keys that lead to it. */
export function maskValue(value: unknown, path: readonly string[]): unknown {
  if (Array.isArray(value)) return value.map((item) => maskValue(item, path));
  if (isSecret(value)) return value;
  if (isRecord(value)) {
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, maskValue(item, [...path, key])]));
  }
  if (typeof value !== "string" && typeof value !== "number") return value;
  const vars = path.indexOf("vars");
  if (vars >= 0 && path.slice(vars).some((key) => SECRET_VARIABLE.test(key))) return MASK;
  if (typeof value === "number") return value;
  if (SECRET_KEYS.has(path.at(-1)!) || path[0] === "logins" && path[1] === "users" && path.length === 3) return MASK;
  // Mask a variable's URL before rendering, because a template may encode it so that the output cannot be masked.
  if (vars >= 0) return maskUrls(value);
  // Chat services put their token in a webhook's path.
  return path[0] === "notify" && path[1] === "url" ? `${URL.parse(value)?.origin}/${MASK}` : value;
}

/** The masked value as JSON, truncated if it is long. */
export function showValue(value: unknown, path: readonly string[]): string | undefined {
  if (value === undefined) return undefined;
  const text = maskUrls(JSON.stringify(maskValue(value, path)));
  return text.length > MAX_VALUE ? `${text.slice(0, MAX_VALUE)}...` : text;
}

/** The fleet with its plain-text secrets masked, including those in a host's `vars`. */
export function maskFleet(compiled: Compiled): Compiled {
  const { hosts = {}, ...rest } = compiled.fleet;
  const masked = { ...hosts };
  for (const name in hosts) {
    const { vars } = hosts[name];
    if (vars && Object.keys(vars).some((key) => mayHide(key, vars[key]))) {
      masked[name] = { ...hosts[name], vars: maskValue(vars, ["vars"]) as typeof vars };
    }
  }
  return { ...compiled, fleet: { ...maskValue(rest, []) as typeof rest, hosts: masked } };
}

function mayHide(key: string, value: unknown): boolean {
  return SECRET_VARIABLE.test(key) || typeof value === "object" || typeof value === "string" && value.includes("@");
}
