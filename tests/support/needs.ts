// Tests that need another program or file: a visible skip without it, and a failure in CI.

const SEARCH = [...(Deno.env.get("PATH") ?? "").split(":"), "/usr/sbin", "/sbin"];

/** A need is a command name, an absolute path, or "root". */
export function has(need) {
  if (need === "root") return Deno.uid() === 0;
  return (need.startsWith("/") ? [need] : SEARCH.map((dir) => `${dir}/${need}`)).some((path) => {
    try {
      return Boolean(Deno.statSync(path));
    } catch {
      return false;
    }
  });
}

export function testWith(needs, name, fn) {
  const missing = needs.filter((need) => !has(need));
  const loose = { sanitizeOps: false, sanitizeResources: false };
  if (missing.length === 0) return Deno.test({ name, fn, ...loose });
  const reason = `needs ${missing.join(", ")}`;
  if (Deno.env.get("CI")) {
    return Deno.test(name, () => {
      throw new Error(reason);
    });
  }
  Deno.test({ name: `${name} (skipped: ${reason})`, ignore: true, fn });
}
