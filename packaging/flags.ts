import config from "../deno.json" with { type: "json" };

/**
 * When a crowd first arrives, every exchange waits for its probe. V8 would conclude that exchanges live long, and make
 * them in its old generation ever after, which costs a fifth of the rate of leases. The shell launchers repeat this.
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
 * The compiled binary's flags. Files, addresses and secrets' variables are the operator's to choose, so those
 * permissions cannot be narrowed here; the systemd unit does that. It may start no program.
 */
export const BINARY_FLAGS: readonly string[] = [
  ...SETTINGS,
  "--no-prompt",
  "--allow-read",
  "--allow-write",
  "--allow-net",
  "--allow-env",
  "--allow-ffi",
  "--allow-sys=uid,gid,hostname,networkInterfaces,userInfo",
];
