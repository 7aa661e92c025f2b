import config from "../deno.json" with { type: "json" };

/**
 * How Deno must run the bundle. Files, addresses and secrets' variables are the operator's to choose, so those
 * permissions cannot be narrowed here; the systemd unit does that. It may start no program and import no remote code.
 */
export const RUN_FLAGS: readonly string[] = [
  "--no-config",
  "--no-lock",
  "--no-prompt",
  ...config.unstable.map((feature) => `--unstable-${feature}`),
  "--allow-read",
  "--allow-write",
  "--allow-net",
  "--allow-env",
  "--allow-ffi",
  "--allow-sys=uid,gid,hostname,networkInterfaces,userInfo",
];
