// In the bundle, workers start from this same file, so it imports nothing until it knows which thread it is.
const worker = (globalThis as { name?: string }).name;

if (worker === "bootloom-fleet") await import("./infra/load/evaluate.ts");
else if (worker === "bootloom-tftp") await import("./mod/tftp/worker.ts");
else await (await import("./cli/mod.ts")).main(Deno.args);
