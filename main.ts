// Workers, and the child process that loads a fleet, start from this same file in the bundle. So it imports nothing until
// it knows which of them it is.
const worker = (globalThis as { name?: string }).name;

if (worker === "bootloom-fleet") await import("./infra/load/evaluate.ts");
else if (worker === "bootloom-compile") await import("./infra/compile/worker.ts");
else if (worker === "bootloom-tftp") await import("./mod/tftp/worker.ts");
else if (worker === "bootloom-media") await import("./boot/media/thread.ts");
else if (worker === "bootloom-yaml") await import("./boot/render/installers/cloud_config.ts");
else if (worker === "bootloom-passwords") await import("./mod/password/verify.ts");
else if (Deno.args[0] === "--load-fleet") {
  await (await import("./infra/compile/child_main.ts")).runJob(JSON.parse(Deno.args[1]));
} else await (await import("./cli/mod.ts")).main(Deno.args);
