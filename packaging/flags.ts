import config from "../deno.json" with { type: "json" };
import { OWN_PROGRAM } from "../infra/load/child.ts";

/**
 * Turns off pretenuring. When many machines arrive at once, every DHCP exchange waits for its address probe. V8 would
 * conclude that exchange objects are long-lived and allocate all later ones in its old generation, which cuts the lease
 * rate by a fifth. The shell launchers pass the same flag.
 */
export const V8_FLAGS = "--v8-flags=--no-allocation-site-pretenuring";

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
