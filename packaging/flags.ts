import config from "../deno.json" with { type: "json" };

/** What the bundle needs of Deno, besides permissions. A fleet's own deno.json must not apply to it. */
export const SETTINGS: readonly string[] = [
  "--no-config",
  "--no-lock",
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
