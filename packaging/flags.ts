import config from "../deno.json" with { type: "json" };
import { OWN_PROGRAM } from "../infra/load/child.ts";

/**
 * The shell launchers pass the same flags.
 *
 * Pretenuring is off. When many machines arrive at once, every DHCP exchange waits for its address probe. V8 would
 * conclude that exchange objects are long-lived and allocate all later ones in its old generation, which cuts the lease
 * rate by a fifth.
 *
 * The heap may grow by 30% between collections. V8 would allow four times the live data, so garbage would pile up with
 * each change of a large fleet. V8's own collections mark in small steps; a forced one would pause DHCP throughout.
 */
export const V8_FLAGS = "--v8-flags=--no-allocation-site-pretenuring,--heap-growing-percent=30";

/** What the bundle needs of Deno, besides permissions. A fleet's own deno.json must not apply to it. */
export const SETTINGS: readonly string[] = [
  "--no-config",
  "--no-lock",
  V8_FLAGS,
  ...config.unstable.map((feature) => `--unstable-${feature}`),
];

/**
 * The compiled binary's flags. The operator chooses the files, addresses and environment variables, so those
 * permissions cannot be narrowed here; the systemd unit narrows them. The binary may start only itself, to load a fleet.
 */
export const BINARY_FLAGS: readonly string[] = [
  ...SETTINGS,
  "--no-prompt",
  "--allow-read",
  "--allow-write",
  "--allow-net",
  "--allow-env",
  "--allow-ffi",
  `--allow-run=${OWN_PROGRAM}`,
  "--allow-sys=uid,gid,hostname,networkInterfaces,userInfo,statfs",
];
